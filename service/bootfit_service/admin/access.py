"""Reaching a service's database from a command."""

import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from bootfit.errors import BootfitError, NotFound
from bootfit.machine import embedded_database, require_server_packages
from bootfit.settings import home_folder

Command = Callable[..., None]

home_option = click.option(
    "--home",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder of a `bootfit serve` [BOOTFIT_DATABASE_URL, or else BOOTFIT_HOME].",
)


def with_database(*, current: bool = True) -> Callable[[Command], Command]:
    """Adds --home, and gives the command its `database`. Unless `current` is False, the schema must be the newest."""

    def decorate(command: Command) -> Command:
        @home_option
        @wraps(command)
        def opening(home: Path | None, **arguments: Any) -> None:
            require_server_packages()
            from sqlalchemy.exc import SQLAlchemyError

            from bootfit_store.database import Database
            from bootfit_store.errors import Missing, cause_of
            from bootfit_store.migrate import require_current

            try:
                database = Database(_url(home))
                if current:
                    require_current(database)
                command(database=database, **arguments)
            except Missing as error:
                raise NotFound(str(error)) from None
            except SQLAlchemyError as error:
                raise BootfitError(f"cannot use the database: {cause_of(error)}") from None

        return opening

    return decorate


def _url(home: Path | None) -> str:
    if not home and (url := os.environ.get("BOOTFIT_DATABASE_URL")):
        return url
    folder = home or home_folder()
    if not (folder / "bootfit.db").exists():
        raise NotFound(f"there is no database in {folder}; give the service's --home, or set BOOTFIT_DATABASE_URL")
    return embedded_database(folder)
