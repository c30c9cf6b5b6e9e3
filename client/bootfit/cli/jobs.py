"""The commands that look after submitted jobs: `jobs`, `show` and `cancel`."""

import json
from itertools import islice
from typing import get_args

import click

from bootfit.cli.session import connect, json_option, print_result
from bootfit.report.grid import grid
from bootfit.schema.wire import ENDED, JobState, JobStatus


@click.command()
@click.option("--state", type=click.Choice(get_args(JobState)), help="Only jobs in this state.")
@click.option("--limit", type=click.IntRange(min=1), default=20, show_default=True, help="The most to list.")
@json_option
def jobs(state: JobState | None, limit: int, as_json: bool) -> None:
    """List jobs, newest first."""
    with connect() as client:
        found = list(islice(client.jobs(state), limit))
    if as_json:
        click.echo(json.dumps([status.model_dump(mode="json") for status in found], indent=2))
        return
    rows = [
        [status.id, status.kind, _state(status), status.user, f"{status.submitted_at.astimezone():%Y-%m-%d %H:%M}"]
        for status in found
    ]
    click.echo(grid(["job", "kind", "state", "user", "submitted"], rows) if rows else "There are no jobs.")


@click.command()
@click.argument("job_id", metavar="ID")
@click.option("--wait", is_flag=True, help="Wait for an unfinished job.")
@json_option
def show(job_id: str, wait: bool, as_json: bool) -> None:
    """Print a job's result, or how far it has come."""
    with connect() as client:
        job = client.job(job_id)
        status = job.status()
        if wait or status.state in ENDED:
            print_result(job, as_json)
        else:
            click.echo(status.model_dump_json(indent=2) if as_json else f"Job {status.id} is {_state(status)}.")


@click.command()
@click.argument("job_id", metavar="ID")
def cancel(job_id: str) -> None:
    """Cancel a job."""
    with connect() as client:
        status = client.job(job_id).cancel()
    outcome = "is cancelled" if status.state == "cancelled" else f"had ended already ({status.state})"
    click.echo(f"Job {status.id} {outcome}.")


def _state(status: JobStatus) -> str:
    progress = status.progress
    return f"running, {progress.done / progress.total:.0%}" if status.state == "running" else status.state
