"""The options that say how a result is given, and the giving of it."""

import json
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple

import click
from pydantic import BaseModel

from bootfit.cli.session import has_server
from bootfit.job import Job
from bootfit.progress import job_progress
from bootfit.report import diagnostics_text, quotes_text, require_plotting, tables_text
from bootfit.report.formats import plot_format, report_format
from bootfit.report.grid import printable
from bootfit.results import Result
from bootfit.schema.refusal import Refused
from bootfit.tables.result_rows import step_named

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, and nothing else, on standard output.")

_FILE = click.Path(dir_okay=False, path_type=Path)
_OPTIONS = (
    json_option,
    click.option("--csv", "as_csv", is_flag=True, help="Print the result as CSV, which a further job can read."),
    click.option("--latex", "as_latex", is_flag=True, help="Print a LaTeX table."),
    click.option("--quote", is_flag=True, help="Print which numbers to quote, and a methods paragraph."),
    click.option("--step", metavar="NAME", help="Of a job of steps, give only this one, with all its rows."),
    click.option("--report", type=_FILE, metavar="OUT.html", help="Write a report with plots, as HTML or PDF."),
    click.option("--plot", type=_FILE, metavar="FILE", help="Write the plots as PDF, SVG or PNG."),
    click.option(
        "--figure", "figures", multiple=True, metavar="LABEL", help="With --plot: only this plot, such as fit."
    ),
    click.option("--label", "labels", multiple=True, metavar="NAME=TEXT", help="Show a name in plots as this text."),
    click.option("--title", metavar="TEXT", help="With --plot: the plots' title. An empty text leaves it out."),
)


class Output(NamedTuple):
    as_json: bool
    as_csv: bool
    as_latex: bool
    quote: bool
    step: str | None
    report: Path | None
    plot: Path | None
    figures: Sequence[str]
    labels: Sequence[str]
    title: str | None

    @property
    def needs_result(self) -> bool:
        """Whether a job's status will not do in its place."""
        return bool(self.as_csv or self.as_latex or self.quote or self.report or self.plot)


def output_options(command: Callable[..., None]) -> Callable[..., None]:
    """They reach the command as `output`."""

    @wraps(command)
    def with_output(**given: Any) -> None:
        output = Output(*map(given.pop, Output._fields))
        _check(output)
        command(output=output, **given)

    decorated: Callable[..., None] = with_output
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


def _check(output: Output) -> None:
    """What can be refused before the job runs."""
    if output.as_json + output.as_csv + output.as_latex + output.quote > 1:
        raise click.UsageError("give only one of --json, --csv, --latex and --quote")
    if (output.figures or output.title is not None) and not output.plot:
        raise click.UsageError("--figure and --title go with --plot FILE")
    if unnamed := [text for text in output.labels if "=" not in text]:
        raise Refused(f"{unnamed[0]!r} needs a name, as in --label 'L=size $L$'", "label")
    for path, what, format_of in ((output.report, "report", report_format), (output.plot, "plots", plot_format)):
        if path:
            require_plotting()
            format_of(path)
            if not path.parent.is_dir():
                raise Refused(f"there is no folder {path.parent} for the {what}")


def print_result(job: Job, output: Output) -> None:
    with job_progress(
        "waiting for a worker" if has_server() else "starting workers (the first start compiles)"
    ) as advance:
        result = job.result(progress=advance)
    if output.step is not None:
        step_named(result, output.step)
    click.echo(_text(result, output).rstrip("\n"))
    if result.diagnostics:
        click.echo(diagnostics_text(result), err=True)
    labels = {name.strip(): text for name, _, text in (label.partition("=") for label in output.labels)}
    if output.report:
        result.report(output.report, labels=labels)
    if output.plot:
        _write_plots(result, output.plot, output, labels)


def _text(result: Result, output: Output) -> str:
    if output.as_json:
        return result.model_dump_json(indent=2, ensure_ascii=True)  # no label can steer a terminal
    if output.as_csv or output.as_latex:
        return (result.to_csv if output.as_csv else result.to_latex)(step=output.step)
    return (quotes_text if output.quote else tables_text)(result, output.step)


def _write_plots(result: Result, path: Path, output: Output, labels: dict[str, str]) -> None:
    wanted = list(output.figures)
    if step := output.step:
        wanted = [one if f"{one} ".startswith(f"{step} ") else f"{step} {one}" for one in wanted] or [step]
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as notes:
        try:
            result.save_plots(path, *wanted, labels=labels, title=output.title)
        except KeyError as unknown:
            raise Refused(unknown.args[0], "figure") from None
    for note in notes:
        if note.category is UserWarning:
            click.echo(f"note: {printable(str(note.message))}", err=True)


def print_link(job: Job) -> None:
    """A private service is gone before anyone could follow it."""
    if has_server():
        click.echo(job.url, err=True)


def print_json(records: Iterable[BaseModel]) -> None:
    click.echo(json.dumps([record.model_dump(mode="json") for record in records], indent=2))
