"""Who holds a chunk, and for how long.

A claim raises the chunk's `attempt`. Everything that the worker later writes needs that same attempt, so a
worker that has lost its lease can change nothing.
"""

import logging
from dataclasses import dataclass

from sqlalchemy import ColumnElement, bindparam, delete, func, select, update

from bootfit.schema.wire import Problem
from bootfit_store.database import CLOCK, Database
from bootfit_store.jobs import UNFINISHED, abandon, lock_job
from bootfit_store.tables import ChunkRow, JobRow, WorkerRow
from bootfit_store.turns import next_job
from bootfit_store.workers import Worker

MOST_LOSSES = 4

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
        crew=bindparam("own_crew"),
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
    def still_held(self) -> ColumnElement[bool]:
        same_chunk = (ChunkRow.job_number == self.job_number) & (ChunkRow.number == self.number)
        return same_chunk & (ChunkRow.attempt == self.attempt) & (ChunkRow.state == "running")

    @property
    def details(self) -> dict[str, object]:
        """For a log's `extra`."""
        return {"job": self.job_id, "step": self.step, "chunk": self.number, "attempt": self.attempt}


def claim_next(
    database: Database, worker: Worker, lease_seconds: float, *, unserved_only: bool = False
) -> Claim | None:
    """Take a chunk of the job whose turn it is, if any is pending."""
    while True:
        with database.writing() as session:
            if (job_number := next_job(session, worker.version, unserved_only=unserved_only)) is None:
                return None
            run = session.connection().execute
            holder = {"own_crew": worker.crew, "own_host": worker.host, "own_pid": worker.pid, "lease": lease_seconds}
            job_id = run(_SERVE_JOB, {"job": job_number, "own_version": worker.version}).scalar()
            if job_id and (taken := run(_TAKE_CHUNK, holder | {"job": job_number}).first()):
                return Claim(job_number, job_id, *taken)
            session.rollback()  # while this worker waited for the lock, another took the last chunk, or the job ended


def extend(database: Database, claim: Claim, lease_seconds: float) -> None:
    with database.writing() as session:
        session.execute(update(ChunkRow).where(claim.still_held).values(lease_until=CLOCK + lease_seconds))


def seconds_spent(database: Database, claim: Claim) -> float | None:
    """On the job's finished chunks. None if the claim is lost."""
    with database.reading() as session:
        return session.scalar(select(JobRow.seconds).join(ChunkRow).where(claim.still_held))


def reclaim_expired(database: Database) -> None:
    """Offer again each chunk whose worker has gone silent; fail the job if that keeps happening."""
    with database.reading() as session:
        expired = (ChunkRow.state == "running") & (ChunkRow.lease_until < CLOCK)
        job_numbers = session.scalars(select(ChunkRow.job_number).where(expired).distinct()).all()
    for job_number in job_numbers:
        with database.writing() as session:
            job = lock_job(session, job_number)
            again = update(ChunkRow).where(expired, ChunkRow.job_number == job_number)
            losses = session.scalars(
                again.values(state="pending", losses=ChunkRow.losses + 1).returning(ChunkRow.losses)
            ).all()
            if job and losses:
                log.warning("a worker went silent, and its chunk is taken back", extra={"job": job.id})
            if job and max(losses, default=0) >= MOST_LOSSES:
                message = (
                    f"a part of this job was started {MOST_LOSSES} times, and each time its worker died, most likely "
                    "for want of memory; try less data, or fewer replicas"
                )
                abandon(session, job, "failed", Problem(code="worker_lost", message=message))


def dismiss(database: Database, crew: str) -> None:
    """These workers have been stopped: offer their chunks again at once, and count no loss."""
    with database.writing() as session:
        held = (ChunkRow.state == "running") & (ChunkRow.crew == crew)
        for job_number in sorted(set(session.scalars(select(ChunkRow.job_number).where(held)))):
            lock_job(session, job_number)
        session.execute(update(ChunkRow).where(held).values(state="pending"))
        session.execute(delete(WorkerRow).where(WorkerRow.crew == crew))
