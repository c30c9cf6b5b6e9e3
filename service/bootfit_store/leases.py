"""Who holds a chunk, and for how long.

A claim raises the chunk's `attempt`. Everything that the worker later writes needs that same attempt, so a
worker that has lost its lease can change nothing. Every transaction locks the job's row before its chunks.
"""

from dataclasses import dataclass

from sqlalchemy import ColumnElement, delete, exists, func, select, update
from sqlalchemy.orm import Session

from bootfit.schema.wire import Problem
from bootfit_store.database import Database, clock, upsert
from bootfit_store.jobs import abandon
from bootfit_store.tables import ChunkRow, JobRow, WorkerRow

MOST_LOSSES = 4


@dataclass(frozen=True)
class Worker:
    host: str
    pid: int
    crew: str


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


def claim_next(database: Database, worker: Worker, lease_seconds: float) -> Claim | None:
    """Take a chunk of the job that has waited longest for a turn, if any is pending."""
    pending = (ChunkRow.state == "pending") & (ChunkRow.job_number == JobRow.number)
    waiting = select(JobRow).where(JobRow.state.in_(("queued", "running")), exists().where(pending))
    while True:
        with database.writing() as session:
            job = session.scalar(waiting.order_by(JobRow.served_at, JobRow.number).limit(1).with_for_update())
            if job is None:
                return None
            candidates = (ChunkRow.state == "pending") & (ChunkRow.job_number == job.number)
            taken = session.execute(
                update(ChunkRow)
                .where(
                    candidates, ChunkRow.number == select(func.min(ChunkRow.number)).where(candidates).scalar_subquery()
                )
                .values(
                    state="running",
                    attempt=ChunkRow.attempt + 1,
                    lease_until=clock(session) + lease_seconds,
                    crew=worker.crew,
                    host=worker.host,
                    pid=worker.pid,
                )
                .returning(ChunkRow.number, ChunkRow.attempt, ChunkRow.step, ChunkRow.first, ChunkRow.count)
                .execution_options(synchronize_session=False)
            ).first()
            if taken:  # else another worker took the job's last chunk while this one waited for the lock
                session.execute(
                    update(JobRow).where(JobRow.number == job.number).values(state="running", served_at=clock(session))
                )
                return Claim(job.number, job.id, *taken)


def beat(database: Database, worker: Worker, claim: Claim | None, lease_seconds: float) -> None:
    """Say that the worker lives, and extend its lease if it still has one."""
    with database.writing() as session:
        until = clock(session) + lease_seconds
        state = {"crew": worker.crew, "alive_until": until}
        presence = upsert(session, WorkerRow).values(host=worker.host, pid=worker.pid, **state)
        session.execute(presence.on_conflict_do_update(index_elements=["host", "pid"], set_=state))
        if claim:
            session.execute(update(ChunkRow).where(claim.still_held).values(lease_until=until))


def live_workers(database: Database) -> int:
    with database.reading() as session:
        return session.scalars(select(func.count()).where(WorkerRow.alive_until > clock(session))).one()


def pending_chunks(database: Database) -> int:
    with database.reading() as session:
        return session.scalars(select(func.count()).where(ChunkRow.state == "pending")).one()


def reclaim_expired(database: Database) -> None:
    """Offer again each chunk whose worker has gone silent; fail the job if that keeps happening."""
    with database.reading() as session:
        expired = (ChunkRow.state == "running") & (ChunkRow.lease_until < clock(session))
        job_numbers = session.scalars(select(ChunkRow.job_number).where(expired).distinct()).all()
    for job_number in job_numbers:
        with database.writing() as session:
            job = lock_job(session, job_number)
            again = update(ChunkRow).where(expired, ChunkRow.job_number == job_number)
            losses = session.scalars(
                again.values(state="pending", losses=ChunkRow.losses + 1).returning(ChunkRow.losses)
            )
            if max(losses, default=0) >= MOST_LOSSES:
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
        session.execute(delete(WorkerRow).where((WorkerRow.crew == crew) | (WorkerRow.alive_until < clock(session))))


def lock_job(session: Session, job_number: int) -> JobRow:
    return session.get_one(JobRow, job_number, with_for_update=True)
