"""What the commands share: reaching a service, waiting for a job, and printing its result."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

import click

from bootfit.client import Client
from bootfit.embedded import local
from bootfit.job import Job
from bootfit.report import diagnostics_text, tables_text
from bootfit.schema.wire import JobStatus
from bootfit.settings import find_server

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, and nothing else, on standard output.")


def has_server() -> bool:
    return find_server() is not None


def connect() -> AbstractContextManager[Client]:
    return Client() if has_server() else local()


def print_result(job: Job, as_json: bool) -> None:
    with _progress_bar() as advance:
        result = job.result(progress=advance)
    click.echo(result.model_dump_json(indent=2) if as_json else tables_text(result))
    if result.diagnostics:
        click.echo(diagnostics_text(result), err=True)


@contextmanager
def _progress_bar() -> Iterator[Callable[[JobStatus], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = progress.TextColumn("{task.description}"), progress.BarColumn(), progress.TaskProgressColumn()
    queued = "waiting for a worker" if has_server() else "starting workers (the first start compiles)"
    with progress.Progress(*columns, progress.TimeElapsedColumn(), console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(queued, total=None)

        def advance(status: JobStatus) -> None:
            if status.state != "queued":
                total = status.progress.total if status.progress.total > 1 else None
                bar.update(task, description=f"job {status.id}", completed=status.progress.done, total=total)

        yield advance
