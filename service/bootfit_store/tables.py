"""The tables. A change here needs a migration.

JSON is stored as text: PostgreSQL's own JSON types reorder keys, rewrite floats and refuse some strings.
"""

from datetime import UTC, datetime
from typing import Any, ClassVar

from sqlalchemy import (
    BigInteger,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    MetaData,
    Text,
    TypeDecorator,
    UniqueConstraint,
    true,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship

DOUBLE = "<f8"  # how every array of numbers is stored

# A worker that holds a deleted job's chunk must not find another job under the same number.
_NEVER_REUSE_NUMBERS = {"sqlite_autoincrement": True}


def now() -> datetime:
    return datetime.now(UTC)


class _UtcTime(TypeDecorator[datetime]):
    """SQLite forgets time zones."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_name)s",
            "ix": "ix_%(table_name)s_%(column_0_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {str: Text, float: Double, datetime: _UtcTime}


class UserRow(Base):
    __tablename__ = "users"

    number: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    admin: Mapped[bool]
    disabled: Mapped[bool] = mapped_column(default=False)
    load: Mapped[float] = mapped_column(default=0.0)  # recent use of the workers; see `turns`
    created_at: Mapped[datetime] = mapped_column(default=now)


class TokenRow(Base):
    __tablename__ = "tokens"

    sha256: Mapped[str] = mapped_column(primary_key=True)
    user_number: Mapped[int] = mapped_column(ForeignKey("users.number"))
    label: Mapped[str] = mapped_column(default="")
    created_at: Mapped[datetime] = mapped_column(default=now)
    revoked_at: Mapped[datetime | None]

    user: Mapped[UserRow] = relationship(lazy="joined", innerjoin=True)


class BrowserSessionRow(Base):
    """A browser that has signed in. It lasts no longer than its token."""

    __tablename__ = "visits"

    sha256: Mapped[str] = mapped_column(primary_key=True)
    token_sha256: Mapped[str] = mapped_column(ForeignKey("tokens.sha256"))
    expires_at: Mapped[datetime]


class StreamRow(Base):
    """`sha256` is the hash of the one before it and the latest batch."""

    __tablename__ = "streams"
    __table_args__ = _NEVER_REUSE_NUMBERS

    number: Mapped[int] = mapped_column(primary_key=True)
    id: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str] = mapped_column(unique=True)
    sha256: Mapped[str]
    headings: Mapped[str]
    rows: Mapped[int] = mapped_column(BigInteger)
    batches: Mapped[int]
    user_number: Mapped[int] = mapped_column(ForeignKey("users.number"))
    created_at: Mapped[datetime] = mapped_column(default=now)
    updated_at: Mapped[datetime] = mapped_column(default=now)

    user: Mapped[UserRow] = relationship()


class BatchRow(Base):
    """`data` is little-endian doubles, [column, row]. `outline` has each column's place in the stream, and labels."""

    __tablename__ = "batches"
    __table_args__ = (UniqueConstraint("stream_number", "key"),)

    stream_number: Mapped[int] = mapped_column(ForeignKey("streams.number"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    key: Mapped[str]
    writer: Mapped[str]
    rows: Mapped[int]
    outline: Mapped[str]
    data: Mapped[bytes]


class DatasetRow(Base):
    """One user's upload, or a snapshot of a stream. Uploads of equal content share their columns, by `sha256`."""

    __tablename__ = "datasets"

    number: Mapped[int] = mapped_column(primary_key=True)
    id: Mapped[str] = mapped_column(unique=True)
    sha256: Mapped[str] = mapped_column(index=True)
    headings: Mapped[str]
    chains: Mapped[str]
    files: Mapped[str]
    warnings: Mapped[str] = mapped_column(default="[]")
    snapshot: Mapped[str | None]
    stream_number: Mapped[int | None] = mapped_column(ForeignKey("streams.number"))
    user_number: Mapped[int] = mapped_column(ForeignKey("users.number"))
    created_at: Mapped[datetime] = mapped_column(default=now)
    used_at: Mapped[datetime] = mapped_column(default=now)  # last uploaded, or submitted to
    removed_at: Mapped[datetime | None]

    user: Mapped[UserRow] = relationship(lazy="joined", innerjoin=True)


class ColumnPieceRow(Base):
    """A stretch of one column, as little-endian doubles. The first piece of a text column has its labels."""

    __tablename__ = "column_pieces"

    sha256: Mapped[str] = mapped_column(primary_key=True)
    position: Mapped[int] = mapped_column(primary_key=True)
    first_row: Mapped[int] = mapped_column(BigInteger, primary_key=True)
    labels: Mapped[str | None]
    data: Mapped[bytes]


class JobRow(Base):
    __tablename__ = "jobs"
    __table_args__ = (
        Index("ix_jobs_state", "state", "user_number", "served_at"),
        UniqueConstraint("user_number", "idempotency_key"),
        _NEVER_REUSE_NUMBERS,
    )

    number: Mapped[int] = mapped_column(primary_key=True)
    id: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str | None]
    tags: Mapped[str]  # each with a line end before and after it
    kind: Mapped[str]
    summary: Mapped[str]
    state: Mapped[str]
    version: Mapped[str]  # of the workers that may take part
    idempotency_key: Mapped[str | None]
    request_sha256: Mapped[str]
    seconds: Mapped[float] = mapped_column(default=0.0)
    dataset_id: Mapped[str] = mapped_column(ForeignKey("datasets.id"), index=True)
    user_number: Mapped[int] = mapped_column(ForeignKey("users.number"))
    fingerprint: Mapped[str] = mapped_column(index=True)  # equal for jobs that must give the same result
    chunks_done: Mapped[int] = mapped_column(default=0)
    chunks_total: Mapped[int] = mapped_column(default=1)
    served_at: Mapped[float]  # when a chunk was last claimed: jobs take turns
    submitted_at: Mapped[datetime] = mapped_column(default=now)
    finished_at: Mapped[datetime | None]
    error: Mapped[str | None]
    fraction_done: Mapped[float | None]  # of the job's time; unknown until it has been prepared
    checkpoint: Mapped[str | None] = mapped_column(deferred=True)
    spec: Mapped[str] = mapped_column(deferred=True)

    user: Mapped[UserRow] = relationship()


class ChunkRow(Base):
    """A piece of a job's work: `prepare`, `finish`, or `count` items of a stage from `first` on."""

    __tablename__ = "chunks"
    __table_args__ = (Index("ix_chunks_state", "state", "job_number", "number"),)

    job_number: Mapped[int] = mapped_column(ForeignKey("jobs.number"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    step: Mapped[str]
    first: Mapped[int] = mapped_column(default=0)
    count: Mapped[int] = mapped_column(default=0)
    state: Mapped[str] = mapped_column(default="pending")  # then running, and done or dropped
    attempt: Mapped[int] = mapped_column(default=0)
    losses: Mapped[int] = mapped_column(default=0)  # attempts whose process died
    lapses: Mapped[int] = mapped_column(server_default="0")  # attempts whose lease ran out
    lease_until: Mapped[float | None]
    pool: Mapped[str | None]
    host: Mapped[str | None]
    pid: Mapped[int | None]
    seconds: Mapped[float | None]


class OutputRow(Base):
    """What a range of a stage's items gave: little-endian doubles, [series, item], or else a JSON list."""

    __tablename__ = "outputs"

    job_number: Mapped[int] = mapped_column(ForeignKey("jobs.number"), primary_key=True)
    stage: Mapped[str] = mapped_column(primary_key=True)
    first: Mapped[int] = mapped_column(primary_key=True)
    count: Mapped[int]
    series: Mapped[int | None]
    data: Mapped[bytes]


class ResultRow(Base):
    """`computed_by` is the job that has the replicas: this one, unless it reused a result. `layout` names them."""

    __tablename__ = "results"

    job_number: Mapped[int] = mapped_column(ForeignKey("jobs.number"), primary_key=True)
    computed_by: Mapped[int] = mapped_column(ForeignKey("jobs.number"), index=True)
    pruned: Mapped[bool] = mapped_column(default=False)
    layout: Mapped[str]
    body: Mapped[str]


class WorkerRow(Base):
    __tablename__ = "workers"

    host: Mapped[str] = mapped_column(primary_key=True)
    pid: Mapped[int] = mapped_column(primary_key=True)
    pool: Mapped[str]  # names the processes that one command started
    version: Mapped[str]
    started_at: Mapped[datetime] = mapped_column(default=now)
    alive_until: Mapped[float]
    reaches_broker: Mapped[bool] = mapped_column(server_default=true())


class DeploymentRow(Base):
    """Its one row has a random id, made with the tables."""

    __tablename__ = "deployment"

    id: Mapped[str] = mapped_column(primary_key=True)
