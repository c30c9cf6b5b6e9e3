"""Connections and transactions, the same on SQLite and on PostgreSQL."""

import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Double, create_engine, event, func, make_url, select
from sqlalchemy.exc import ArgumentError
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.orm import Session
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from bootfit.schema.refusal import BootfitError, Refused
from bootfit_store.errors import missing

if TYPE_CHECKING:
    from sqlalchemy.dialects import postgresql, sqlite

_SQLITE_PATIENCE = 60  # seconds to wait for another writer
# A peer that vanishes without a word is noticed within half a minute.
_POSTGRES_PATIENCE = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 25_000,
}


class Database:
    """A worker need not be `durable`: if a power cut takes SQLite's last commits, their chunks simply run again.

    PostgreSQL ends a transaction that has stood idle for `idle_seconds`, so that a frozen process holds no lock.
    """

    def __init__(self, url: str, *, durable: bool = True, idle_seconds: float = 120) -> None:
        try:
            address = make_url(re.sub("^postgres:", "postgresql:", url))
        except (ArgumentError, ValueError):
            address = None
        if address is None or address.get_backend_name() not in ("sqlite", "postgresql"):
            raise Refused("should be postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE", "BOOTFIT_DATABASE_URL")
        self.is_sqlite = address.get_backend_name() == "sqlite"
        if self.is_sqlite:
            # As few connections as can be are used: each keeps a copy of the last result that it wrote.
            self.engine = create_engine(
                address, connect_args={"timeout": _SQLITE_PATIENCE}, max_overflow=-1, pool_use_lifo=True
            )
            event.listen(self.engine, "connect", partial(_set_up_sqlite, durable))
            event.listen(self.engine, "begin", _begin_sqlite)
        else:
            patience = {name: value for name, value in _POSTGRES_PATIENCE.items() if name not in address.query}
            try:
                self.engine = create_engine(
                    address, connect_args=patience, pool_pre_ping=True, pool_size=16, max_overflow=8
                )
            except ImportError as error:
                raise BootfitError(f"the database's driver is missing ({error}); install bootfit[postgres]") from None
            event.listen(self.engine, "connect", partial(_set_up_postgres, idle_seconds))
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


def _set_up_postgres(idle_seconds: float, connection: Any, _record: object) -> None:
    connection.execute(f"SET idle_in_transaction_session_timeout = {round(1000 * idle_seconds)}")
    connection.commit()


def _begin_sqlite(connection: Connection) -> None:
    # A reader that turns writer fails at once if another has written since; a writer must queue from the start.
    connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN")


def _is_sqlite(session: Session) -> bool:
    return session.get_bind().dialect.name == "sqlite"


class _Clock(FunctionElement[float]):
    type = Double()
    inherit_cache = True


@compiles(_Clock)
def _clock_sql(_element: _Clock, compiler: SQLCompiler, **_: object) -> str:
    if compiler.dialect.name == "sqlite":
        return "((julianday('now') - 2440587.5) * 86400.0)"
    return "CAST(EXTRACT(EPOCH FROM clock_timestamp()) AS DOUBLE PRECISION)"


# Seconds since 1970 by the database's clock, so that hosts whose clocks differ agree about leases.
CLOCK = _Clock()


def exclude_others(session: Session, subject: str) -> None:
    """Until this writing transaction ends, no other that names the same subject goes on. SQLite has but one writer."""
    if not _is_sqlite(session):
        session.execute(select(func.pg_advisory_xact_lock(zlib.crc32(subject.encode()))))


def upsert(session: Session, table: type[Any]) -> "sqlite.Insert | postgresql.Insert":
    """An INSERT that can say what to do on a conflict. Only the dialect in use is loaded."""
    if _is_sqlite(session):
        from sqlalchemy.dialects import sqlite

        return sqlite.insert(table)
    from sqlalchemy.dialects import postgresql

    return postgresql.insert(table)


def checked_id(text: str, what: str) -> str:
    """Ids are hexadecimal. Anything else names nothing, and some text is an error to PostgreSQL."""
    if not re.fullmatch(r"[0-9a-f]{1,64}", text):
        raise missing(text, what)
    return text
