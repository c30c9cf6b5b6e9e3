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
from bootfit_store.accounts import issue_token, user_with
from bootfit_store.database import Database
from bootfit_store.leases import dismiss
from bootfit_store.migrate import migrate
from bootfit_store.settings import Settings


@contextmanager
def opened_home(home: Path, settings: Settings) -> Iterator[None]:
    """Make the home ready to serve. Afterwards, give back the chunks that this service's workers held."""
    try:
        database = Database(settings.database_url)
        _prepare(home, database)
    except ImportError as error:
        raise BootfitError(f"the database's driver is missing ({error}); install bootfit[postgres]") from None
    except SQLAlchemyError as error:
        raise BootfitError(f"cannot open the database: {getattr(error, 'orig', error)}") from None
    except OSError as error:
        raise BootfitError(f"cannot use the folder {home}: {error.strerror}") from None
    try:
        yield
    finally:
        with suppress(SQLAlchemyError):  # the leases then run out by themselves
            dismiss(database, settings.crew)
        database.engine.dispose()


def _prepare(home: Path, database: Database) -> None:
    """Migrate the database, and see that `token` holds an administrator's token for it."""
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (home / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # two commands may start on a new home at once
        migrate(database)
        token = home / "token"
        if not (token.exists() and user_with(database, token.read_text().strip())):
            write_private(token, issue_token(database, _own_name(), admin=True) + "\n")


def _own_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return f"user{os.getuid()}"
