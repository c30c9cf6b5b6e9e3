"""The worker processes that live, and the work that waits for them."""

from collections import Counter
from dataclasses import dataclass

from sqlalchemy import Select, delete, func, select

from bootfit.schema.wire import WorkerInfo, Workforce
from bootfit_store.database import CLOCK, Database, upsert
from bootfit_store.jobs import UNFINISHED
from bootfit_store.tables import ChunkRow, JobRow, WorkerRow
from bootfit_store.versions import own_version

_FORGOTTEN_AFTER = 3600  # seconds of silence
_LIVE = select(WorkerRow.version, func.count()).where(WorkerRow.alive_until > CLOCK).group_by(WorkerRow.version)
_PENDING = (
    select(JobRow.version, func.count()).join(ChunkRow).where(ChunkRow.state == "pending").group_by(JobRow.version)
)


@dataclass(frozen=True)
class Worker:
    host: str
    pid: int
    pool: str
    version: str


def beat(database: Database, worker: Worker, seconds: float, *, reaches_broker: bool = True) -> None:
    """Say that the worker lives, and may be taken to for this long."""
    with database.writing() as session:
        state = {
            "pool": worker.pool,
            "version": worker.version,
            "alive_until": CLOCK + seconds,
            "reaches_broker": reaches_broker,
        }
        presence = upsert(session, WorkerRow).values(host=worker.host, pid=worker.pid, **state)
        session.execute(presence.on_conflict_do_update(index_elements=["host", "pid"], set_=state))


def forget_the_dead(database: Database) -> None:
    with database.writing() as session:
        session.execute(delete(WorkerRow).where(WorkerRow.alive_until < CLOCK - _FORGOTTEN_AFTER))


def live_workers(database: Database, *, with_broker: bool = False) -> Counter[str]:
    """By version."""
    return _counted(database, _LIVE.where(WorkerRow.reaches_broker) if with_broker else _LIVE)


def is_listed(database: Database, version: str) -> bool:
    """Whether any worker of this version is alive, or has fallen silent without being stopped."""
    return database.first(select(WorkerRow.pid).where(WorkerRow.version == version), {}) is not None


def has_reported(database: Database, pool: str) -> bool:
    return database.first(select(WorkerRow.pid).where(WorkerRow.pool == pool), {}) is not None


def pending_chunks(database: Database) -> Counter[str]:
    """By version."""
    return _counted(database, _PENDING)


def jobs_by_state(database: Database, *, unfinished_only: bool = False) -> Counter[str]:
    query = select(JobRow.state, func.count()).group_by(JobRow.state)
    return _counted(database, query.where(UNFINISHED) if unfinished_only else query)


def longest_wait(database: Database) -> float:
    """Seconds since the oldest job that no worker has begun was submitted."""
    with database.reading() as session:
        waited = select(CLOCK - func.min(JobRow.served_at)).where(JobRow.state == "queued")
        return session.scalar(waited) or 0.0


def workforce(database: Database) -> Workforce:
    running = select(ChunkRow.host, ChunkRow.pid, JobRow.id).join(JobRow).where(ChunkRow.state == "running")
    with database.reading() as session:
        doing = {(host, pid): job_id for host, pid, job_id in session.execute(running)}
        live = select(WorkerRow).where(WorkerRow.alive_until > CLOCK)
        workers = [
            WorkerInfo(
                host=row.host,
                pid=row.pid,
                version=row.version,
                compatible=row.version == own_version(),
                started_at=row.started_at,
                job=doing.get((row.host, row.pid)),
                reaches_broker=row.reaches_broker,
            )
            for row in session.scalars(live.order_by(WorkerRow.host, WorkerRow.pid))
        ]
    jobs = jobs_by_state(database, unfinished_only=True)
    return Workforce(
        version=own_version(),
        workers=workers,
        queued_jobs=jobs["queued"],
        running_jobs=jobs["running"],
        pending_chunks=pending_chunks(database).total(),
    )


def _counted(database: Database, query: Select[str, int]) -> Counter[str]:
    with database.reading() as session:
        return Counter(dict(session.connection().execute(query).all()))
