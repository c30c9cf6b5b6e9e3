"""The commands that submit a job: `run`, `fit` and `average`."""

from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import click

from bootfit.cli.session import connect, has_server, json_option, print_result
from bootfit.schema.checks import check_spec
from bootfit.schema.formula import parse
from bootfit.schema.refusal import Refused
from bootfit.schema.specs import Spec, parse_spec
from bootfit.schema.table import Table
from bootfit.sources import as_table
from bootfit.spec_files import load_spec
from bootfit.tables import ReadOptions

Command = TypeVar("Command", bound=Callable[..., None])

# A formula such as -a*x is an argument, not an option.
_TAKES_FORMULAS = {"ignore_unknown_options": True}


class _Delivery(NamedTuple):
    as_json: bool
    no_wait: bool
    no_cache: bool


def _delivery_options(command: Callable[..., None]) -> Callable[..., None]:
    """The options of every command that submits, which reach it as `delivery`."""

    @json_option
    @click.option("--no-wait", is_flag=True, help="Print the job's id and return.")
    @click.option("--no-cache", is_flag=True, help="Compute anew, even if an equal job's result is stored.")
    @wraps(command)
    def with_delivery(as_json: bool, no_wait: bool, no_cache: bool, **others: Any) -> None:
        command(delivery=_Delivery(as_json, no_wait, no_cache), **others)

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
    """Run the job that a TOML or JSON file describes."""
    if more_files and not data:
        raise click.UsageError("give one spec; data files follow --data")
    local = load_spec(spec)
    table = as_table([*data, *more_files], local.read) if data else as_table(local.data, local.read, local.folder)
    _submit(local.spec, table, delivery)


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
    **common: Any,
) -> None:
    """Fit MODEL, such as "a + b*x", to a file.

    The columns are x, y and, if there is a third, sigma. With --y, error bars come only from --sigma.
    """
    table = as_table(_argument(file), ReadOptions())
    keys = _usual_columns(table, _argument(model), x, y)
    keys |= {"model": model, "sigma": sigma or keys.get("sigma"), "profile": {} if profile else None}
    keys["parameters"] = {name.strip(): value.strip() for name, _, value in (one.partition("=") for one in start)}
    _submit(_spec("fit", keys | {"simulate": _replicas(simulate)}, **common), table, delivery)


@click.command(context_settings=_TAKES_FORMULAS)
@click.argument("file")
@click.argument("formulas", nargs=-1)
@click.option("--group-by", multiple=True, metavar="COLUMN", help="Average each value apart; may be repeated.")
@_common_options
@_delivery_options
def average(
    file: str, formulas: tuple[str, ...], group_by: tuple[str, ...], delivery: _Delivery, **common: Any
) -> None:
    """Average a file's raw data.

    FORMULAS are such as "mean(c1^4)/mean(c1^2)^2". With none, it gives the mean of every column.
    """
    if files := [text for text in formulas if "(" not in text and Path(text).is_file()]:
        raise Refused(f'{files[0]} is a file, not a formula; to stack files, quote the pattern, as in "run*.dat"')
    keys = {"quantities": {_argument(text): text for text in formulas}, "group_by": list(group_by)}
    _submit(_spec("average", keys, **common), as_table(_argument(file), ReadOptions()), delivery)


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


def _usual_columns(table: Table, model: str, x: Sequence[str], y: str | None) -> dict[str, Any]:
    """x, y and sigma are the columns of those names, and otherwise the remaining columns in order."""
    names = [column.name for column in table.columns]
    lowered = [name.lower() for name in names]
    roles = ["y", "sigma"] if x else ["x", "y", "sigma"]
    chosen = {role: lowered.index(role) for role in roles if lowered.count(role) == 1}
    taken = {name.strip("`").lower() for name in x}
    spare = (p for p, name in enumerate(lowered) if p not in chosen.values() and not taken & {name, f"c{p + 1}"})
    chosen |= dict(zip([role for role in roles if role not in chosen], spare, strict=False))
    if ("x" not in chosen and not x) or ("y" not in chosen and y is None):
        raise Refused("a fit needs two columns, x and y", "data")

    def formula(position: int) -> str:
        name = names[position]
        return name if name.isidentifier() and names.count(name) == 1 and name != "pi" else f"c{position + 1}"

    used = {name.name for name in parse(model, "model").names()}
    keys: dict[str, Any] = {role: formula(position) for role, position in chosen.items()}
    if not x:
        keys["x"] = {keys["x"] if keys["x"] in used and "x" not in used else "x": keys["x"]}
    else:
        keys["x"] = {"x": f"`{x[0].strip('`')}`"} if len(x) == 1 and "x" in used else list(x)
    return keys if y is None else {"x": keys["x"], "y": y}


def _submit(spec: Spec, table: Table, delivery: _Delivery) -> None:
    check_spec(spec, table.headings)  # the server checks too, but this needs no upload
    if delivery.no_wait and not has_server():
        raise Refused("--no-wait needs a server that outlives this command; see `bootfit serve` and `bootfit login`")
    with connect() as client:
        job = client.submit(spec, table, cache=not delivery.no_cache)
        if delivery.no_wait:
            click.echo(job.status().model_dump_json(indent=2) if delivery.as_json else job.id)
            return
        try:
            print_result(job, delivery.as_json)
        except KeyboardInterrupt:
            if has_server():
                click.echo(f"\nThe job goes on: `bootfit show {job.id}`, or `bootfit cancel {job.id}`.", err=True)
            else:
                job.cancel()  # or it would take the workers of the next command
            raise
