"""The options that say how a result is given, and the giving of it."""

import json
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple

import click
from pydantic import BaseModel

from bootfit.cli.session import has_server
from bootfit.job import Job
from bootfit.progress import job_progress
from bootfit.report import diagnostics_text, require_plotting, tables_text
from bootfit.schema.refusal import Refused

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, and nothing else, on standard output.")


class Output(NamedTuple):
    as_json: bool
    as_csv: bool
    as_latex: bool
    report: Path | None
    step: str | None = None


def output_options(command: Callable[..., None]) -> Callable[..., None]:
    """They reach the command as `output`."""

    @json_option
    @click.option("--csv", "as_csv", is_flag=True, help="Print the result as CSV, which a further job can read.")
    @click.option("--latex", "as_latex", is_flag=True, help="Print a LaTeX table.")
    @click.option("--step", metavar="NAME", help="Of a job of steps, give only this one, with all its rows.")
    @click.option(
        "--report", type=click.Path(dir_okay=False, path_type=Path), metavar="OUT.html", help="Write a page with plots."
    )
    @wraps(command)
    def with_output(
        as_json: bool, as_csv: bool, as_latex: bool, report: Path | None, step: str | None, **others: Any
    ) -> None:
        if as_json + as_csv + as_latex > 1:
            raise click.UsageError("give only one of --json, --csv and --latex")
        if report:
            require_plotting()
            if not report.parent.is_dir():
                raise Refused(f"there is no folder {report.parent} for the report")
        command(output=Output(as_json, as_csv, as_latex, report, step), **others)

    return with_output


def print_result(job: Job, output: Output) -> None:
    with job_progress(
        "waiting for a worker" if has_server() else "starting workers (the first start compiles)"
    ) as advance:
        result = job.result(progress=advance)
    if output.as_json:
        click.echo(result.model_dump_json(indent=2, ensure_ascii=True))  # no label can steer a terminal
    elif output.as_csv or output.as_latex:
        click.echo((result.to_csv if output.as_csv else result.to_latex)(step=output.step).rstrip("\n"))
    else:
        click.echo(tables_text(result, output.step))
    if result.diagnostics:
        click.echo(diagnostics_text(result), err=True)
    if output.report:
        result.report(output.report)


def print_link(job: Job) -> None:
    """A private service is gone before anyone could follow it."""
    if has_server():
        click.echo(job.url, err=True)


def print_json(records: Iterable[BaseModel]) -> None:
    click.echo(json.dumps([record.model_dump(mode="json") for record in records], indent=2))
