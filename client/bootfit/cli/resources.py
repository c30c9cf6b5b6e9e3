"""The commands for what else a service holds: `datasets`, `workers` and `delete`."""

from datetime import datetime
from itertools import islice

import click

from bootfit.cli.output import json_option, print_json
from bootfit.cli.session import connect
from bootfit.errors import NotFound
from bootfit.report.grid import grid, local_time, printable
from bootfit.schema.refusal import listing
from bootfit.schema.wire import Dataset, StreamInfo, WorkerInfo


@click.command()
@click.option("--limit", type=click.IntRange(min=1), default=20, show_default=True, help="The most of each to list.")
@json_option
def datasets(limit: int, as_json: bool) -> None:
    """List streams and uploads, newest first."""
    with connect() as client:
        streams, uploads = list(islice(client.streams(), limit)), list(islice(client.datasets(), limit))
    if as_json:
        print_json([*streams, *uploads])
        return
    named: list[tuple[str, StreamInfo | Dataset, datetime, str]] = [
        (f"@{one.name}", one, one.updated_at, "") for one in streams
    ]
    named += [(one.id, one, one.created_at, listing(one.files, 2)) for one in uploads]
    rows = [
        [name, f"{one.rows:,}", listing((column.name for column in one.columns), 6), one.user, local_time(when), files]
        for name, one, when, files in named
    ]
    click.echo(grid(["dataset", "rows", "columns", "user", "changed", "files"], rows) if rows else "There is no data.")


@click.command()
@json_option
def workers(as_json: bool) -> None:
    """List the live workers, and the work that waits."""
    with connect() as client:
        workforce = client.workers()
    if as_json:
        click.echo(workforce.model_dump_json(indent=2))
        return
    rows = [
        [one.host, str(one.pid), one.version + " (not the API's)" * (not one.compatible), _activity(one)]
        for one in workforce.workers
    ]
    click.echo(grid(["host", "pid", "version", "job"], rows) if rows else "No worker is running.")
    click.echo(f"\nJobs: {workforce.running_jobs:,} running, {workforce.queued_jobs:,} queued.")


@click.command()
@click.argument("what", metavar="ID|@STREAM")
def delete(what: str) -> None:
    """Delete a job, a dataset or a stream, for good.

    The results that came from a dataset or a stream remain.
    """
    with connect() as client:
        if what.startswith("@"):
            client.delete_stream(what)
        else:
            try:
                client.job(what).delete()
            except NotFound:
                try:
                    client.delete_dataset(what)
                except NotFound:
                    raise NotFound(f"there is no job or dataset {what!r}; a stream's name follows an @") from None
    click.echo(f"Deleted {printable(what)}.")


def _activity(worker: WorkerInfo) -> str:
    return (worker.job or "idle") + " (cannot reach the broker)" * (not worker.reaches_broker)
