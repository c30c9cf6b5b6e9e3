"""The `append` and `flush` commands."""

import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import click

from bootfit.cli import FAILED
from bootfit.cli.reading import read_options
from bootfit.cli.session import connect
from bootfit.report.grid import printable
from bootfit.schema.refusal import BootfitError, Refused
from bootfit.schema.table import Table
from bootfit.streams.courier import is_refusal
from bootfit.streams.spool import waiting_spools
from bootfit.tables import ReadOptions
from bootfit.tables.cells import value_of
from bootfit.tables.files import examine_files
from bootfit.tables.text.following import tables_as_they_come


@click.command()
@click.argument("name")
@click.argument("more", nargs=-1, metavar="[COLUMN=VALUE]... [FILE]...")
@click.option("--writer", help="Continue this writer's chain [a new one].")
@click.option("--tee", is_flag=True, help="Copy standard input to standard output.")
@read_options("transposed")
def append(name: str, more: tuple[str, ...], writer: str | None, tee: bool, read: ReadOptions) -> None:
    """Append standard input to a stream: ./simulate | bootfit append NAME L=16

    COLUMN=VALUE adds a constant column. A bad line is reported and left out, so the simulation is never stopped.
    With FILEs, it appends those instead, each as a chain.
    """
    constants = dict(pair for word in more if (pair := _constant(word)))
    files = [word for word in more if not _constant(word)]
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a scheduler's time limit still flushes
    rows, delivered, problem = 0, True, None
    with connect() as client:
        for tables in ([found.table] for _, found in examine_files(files, read)) if files else [_piped(read, tee)]:
            with client.stream(name, constants, writer=writer) as stream:
                for table in tables:
                    for warning in table.warnings:
                        _warn(warning)
                    try:
                        stream.append(table)
                        rows += table.rows
                    except Refused as refusal:
                        if not rows:
                            raise
                        _warn(f"{table.rows:,} rows were left out: {refusal}")
            delivered &= stream.flush()
            problem = stream.problem or problem
    if not rows:
        raise Refused("there were no rows to append")
    if is_refusal(problem):
        raise BootfitError(f"@{stream.name} does not take these rows: {problem}")
    click.echo(printable(f"{'Appended' if delivered else 'Spooled'} {rows:,} rows to @{stream.name}."), err=True)
    sys.exit(0 if delivered else FAILED)


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path), required=False)
def flush(folder: Path | None) -> None:
    """Send the rows that streams have left on disk.

    They are those meant for this server, or else those in FOLDER.
    """
    with connect() as client:
        sent = client.flush(folder)
    click.echo(f"Sent {sent:,} batch{'es' * (sent > 1)}." if sent else "Nothing was waiting.")
    for other in waiting_spools():
        _warn(f"rows wait in {other}, perhaps for another server; `bootfit flush {other}` sends them to this one")


def _constant(word: str) -> tuple[str, float | str] | None:
    column, equals, text = word.partition("=")
    if not (equals and column.isidentifier()):
        return None
    return column, value if isinstance(value := value_of(text), float) else text


def _piped(read: ReadOptions, tee: bool) -> Iterator[Table]:
    copy: IO[bytes] | None = sys.stdout.buffer if tee else None
    return tables_as_they_come(sys.stdin.fileno(), read, _warn, copy)


def _warn(message: str) -> None:
    click.echo(f"warning: {printable(message)}", err=True)
