"""Connections and transactions, the same on SQLite and on PostgreSQL."""

import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqlalchemy import (
    URL,
    BigInteger,
    Double,
    Executable,
    Row,
    bindparam,
    create_engine,
    event,
    func,
    make_url,
    select,
    text,
)
from sqlalchemy.exc import ArgumentError
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.orm import Session
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from bootfit.file_systems import network_file_system, require_own_host
from bootfit.schema.refusal import BootfitError, Refused
from bootfit_store.errors import missing

if TYPE_CHECKING:
    from sqlalchemy.dialects import postgresql, sqlite

AnyRow = Row[*tuple[Any, ...]]

_BACKENDS = ("sqlite", "postgresql")
_ADVISORY_LOCK = select(func.pg_advisory_xact_lock(bindparam("subject", type_=BigInteger)))
_PAGE = 1 << 14  # bytes; replicas go in and out in a quarter of the system calls that the usual size takes
_LONGEST_LOG = 1 << 26  # bytes of write-ahead log, at which a writer stops to do what `tidy` has not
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
    Nothing is left on a PostgreSQL connection between transactions, so a pooler may pass it on to another process.
    """

    def __init__(self, url: str, *, durable: bool = True, idle_seconds: float = 120) -> None:
        address = parsed_url(url)
        self.is_sqlite = address.get_backend_name() == "sqlite"
        self.file = sqlite_file(address)
        if self.is_sqlite:
            is_shared = bool(self.file and network_file_system(self.file.parent))
            if self.file and self.file.parent.is_dir():
                require_own_host(self.file)
            # As few connections as can be are used: each keeps a copy of the last result that it wrote.
            self.engine = create_engine(
                address, connect_args={"timeout": _SQLITE_PATIENCE}, max_overflow=-1, pool_use_lifo=True
            )
            event.listen(self.engine, "connect", partial(_set_up_sqlite, durable, is_shared))
            # A reader that turns writer fails at once if another has written since; a writer must queue from the start.
            self._begin_writing = "BEGIN IMMEDIATE"
            self._without_transaction = self.engine
        else:
            options = {name: value for name, value in _POSTGRES_PATIENCE.items() if name not in address.query}
            unprepared = {"prepare_threshold": None} if address.get_driver_name() == "psycopg" else {}
            try:
                self.engine = create_engine(
                    address, connect_args=options | unprepared, pool_pre_ping=True, pool_size=24, max_overflow=0
                )
            except ImportError as error:
                raise BootfitError(f"the database's driver is missing ({error}); install bootfit[postgres]") from None
            self._begin_writing = f"SET LOCAL idle_in_transaction_session_timeout = {round(1000 * idle_seconds)}"
            self._without_transaction = self.engine.execution_options(isolation_level="AUTOCOMMIT")

    def close(self) -> None:
        self.engine.dispose()

    def tidy(self) -> None:
        """Move SQLite's write-ahead log into the database, so that no job has to wait for that."""
        if self.is_sqlite:
            self.first(text("PRAGMA wal_checkpoint(PASSIVE)"), {})

    def first(self, query: Executable, parameters: Mapping[str, object]) -> Any:
        """The first row of one query, or None, at a third of the cost of a session."""
        with self._without_transaction.connect() as connection:
            return connection.execute(query, parameters).first()

    @contextmanager
    def reading(self) -> Iterator[Session]:
        with Session(self.engine) as session:
            if self.is_sqlite:
                session.connection().exec_driver_sql("BEGIN")
            yield session

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """A transaction, committed if the block ends without an error."""
        with Session(self.engine) as session, session.begin():
            session.connection().exec_driver_sql(self._begin_writing)
            yield session


def parsed_url(url: str) -> URL:
    with suppress(ArgumentError, ValueError):
        if (address := make_url(re.sub("^postgres:", "postgresql:", url))).get_backend_name() in _BACKENDS:
            return address
    raise Refused("should be postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE", "BOOTFIT_DATABASE_URL")


def sqlite_file(address: URL) -> Path | None:
    if address.get_backend_name() != "sqlite" or address.database in (None, "", ":memory:"):
        return None
    return Path(str(address.database)).resolve()


def _set_up_sqlite(durable: bool, is_shared: bool, connection: Any, _record: object) -> None:
    connection.isolation_level = None  # the driver must not begin transactions itself
    connection.execute(f"PRAGMA page_size = {_PAGE}")  # which only a new database takes
    # The write-ahead log needs memory that is mapped from a file, which a network file system may not keep coherent.
    connection.execute(f"PRAGMA journal_mode = {'TRUNCATE' if is_shared else 'WAL'}")
    connection.execute(f"PRAGMA synchronous = {'FULL' if durable or is_shared else 'NORMAL'}")
    connection.execute(f"PRAGMA wal_autocheckpoint = {_LONGEST_LOG // _PAGE}")
    connection.execute(f"PRAGMA journal_size_limit = {_LONGEST_LOG}")
    connection.execute("PRAGMA foreign_keys = ON")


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
    """Until this writing transaction ends, no other that names the same subject goes on. SQLite has but one writer.

    So that none deadlock, all take their locks in this order: a user's jobs, an upload's content, its dataset's row,
    a job's fingerprint, the job's row, its chunks.
    """
    if not _is_sqlite(session):
        session.connection().execute(_ADVISORY_LOCK, {"subject": zlib.crc32(subject.encode())})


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
