"""Who holds a chunk, and for how long.

A claim raises the chunk's `attempt`. Everything that the worker later writes needs that same attempt, so a
worker that has lost its lease can change nothing.

A chunk comes back in three ways, and only a chunk that may be to blame fails its job:
- It is handed back by a worker that was told to stop. That is never counted.
- Its process died while the pool around it lived on, as when memory runs out. That is a *loss*.
- Its lease ran out, because the whole host went away or froze. That is a *lapse*. It is mostly the cluster's doing, but
  some clusters kill all of a job's processes when one of them takes too much memory, so there is a generous limit.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from sqlalchemy import ColumnElement, bindparam, delete, func, select, update
from sqlalchemy.orm import InstrumentedAttribute

from bootfit.schema.wire import Problem
from bootfit_store.database import CLOCK, Database
from bootfit_store.jobs import UNFINISHED, abandon, lock_job
from bootfit_store.tables import ChunkRow, JobRow, WorkerRow
from bootfit_store.turns import next_job
from bootfit_store.workers import Worker

MOST_LOSSES = 4
MOST_LAPSES = 25

STILL_HELD = (
    (ChunkRow.job_number == bindparam("job"))
    & (ChunkRow.number == bindparam("chunk"))
    & (ChunkRow.attempt == bindparam("own_attempt"))
    & (ChunkRow.state == "running")
)
_RUNNING = ChunkRow.state == "running"
_EXPIRED = _RUNNING & (ChunkRow.lease_until < CLOCK)
_SERVE_JOB = (  # which locks it
    update(JobRow)
    .where(UNFINISHED, JobRow.number == bindparam("job"), JobRow.version == bindparam("own_version"))
    .values(state="running", served_at=CLOCK)
    .returning(JobRow.id)
)
_CANDIDATES = (ChunkRow.state == "pending") & (ChunkRow.job_number == bindparam("job"))
_TAKE_CHUNK = (
    update(ChunkRow)
    .where(_CANDIDATES, ChunkRow.number == select(func.min(ChunkRow.number)).where(_CANDIDATES).scalar_subquery())
    .values(
        state="running",
        attempt=ChunkRow.attempt + 1,
        lease_until=CLOCK + bindparam("lease"),
        pool=bindparam("own_pool"),
        host=bindparam("own_host"),
        pid=bindparam("own_pid"),
    )
    .returning(ChunkRow.number, ChunkRow.attempt, ChunkRow.step, ChunkRow.first, ChunkRow.count)
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Claim:
    job_number: int
    job_id: str
    number: int
    attempt: int
    step: str
    first: int
    count: int

    @property
    def keys(self) -> dict[str, int]:
        """The parameters of `STILL_HELD`."""
        return {"job": self.job_number, "chunk": self.number, "own_attempt": self.attempt}

    @property
    def details(self) -> dict[str, object]:
        """For a log's `extra`."""
        return {"job": self.job_id, "step": self.step, "chunk": self.number, "attempt": self.attempt}


@dataclass(frozen=True)
class _Mishap:
    counter: InstrumentedAttribute[int]
    most: int
    event: str
    cause: str


_LOSS = _Mishap(
    ChunkRow.losses,
    MOST_LOSSES,
    "a worker died",
    "its worker died, most likely for want of memory; try less data, or fewer replicas",
)
_LAPSE = _Mishap(
    ChunkRow.lapses,
    MOST_LAPSES,
    "a worker went silent",
    "its worker's host went silent. Either the hosts are taken away sooner than that part can finish, or it needs "
    "more memory than they may use",
)


def claim_next(
    database: Database, worker: Worker, lease_seconds: float, *, unserved_only: bool = False
) -> Claim | None:
    """Take a chunk of the job whose turn it is, if any is pending."""
    holder = {"own_pool": worker.pool, "own_host": worker.host, "own_pid": worker.pid, "lease": lease_seconds}
    while True:
        with database.writing() as session:
            if (job_number := next_job(session, worker.version, unserved_only=unserved_only)) is None:
                return None
            run = session.connection().execute
            job_id = run(_SERVE_JOB, {"job": job_number, "own_version": worker.version}).scalar()
            if job_id and (taken := run(_TAKE_CHUNK, holder | {"job": job_number}).first()):
                return Claim(job_number, job_id, *taken)
            session.rollback()  # while this worker waited for the lock, another took the last chunk, or the job ended


def extend(database: Database, claim: Claim, lease_seconds: float) -> None:
    with database.writing() as session:
        longer = update(ChunkRow).where(STILL_HELD).values(lease_until=CLOCK + lease_seconds)
        session.connection().execute(longer, claim.keys)


def seconds_spent(database: Database, claim: Claim) -> float | None:
    """On the job's finished chunks. None if the claim is lost."""
    found = database.first(select(JobRow.seconds).join(ChunkRow).where(STILL_HELD), claim.keys)
    return None if found is None else float(found.seconds)


def reclaim_expired(database: Database, is_fair: Callable[[], bool] = lambda: True) -> None:
    """Offer again each chunk whose worker has gone silent. `is_fair` is asked last, once the job's lock is held."""
    _take_back(database, _EXPIRED, _LAPSE, is_fair)


def reclaim_from_the_dead(database: Database, host: str, lives: Callable[[int], bool]) -> None:
    """Those expired leases whose holders ran on this host, and are plainly gone."""
    here = _EXPIRED & (ChunkRow.host == host)
    with database.reading() as session:
        dead = [pid for pid in session.scalars(select(ChunkRow.pid).where(here)) if pid and not lives(pid)]
    if dead:
        _take_back(database, here & ChunkRow.pid.in_(dead), _LAPSE)


def report_dead(database: Database, pool: str, lives: Callable[[int], bool]) -> None:
    """For a living process of the pool: offer again at once what its dead ones held."""
    holders = select(ChunkRow.pid).where(_RUNNING, ChunkRow.pool == pool)
    with database.reading() as session:
        known = session.scalars(holders.union(select(WorkerRow.pid).where(WorkerRow.pool == pool))).all()
    if dead := [pid for pid in known if pid and not lives(pid)]:
        _take_back(database, _RUNNING & (ChunkRow.pool == pool) & ChunkRow.pid.in_(dead), _LOSS)
        with database.writing() as session:
            session.execute(delete(WorkerRow).where(WorkerRow.pool == pool, WorkerRow.pid.in_(dead)))


def hand_back(database: Database, pool: str, pid: int | None = None) -> None:
    """A pool, or one process of it, has been stopped: offer its chunks again at once, and count nothing."""
    held, listed = _RUNNING & (ChunkRow.pool == pool), WorkerRow.pool == pool
    if pid is not None:
        held, listed = held & (ChunkRow.pid == pid), listed & (WorkerRow.pid == pid)
    _take_back(database, held, None)
    with database.writing() as session:
        session.execute(delete(WorkerRow).where(listed))


def _take_back(
    database: Database, which: ColumnElement[bool], mishap: _Mishap | None, is_fair: Callable[[], bool] = lambda: True
) -> None:
    with database.reading() as session:
        job_numbers = session.scalars(select(ChunkRow.job_number).where(which).distinct()).all()
    for job_number in job_numbers:
        with database.writing() as session:
            if (job := lock_job(session, job_number)) is None or not is_fair():
                continue
            again = update(ChunkRow).where(which, ChunkRow.job_number == job_number).values(state="pending")
            if mishap is None:
                session.execute(again)
                continue
            counts = session.scalars(again.values({mishap.counter: mishap.counter + 1}).returning(mishap.counter)).all()
            if counts:
                log.warning("%s, and its chunk is taken back", mishap.event, extra={"job": job.id})
            if max(counts, default=0) >= mishap.most:
                message = f"a part of this job was started {mishap.most} times, and each time {mishap.cause}"
                abandon(session, job, "failed", Problem(code="worker_lost", message=message))
