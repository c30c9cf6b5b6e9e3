"""What tells one deployment from another on a shared broker."""

import hashlib

from sqlalchemy import func, select

from bootfit_store.database import Database
from bootfit_store.tables import DeploymentRow


def deployment_name(database: Database) -> str:
    """The same by whichever address or pooler the database is reached, and another for a restored copy beside it."""
    with database.reading() as session:
        place = database.file if database.is_sqlite else session.scalar(select(func.current_database()))
        return hashlib.sha256(f"{session.scalar(select(DeploymentRow.id))} {place}".encode()).hexdigest()[:12]
