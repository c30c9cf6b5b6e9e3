"""The folder that a service keeps its database and first token in."""

import fcntl
import getpass
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sqlalchemy.exc import SQLAlchemyError

from bootfit.schema.refusal import BootfitError
from bootfit.settings import write_private
from bootfit_store.accounts import add_user, is_known, issue_token, users
from bootfit_store.database import Database
from bootfit_store.errors import cause_of
from bootfit_store.leases import hand_back
from bootfit_store.migrate import migrate
from bootfit_store.settings import Settings


@contextmanager
def opened_home(home: Path, settings: Settings, pool: str) -> Iterator[None]:
    """Make the home ready to serve. Afterwards, give back the chunks that this service's workers held."""
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        database = Database(settings.database_url)
        _prepare(home, database)
    except SQLAlchemyError as error:
        raise BootfitError(f"cannot open the database: {cause_of(error)}") from None
    except OSError as error:
        raise BootfitError(f"cannot use the folder {home}: {error.strerror}") from None
    try:
        yield
    finally:
        with suppress(SQLAlchemyError):  # the leases then run out by themselves
            hand_back(database, pool)
        database.close()


def _prepare(home: Path, database: Database) -> None:
    """Migrate the database, and see that `token` holds an administrator's token for it."""
    with (home / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # two commands may start on a new home at once
        migrate(database)
        token = home / "token"
        if not (token.exists() and is_known(database, token.read_text().strip())):
            write_private(token, issue_token(database, _administrator(database), "the home's token file") + "\n")


def _administrator(database: Database) -> str:
    known = users(database)
    if found := next((user.name for user in known if user.admin and not user.disabled), None):
        return found
    name = "-".join(_own_name().split())
    while name in {user.name for user in known}:
        name += "-admin"
    add_user(database, name, admin=True)
    return name


def _own_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return f"user{os.getuid()}"
