"""Runs the migrations on the connection that `bootfit_store.migrate` hands over, or on BOOTFIT_DATABASE_URL."""

import os

from alembic import context
from sqlalchemy import Connection

from bootfit_store.database import Database
from bootfit_store.tables import Base


def run(connection: Connection) -> None:
    # Batch mode, since SQLite can alter a table only by copying it.
    context.configure(connection=connection, target_metadata=Base.metadata, render_as_batch=True)
    with context.begin_transaction():
        context.run_migrations()


if "connection" in context.config.attributes:
    run(context.config.attributes["connection"])
else:
    with Database(os.environ["BOOTFIT_DATABASE_URL"]).writing() as session:
        run(session.connection())
