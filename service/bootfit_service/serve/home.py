"""The folder that a service keeps its database and first token in."""

import fcntl
import getpass
import os
from pathlib import Path
from urllib.parse import quote

from bootfit.settings import write_private
from bootfit_store.accounts import issue_token, user_with
from bootfit_store.database import Database
from bootfit_store.migrate import migrate


def database_url(home: Path) -> str:
    return f"sqlite:///{quote(str(home.absolute() / 'bootfit.db'))}"


def prepare(home: Path, database: Database) -> None:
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
