"""The `api` and `worker` commands. Each checks what it needs, and then becomes its part."""

import os
import secrets
import time
from typing import NoReturn

import click

from bootfit.errors import BootfitError
from bootfit.machine import POOL_VARIABLE, module_command, require_server_packages, usable_cores
from bootfit_service.listener import listen

_PATIENCE = 10.0  # seconds, for a database that is starting too


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--port", type=click.IntRange(0, 65535), default=8750, show_default=True)
def api(host: str, port: int) -> None:
    """Run the API and web pages, on BOOTFIT_DATABASE_URL and BOOTFIT_BROKER_URL."""
    with listen(host, port) as listener:
        listener.set_inheritable(True)
        _become("bootfit_service", f"fd://{listener.fileno()}")


@click.command()
@click.option("--workers", type=click.IntRange(min=1), help="Worker processes [one for each core].")
def worker(workers: int | None) -> None:
    """Run workers, on BOOTFIT_DATABASE_URL and BOOTFIT_BROKER_URL."""
    _become("bootfit_worker", str(workers or usable_cores()))


def _become(module: str, argument: str) -> NoReturn:
    require_server_packages()
    from sqlalchemy.exc import SQLAlchemyError

    from bootfit_store.database import Database
    from bootfit_store.errors import cause_of
    from bootfit_store.migrate import require_current
    from bootfit_store.settings import Settings

    database = Database(Settings.from_environment().database_url)
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            require_current(database)
            break
        except SQLAlchemyError as error:
            if time.monotonic() > deadline:
                raise BootfitError(f"cannot open the database: {cause_of(error)}") from None
            time.sleep(0.5)
    database.close()
    command = module_command(module, argument)
    os.execve(command[0], command, os.environ | {POOL_VARIABLE: secrets.token_hex(8)})
