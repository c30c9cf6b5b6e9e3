"""The `migrate`, `backup` and `prune` commands."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bootfit.report.cells import counted
from bootfit_service.admin.access import with_database

if TYPE_CHECKING:
    from bootfit_store.database import Database

_DAYS = click.FloatRange(0, 100_000)


@click.command()
@with_database(current=False)
def migrate(database: "Database") -> None:
    """Create a service's tables, or bring them up to date."""
    from bootfit_store import migrate as schema

    schema.migrate(database)
    click.echo(f"The database is at schema {schema.revision_of(database)}.")


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@with_database(current=False)
def backup(database: "Database", file: Path) -> None:
    """Copy a SQLite database, even while it is in use."""
    from bootfit_store.backup import back_up

    back_up(database, file)
    click.echo(f"Wrote {file}. To restore it, copy it into an empty home as bootfit.db.")


@click.command()
@click.option("--replicas", type=_DAYS, metavar="DAYS", help="Delete the replicas of results older than this.")
@click.option("--datasets", type=_DAYS, metavar="DAYS", help="Delete the values of uploads unused for this long.")
@click.option("--dry-run", is_flag=True, help="Only say what would go.")
@with_database()
def prune(database: "Database", replicas: float | None, datasets: float | None, dry_run: bool) -> None:
    """Delete old replicas and datasets. Results and streams stay."""
    from bootfit_store import removal

    if replicas is None and datasets is None:
        raise click.UsageError("give --replicas DAYS, --datasets DAYS, or both")
    verb, now = "Would delete" if dry_run else "Deleted", datetime.now(UTC)
    if replicas is not None:
        jobs, size = removal.prune_replicas(database, now - timedelta(days=replicas), dry_run=dry_run)
        click.echo(f"{verb} the replicas of {counted(jobs, 'job')} ({size / 1e6:,.1f} MB).")
    if datasets is not None:
        count = removal.prune_datasets(database, now - timedelta(days=datasets), dry_run=dry_run)
        click.echo(f"{verb} the values of {counted(count, 'dataset')}.")
