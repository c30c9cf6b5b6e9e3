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
from bootfit.client import Client
from bootfit.errors import NotFound
from bootfit.schema.checks import check_spec
from bootfit.schema.refusal import Refused
from bootfit.schema.specs import Spec, parse_spec
from bootfit.schema.table import Heading, Table
from bootfit.shorthand import start_values, usual_columns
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
@click.option("--x", "x", multiple=True, metavar="COLUMN", help="A variable of the model; may be repeated.")
@click.option("--y", "y", metavar="FORMULA", help='What to fit; "mean(T)" averages raw data.')
@click.option("--sigma", metavar="FORMULA", help="The error bars.")
@click.option("--start", multiple=True, metavar="NAME=VALUE", help="A start value; may be repeated.")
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
    start: tuple[str, ...],
    profile: bool,
    simulate: int | None,
    delivery: _Delivery,
    read: ReadOptions,
    **common: Any,
) -> None:
    """Fit MODEL, such as "a + b*x", to a file.

    The columns are x, y and, if there is a third, sigma. With --y, error bars come only from --sigma.
    """

    def spec_for(headings: Sequence[Heading]) -> Spec:
        keys = usual_columns(headings, _argument(model), x, y)
        keys |= {"model": model, "sigma": sigma or keys.get("sigma"), "profile": {} if profile else None}
        keys["parameters"] = start_values(start)
        return _spec("fit", keys | {"simulate": _replicas(simulate)}, **common)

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

    FORMULAS are such as "mean(c1^4)/mean(c1^2)^2". With none, it gives the mean of every column.
    """
    if files := [text for text in formulas if "(" not in text and Path(text).is_file()]:
        raise Refused(f'{files[0]} is a file, not a formula; to stack files, quote the pattern, as in "run*.dat"')
    keys = {"quantities": {_argument(text): text for text in formulas}, "group_by": list(group_by)}
    _submit(lambda _: _spec("average", keys, **common), stored_name(file) or as_table(_argument(file), read), delivery)


def _argument(text: str) -> str:
    if text.startswith("--"):
        raise click.NoSuchOption(text)
    return text


def _replicas(count: int | None) -> dict[str, int] | None:
    return None if count is None else {"replicas": count}


def _spec(
    kind: str, keys: dict[str, Any], where: str | None, bin_size: str | None, bootstrap: int | None, seed: int | None
) -> Spec:
    keys = keys | {"kind": kind, "where": where, "bin": bin_size, "bootstrap": _replicas(bootstrap), "seed": seed}
    return parse_spec({key: value for key, value in keys.items() if value is not None})


def _submit(spec_for: Callable[[Sequence[Heading]], Spec | LocalSpec], data: Table | str, delivery: _Delivery) -> None:
    if isinstance(data, Table):  # the server checks too, but this needs no upload
        check_spec(load_spec(spec_for(data.headings)).spec, data.headings)
    if delivery.no_wait and not has_server():
        raise Refused("--no-wait needs a server that outlives this command; see `bootfit serve` and `bootfit login`")
    if delivery.no_wait and delivery.output.report:
        raise Refused("a report needs the result; once it is there, `bootfit show ID --report OUT.html` writes one")
    with connect() as client:
        spec = spec_for(data.headings if isinstance(data, Table) else _stored_headings(client, data))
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
