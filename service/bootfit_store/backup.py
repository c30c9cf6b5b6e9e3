"""A consistent copy of a SQLite database that is in use."""

from pathlib import Path

from bootfit.schema.refusal import Refused
from bootfit_store.database import Database


def back_up(database: Database, target: Path) -> None:
    if not database.is_sqlite:
        raise Refused("this command is for SQLite; back PostgreSQL up with pg_dump")
    try:
        target.touch(mode=0o600, exist_ok=False)
    except FileExistsError:
        raise Refused(f"{target} exists already") from None
    try:
        with database.engine.connect() as connection:
            # On the driver's own connection, since VACUUM cannot run in a transaction.
            connection.connection.cursor().execute("VACUUM INTO ?", [str(target)])
    except BaseException:
        target.unlink()
        raise
