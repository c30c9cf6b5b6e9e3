"""The commands that submit a job: `run`, `fit` and `average`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import click

from bootfit.cli.output import Output, output_options, print_link, print_result
from bootfit.cli.reading import read_options
from bootfit.cli.session import connect, has_server
from bootfit.cli.spec_keys import column_list, definitions, fit_columns, named_formulas, note
from bootfit.client import Client
from bootfit.errors import NotFound
from bootfit.roles import left_out
from bootfit.schema.checks import check_spec
from bootfit.schema.refusal import Refused
from bootfit.schema.specs import AverageSpec, Spec, parse_spec
from bootfit.schema.table import Heading, Table
from bootfit.shorthand import comma_separated, start_values
from bootfit.sources import as_table, stored_name
from bootfit.spec_files import LocalSpec, load_spec
from bootfit.tables import ReadOptions

Command = TypeVar("Command", bound=Callable[..., None])

# A formula such as -a*x is an argument, not an option.
_TAKES_FORMULAS = {"ignore_unknown_options": True}


class _Delivery(NamedTuple):
    output: Output
    name: str | None
    tags: tuple[str, ...]
    no_wait: bool
    no_cache: bool


def _delivery_options(command: Callable[..., None]) -> Callable[..., None]:
    """The options of every command that submits, which reach it as `delivery`."""

    @output_options
    @click.option("--name", help="A name for the job.")
    @click.option("--tag", "tags", multiple=True, help="A tag for the job; may be repeated.")
    @click.option("--no-wait", is_flag=True, help="Print the job's id and return.")
    @click.option("--no-cache", is_flag=True, help="Compute anew, even if an equal job's result is stored.")
    @wraps(command)
    def with_delivery(**arguments: Any) -> None:
        command(delivery=_Delivery(*(arguments.pop(name) for name in _Delivery._fields)), **arguments)

    return with_delivery


def _common_options(command: Command) -> Command:
    for option in (
        click.option("--seed", type=int, help="For the replicas [0]."),
        click.option("--bootstrap", type=int, metavar="N", help="Resample the raw data N times."),
        click.option("--bin", "bin_size", metavar="ROWS", help="Rows of raw data in a bin [auto]."),
        click.option(
            "--sample", multiple=True, metavar="COLUMN", help="Rows that agree in these were measured together."
        ),
        click.option("--define", multiple=True, metavar="NAME=FORMULA", help="A name that other formulas may use."),
        click.option("--where", metavar="CONDITION", help='Use only these rows, as in "row >= 1000".'),
    ):
        command = option(command)
    return command


@click.command()
@click.argument("spec", type=click.Path(path_type=Path))
@click.argument("more_files", nargs=-1, metavar="")
@click.option("--data", multiple=True, metavar="FILE...", help="Use these files in place of the spec's.")
@_delivery_options
def run(spec: Path, more_files: tuple[str, ...], data: tuple[str, ...], delivery: _Delivery) -> None:
    """Run the job that a TOML or JSON file describes, or a bundle from `export`."""
    if more_files and not data:
        raise click.UsageError("give one spec; data files follow --data")
    local = load_spec(spec)
    source, folder = ([*data, *more_files], Path()) if data else (local.data, local.folder)
    _submit(lambda _: local, stored_name(source) or as_table(source, local.read, folder), delivery)


@click.command(context_settings=_TAKES_FORMULAS)
@click.argument("file")
@click.argument("model")
@click.option("--x", "x", multiple=True, metavar="COLUMN", help='A variable, or one such as "u=1/L"; may be repeated.')
@click.option("--y", "y", metavar="FORMULA", help='What to fit; "mean(T)" averages raw data.')
@click.option("--sigma", metavar="FORMULA", help="The error bars: a column, as in c3, or a constant.")
@click.option(
    "--sigma-x", multiple=True, metavar="FORMULA", help="The errors in x; for several variables, NAME=FORMULA."
)
@click.option("--likelihood", metavar="NAME", help="poisson, if y are counts.")
@click.option("--poisson", is_flag=True, help="The same as --likelihood poisson.")
@click.option("--group-by", multiple=True, metavar="COLUMN", help="Fit each value apart; may be repeated.")
@click.option("--start", multiple=True, metavar="NAME=VALUE", help="Start values, as in a=1,b=2; may be repeated.")
@click.option("--profile", is_flag=True, help="Scan Delta chi-squared for asymmetric limits.")
@click.option("--simulate", type=int, metavar="N", help="Refit N Gaussian data sets drawn about the points.")
@_common_options
@_delivery_options
@read_options()
def fit(
    file: str,
    model: str,
    x: tuple[str, ...],
    y: str | None,
    sigma: str | None,
    sigma_x: tuple[str, ...],
    likelihood: str | None,
    poisson: bool,
    group_by: tuple[str, ...],
    start: tuple[str, ...],
    profile: bool,
    simulate: int | None,
    delivery: _Delivery,
    read: ReadOptions,
    **common: Any,
) -> None:
    """Fit MODEL, such as "a + b*x", to a file.

    The columns are x, y and sigma: by their names, such as dy or E_err, and otherwise in order.
    With --y, error bars come only from --sigma.
    """
    if poisson and likelihood not in (None, "poisson"):
        raise click.UsageError("give either --poisson or --likelihood")

    def spec_for(headings: Sequence[Heading]) -> Spec:
        groups, errors = column_list(group_by, headings), named_formulas(sigma_x, "sigma_x")
        shared = _common_keys(headings, **common)
        keys: dict[str, Any] = {"kind": "fit", "model": _argument(model), "x": x, "y": y, "sigma": sigma}
        keys |= {"likelihood": "poisson" if poisson else likelihood}
        others = [*groups, *errors.values(), *column_list(common["sample"], headings)]
        keys |= fit_columns(headings, model, keys, others)
        keys |= {"sigma_x": sigma_x[0] if len(sigma_x) == 1 and sigma_x[0] in errors else errors or None}
        keys |= {"parameters": start_values(comma_separated(*start)), "profile": {} if profile else None}
        keys |= {"simulate": _replicas(simulate)}
        if not groups:
            return parse_spec(_given(keys | shared))
        return parse_spec(
            _given(shared | {"kind": "steps", "steps": [_given(keys | {"name": "fit", "group_by": groups})]})
        )

    _submit(spec_for, stored_name(file) or as_table(_argument(file), read), delivery)


@click.command(context_settings=_TAKES_FORMULAS)
@click.argument("file")
@click.argument("formulas", nargs=-1)
@click.option("--group-by", multiple=True, metavar="COLUMN", help="Average each value apart; may be repeated.")
@_common_options
@_delivery_options
@read_options()
def average(
    file: str,
    formulas: tuple[str, ...],
    group_by: tuple[str, ...],
    delivery: _Delivery,
    read: ReadOptions,
    **common: Any,
) -> None:
    """Average a file's raw data.

    FORMULAS are such as "mean(c1)" or "U=mean(c1^4)/mean(c1^2)^2". With none, it gives the mean of every column.
    """
    if files := [text for text in formulas if "(" not in text and Path(text).is_file()]:
        raise Refused(f'{files[0]} is a file, not a formula; to stack files, quote the pattern, as in "run*.dat"')
    quantities = named_formulas(map(_argument, formulas), "quantities")

    def spec_for(headings: Sequence[Heading]) -> Spec:
        keys = {"kind": "average", "quantities": quantities, "group_by": column_list(group_by, headings)}
        return parse_spec(_given(keys | _common_keys(headings, **common)))

    _submit(spec_for, stored_name(file) or as_table(_argument(file), read), delivery)


def _argument(text: str) -> str:
    if text.startswith("--"):
        raise click.NoSuchOption(text)
    return text


def _replicas(count: int | None) -> dict[str, int] | None:
    return None if count is None else {"replicas": count}


def _common_keys(
    headings: Sequence[Heading],
    sample: Sequence[str],
    define: Sequence[str],
    where: str | None,
    bin_size: str | None,
    bootstrap: int | None,
    seed: int | None,
) -> dict[str, Any]:
    """Those that hold for a whole job."""
    columns = column_list(sample, headings)
    keys = {"sample": columns[0] if len(columns) == 1 else columns or None, "define": definitions(define) or None}
    return keys | {"where": where, "bin": bin_size, "bootstrap": _replicas(bootstrap), "seed": seed}


def _given(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _checked(source: Spec | LocalSpec, headings: Sequence[Heading]) -> Spec | LocalSpec:
    """The server checks too, but this needs no upload."""
    spec = load_spec(source).spec
    used = check_spec(spec, headings).columns
    if isinstance(spec, AverageSpec) and not spec.quantities and (rest := left_out(headings, used)):
        note(f"not averaged: {rest}")
    return source


def _submit(spec_for: Callable[[Sequence[Heading]], Spec | LocalSpec], data: Table | str, delivery: _Delivery) -> None:
    if isinstance(data, Table):
        spec = _checked(spec_for(data.headings), data.headings)
    if delivery.no_wait and not has_server():
        raise Refused("--no-wait needs a server that outlives this command; see `bootfit serve` and `bootfit login`")
    if delivery.no_wait and delivery.output.report:
        raise Refused("a report needs the result; once it is there, `bootfit show ID --report OUT.html` writes one")
    if delivery.no_wait and delivery.output.plot:
        raise Refused("plots need the result; once it is there, `bootfit show ID --plot FILE` writes them")
    with connect() as client:
        if not isinstance(data, Table):
            headings = _stored_headings(client, data)
            spec = _checked(spec_for(headings), headings)
        job = client.submit(spec, data, name=delivery.name, tags=delivery.tags, cache=not delivery.no_cache)
        print_link(job)
        if delivery.no_wait:
            click.echo(job.status().model_dump_json(indent=2) if delivery.output.as_json else job.id)
            return
        try:
            print_result(job, delivery.output)
        except KeyboardInterrupt:
            if has_server():
                click.echo(f"\nThe job goes on: `bootfit show {job.id}`, or `bootfit cancel {job.id}`.", err=True)
            else:
                job.cancel()  # or it would take the workers of the next command
            raise


def _stored_headings(client: Client, name: str) -> list[Heading]:
    try:
        return client.stream_info(name).columns
    except NotFound as no_stream:
        with suppress(NotFound):
            return client.dataset(name[1:]).columns
        raise no_stream
