"""Bring a database to the current schema."""

from importlib.resources import files

from sqlalchemy import inspect, text

from bootfit.schema.refusal import BootfitError
from bootfit_store.database import Database


def migrate(database: Database) -> None:
    if _is_current(database):
        return

    # Slow to import, and every private service passes through here.
    from alembic import command
    from alembic.config import Config
    from alembic.util import CommandError

    config = Config()
    config.set_main_option("script_location", "bootfit_migrations:")
    with database.writing() as session:
        config.attributes["connection"] = session.connection()
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise BootfitError(f"the database seems to be from a newer bootfit; upgrade this one ({error})") from None


def _is_current(database: Database) -> bool:
    """Revisions are numbered, and each file's name begins with its own."""
    names = (path.name for path in (files("bootfit_migrations") / "versions").iterdir())
    newest = max(name.partition("_")[0] for name in names if name.endswith(".py"))
    with database.reading() as session:
        if not inspect(session.connection()).has_table("alembic_version"):
            return False
        return bool(session.scalar(text("SELECT version_num FROM alembic_version")) == newest)
