"""Bring a database to the current schema."""

from importlib.resources import files

from sqlalchemy import inspect, text

from bootfit.schema.refusal import BootfitError
from bootfit_store.database import Database, exclude_others


def migrate(database: Database) -> None:
    if revision_of(database) == newest_revision():
        return

    # Slow to import, and every private service passes through here.
    from alembic import command
    from alembic.config import Config
    from alembic.util import CommandError

    config = Config()
    config.set_main_option("script_location", "bootfit_migrations:")
    with database.writing() as session:
        exclude_others(session, "schema")
        config.attributes["connection"] = session.connection()
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise BootfitError(f"the database seems to be from a newer bootfit; upgrade this one ({error})") from None


def require_current(database: Database) -> None:
    """An empty database is set up. One that holds work is changed only when an administrator says so."""
    found = revision_of(database)
    if found is not None and found < newest_revision():
        raise BootfitError(f"the database has the older schema {found}; back it up, and run `bootfit migrate`")
    migrate(database)


def newest_revision() -> str:
    """Revisions are numbered, and each file's name begins with its own."""
    names = (path.name for path in (files("bootfit_migrations") / "versions").iterdir())
    return max(name.partition("_")[0] for name in names if name.endswith(".py"))


def revision_of(database: Database) -> str | None:
    with database.reading() as session:
        if not inspect(session.connection()).has_table("alembic_version"):
            return None
        found: str | None = session.scalar(text("SELECT version_num FROM alembic_version"))
        return found
