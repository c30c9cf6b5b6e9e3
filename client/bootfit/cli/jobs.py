"""The commands that look after submitted jobs."""

import sys
from itertools import islice
from pathlib import Path
from typing import Any, get_args

import click

from bootfit.cli import FAILED
from bootfit.cli.output import Output, json_option, output_options, print_json, print_link, print_result
from bootfit.cli.session import connect
from bootfit.report.grid import grid, local_time, printable
from bootfit.schema.wire import ENDED, JobState, JobStatus, Kind

_MOST_DIFFERENCES = 10


@click.command()
@click.option("--state", type=click.Choice(get_args(JobState)), help="Only jobs in this state.")
@click.option("--kind", type=click.Choice(get_args(Kind)), help="Only jobs of this kind.")
@click.option("--name", metavar="TEXT", help="Only jobs with this in their name.")
@click.option("--tag", help="Only jobs with this tag.")
@click.option("--user", help="Only this user's jobs.")
@click.option("--limit", type=click.IntRange(min=1), default=20, show_default=True, help="The most to list.")
@json_option
def jobs(limit: int, as_json: bool, **wanted: Any) -> None:
    """List jobs, newest first."""
    with connect() as client:
        found = list(islice(client.jobs(**wanted), limit))
    if as_json:
        print_json(found)
        return
    rows = [
        [
            one.id,
            one.name or one.summary,
            one.kind,
            _state(one),
            one.user,
            local_time(one.submitted_at),
            ", ".join(one.tags),
        ]
        for one in found
    ]
    click.echo(
        grid(["job", "name", "kind", "state", "user", "submitted", "tags"], rows) if rows else "There are no jobs."
    )


@click.command()
@click.argument("job_id", metavar="ID")
@click.option("--wait", is_flag=True, help="Wait for an unfinished job.")
@output_options
def show(job_id: str, wait: bool, output: Output) -> None:
    """Print a job's result, or how far it has come."""
    with connect() as client:
        job = client.job(job_id)
        status = job.status()
        print_link(job)
        if wait or status.state in ENDED or output.needs_result:
            print_result(job, output)
        else:
            click.echo(status.model_dump_json(indent=2) if output.as_json else f"Job {status.id} is {_state(status)}.")


@click.command()
@click.argument("job_id", metavar="ID")
def cancel(job_id: str) -> None:
    """Cancel a job."""
    with connect() as client:
        status = client.job(job_id).cancel()
    outcome = "is cancelled" if status.state == "cancelled" else f"had ended already ({status.state})"
    click.echo(f"Job {status.id} {outcome}.")


@click.command()
@click.argument("job_id", metavar="ID")
def reproduce(job_id: str) -> None:
    """Compute a job again, and say whether the bits match.

    If they do not, it says whether the numbers agree within their Monte Carlo noise, and the exit status is 1.
    """
    with connect() as client:
        found = client.reproduce(job_id)
    if found.matches:
        what = "result and replicas" if found.replicas_compared else "result"
        click.echo(f"The bits match: job {found.job.id} has the same {what}.")
    else:
        click.echo(f"The bits differ: job {found.job.id} departs from it in {len(found.differences):,} places.")
        _list(found.differences)
        if found.agrees:
            click.echo("The numbers agree: within their Monte Carlo noise, or to a hundredth of their errors.")
        else:
            click.echo(f"Numbers that differ by more than Monte Carlo noise explains: {len(found.disagreements):,}.")
            _list(found.disagreements)
    for package, (old, new) in found.versions.items():
        click.echo(f"{package} was {old}, and is now {new}.")
    sys.exit(0 if found.matches else FAILED)


@click.command()
@click.argument("job_id", metavar="ID")
@click.argument("target", type=click.Path(path_type=Path), required=False)
@click.option("-o", "--output", type=click.Path(path_type=Path), hidden=True)
def export(job_id: str, target: Path | None, output: Path | None) -> None:
    """Write a job's data, spec, result and provenance as a bundle.

    TARGET is a new folder or a .zip file [bootfit-ID.zip]. `bootfit run TARGET` runs it again.
    """
    with connect() as client:
        target = target or output or Path(f"bootfit-{client.job(job_id).status().id}.zip")
        client.export(job_id, target)
    click.echo(target)


def _list(differences: list[str]) -> None:
    for difference in differences[:_MOST_DIFFERENCES]:
        click.echo(f"  {printable(difference)}")


def _state(status: JobStatus) -> str:
    progress = status.progress
    fraction = progress.done / progress.total if progress.fraction is None else progress.fraction
    return f"running, {fraction:.0%}" if status.state == "running" else status.state
