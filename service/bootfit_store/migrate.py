"""Bring a database to the current schema."""

from alembic import command
from alembic.config import Config
from alembic.util import CommandError

from bootfit.schema.refusal import BootfitError
from bootfit_store.database import Database


def migrate(database: Database) -> None:
    config = Config()
    config.set_main_option("script_location", "bootfit_migrations:")
    with database.writing() as session:
        config.attributes["connection"] = session.connection()
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise BootfitError(f"the database seems to be from a newer bootfit; upgrade this one ({error})") from None
