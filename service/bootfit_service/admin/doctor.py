"""The `doctor` command."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import click

from bootfit.cli import FAILED
from bootfit.errors import BootfitError, NotAllowed
from bootfit.machine import require_server_packages
from bootfit.report.grid import printable
from bootfit.settings import find_server, home_folder
from bootfit_service.admin.access import home_option
from bootfit_service.admin.verdicts import Verdict

_COLOURS = {"ok": "green", "warning": "yellow", "problem": "red"}


@click.command()
@home_option
@click.option("--compile", "compiling", is_flag=True, help="Compile the kernels that the cache lacks.")
def doctor(home: Path | None, compiling: bool) -> None:
    """Check this installation, and say what to do about each fault.

    It looks at the database, its schema, the broker, the workers, the file system and the kernel cache, and at the
    server that you are logged in to. The exit status is 1 if it finds a problem.
    """
    is_sound = True
    for verdict in _verdicts(home, compiling):
        is_sound &= verdict.grade != "problem"
        grade = click.style(f"{verdict.grade:8}", fg=_COLOURS[verdict.grade])
        click.echo(f"{grade} {verdict.subject:13} {printable(verdict.finding)}")
        if verdict.remedy:
            click.echo(f"{'':22} {printable(verdict.remedy)}")
    sys.exit(0 if is_sound else FAILED)


def _verdicts(home: Path | None, compiling: bool) -> Iterator[Verdict]:
    has_server = not home and find_server() is not None
    if has_server:
        yield _server()
    try:
        require_server_packages()
    except BootfitError as error:
        if not has_server:
            yield Verdict("installation", "problem", str(error))
        return
    from bootfit_service.admin.checkups import checkups  # slow to load, and a client alone cannot

    yield from checkups(home or home_folder(), None if home else os.environ.get("BOOTFIT_DATABASE_URL"), compiling)


def _server() -> Verdict:
    from bootfit.client import Client

    try:
        with Client(patience=0) as client:
            user, workforce = client.identity().user, client.workers()
    except NotAllowed as error:
        return Verdict("server", "problem", str(error), "Ask the server's administrator for a new token.")
    except BootfitError as error:
        return Verdict("server", "problem", str(error), "Check the address, or run `bootfit doctor` on the server.")
    usable = sum(worker.compatible for worker in workforce.workers)
    finding = f"{client.url} knows you as {user}; workers that can take jobs: {usable}"
    if usable:
        return Verdict("server", "ok", finding)
    return Verdict("server", "problem", finding, "Jobs will wait. Ask its administrator to run `bootfit doctor` there.")
