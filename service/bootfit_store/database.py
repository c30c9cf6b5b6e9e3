"""Connections and transactions, the same on SQLite and on PostgreSQL."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from sqlalchemy import ColumnElement, Connection, Float, create_engine, event, literal_column, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from bootfit.schema.refusal import BootfitError

_SQLITE_PATIENCE = 60  # seconds to wait for another writer


class Missing(BootfitError):
    """Nothing has this id."""


class Database:
    """A worker need not be `durable`: if a power cut takes SQLite's last commits, their chunks simply run again."""

    def __init__(self, url: str, *, durable: bool = True) -> None:
        address = make_url(url)
        if address.get_backend_name() == "sqlite":
            self.engine = create_engine(address, connect_args={"timeout": _SQLITE_PATIENCE}, max_overflow=-1)
            event.listen(self.engine, "connect", partial(_set_up_sqlite, durable))
            event.listen(self.engine, "begin", _begin_sqlite)
        else:
            self.engine = create_engine(address, pool_pre_ping=True, max_overflow=30)
        self._writer = self.engine.execution_options(writes=True)

    @contextmanager
    def reading(self) -> Iterator[Session]:
        with Session(self.engine) as session:
            yield session

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """A transaction, committed if the block ends without an error."""
        with Session(self._writer) as session, session.begin():
            yield session


def _set_up_sqlite(durable: bool, connection: Any, _record: object) -> None:
    connection.isolation_level = None  # the driver must not begin transactions itself
    for pragma in ("journal_mode = WAL", f"synchronous = {'FULL' if durable else 'NORMAL'}", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")


def _begin_sqlite(connection: Connection) -> None:
    # A reader that turns writer fails at once if another has written since; a writer must queue from the start.
    connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN")


def _is_sqlite(session: Session) -> bool:
    return session.get_bind().dialect.name == "sqlite"


def clock(session: Session) -> ColumnElement[float]:
    """Seconds since 1970 by the database's clock, so that hosts whose clocks differ agree about leases."""
    if _is_sqlite(session):
        return literal_column("((julianday('now') - 2440587.5) * 86400.0)", Float)
    return literal_column("CAST(EXTRACT(EPOCH FROM clock_timestamp()) AS DOUBLE PRECISION)", Float)


def upsert(session: Session, table: type[Any]) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that can say what to do on a conflict."""
    return sqlite.insert(table) if _is_sqlite(session) else postgresql.insert(table)


def checked_id(text: str, what: str) -> str:
    """Ids are hexadecimal. Anything else names nothing, and some text is an error to PostgreSQL."""
    if not re.fullmatch(r"[0-9a-f]{1,64}", text):
        raise missing(text, what)
    return text


def missing(text: str, what: str) -> Missing:
    return Missing(f"there is no {what} {text[:80]!r}")
