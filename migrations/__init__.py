"""Alembic migrations: the only way in which a table is made."""
