"""How a job moves on. What a worker does with its chunk is one transaction, and void if the claim is lost."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import bindparam, delete, func, select, update
from sqlalchemy.orm import Session

from bootfit.schema.results import ChunkRecord
from bootfit.schema.wire import Problem
from bootfit_store.database import CLOCK, Database
from bootfit_store.jobs import ADD_CHUNK, ADD_RESULT, CHANGE_JOB, FINISH, PREPARE, UNFINISHED, abandon, void_chunks
from bootfit_store.leases import STILL_HELD, Claim
from bootfit_store.outputs import Output, save_output
from bootfit_store.tables import ChunkRow, JobRow, OutputRow, UserRow, now
from bootfit_store.turns import charge

# Built once: building a statement takes several times as long as running it.
_THE_JOB = JobRow.number == bindparam("job")
_ITS_CHUNKS = ChunkRow.job_number == bindparam("job")
_BRIEF = (
    select(JobRow.spec, JobRow.dataset_id, JobRow.checkpoint, UserRow.name, JobRow.submitted_at, JobRow.seconds)
    .join(UserRow)
    .where(_THE_JOB)
)
_HISTORY = select(ChunkRow).where(_ITS_CHUNKS, ChunkRow.state != "dropped").order_by(ChunkRow.number)
_LOCK_JOB = (
    select(JobRow.chunks_done, JobRow.chunks_total, JobRow.fraction_done, JobRow.seconds, JobRow.user_number)
    .add_columns(UserRow.load, CLOCK.label("clock"))
    .join(UserRow)
    .where(_THE_JOB)
    .with_for_update(of=JobRow)
)
_END_CHUNK = update(ChunkRow).where(STILL_HELD).values(state="done", lease_until=None)
_LAST_CHUNK = select(func.max(ChunkRow.number)).where(_ITS_CHUNKS)

log = logging.getLogger(__name__)


class ClaimLost(Exception):
    """The job was cancelled or deleted, or the chunk given to another worker."""


class Piece(NamedTuple):
    stage: str
    first: int
    size: int


@dataclass(frozen=True)
class Brief:
    """What a worker must know of a job."""

    spec_json: str
    dataset_id: str
    checkpoint: str | None
    user: str
    submitted_at: datetime
    seconds: float


def brief(database: Database, claim: Claim) -> Brief:
    if (found := database.first(_BRIEF, {"job": claim.job_number})) is None:
        raise ClaimLost
    return Brief(*found)


def history(database: Database, claim: Claim, seconds: float) -> list[ChunkRecord]:
    """Every chunk of the job so far, the claimed one having taken `seconds`."""
    with database.engine.connect() as connection:
        return [
            ChunkRecord(
                step=chunk.step,
                host=chunk.host or "",
                pid=chunk.pid or 0,
                attempts=chunk.attempt,
                seconds=seconds if chunk.seconds is None else chunk.seconds,
            )
            for chunk in connection.execute(_HISTORY, {"job": claim.job_number})
        ]


def split(
    database: Database, claim: Claim, seconds: float, checkpoint: str, pieces: Sequence[Piece], share: float = 0.0
) -> None:
    """`share` is the part of the job's time that the preparation is thought to have been."""
    with _completing(database, claim, seconds, share) as (session, job):
        job["checkpoint"] = checkpoint
        job["chunks_total"] += len(pieces) + 1  # the finish is counted now, so that progress never runs backwards
        _add(session, claim.job_number, pieces)


def record(database: Database, claim: Claim, seconds: float, output: Output, later: float = 0.0) -> None:
    """Keep a piece's output. With the last one, the finish becomes pending.

    The work that is still to be cut into chunks is thought to be `later` times that of this piece.
    """
    with _completing(database, claim, seconds, later=later) as (session, job):
        save_output(session, claim.job_number, claim.step, claim.first, output)
        if job["chunks_done"] == job["chunks_total"] - 1:
            _add(session, claim.job_number, [Piece(FINISH, 0, 0)])


def restart(database: Database, claim: Claim, seconds: float, checkpoint: str) -> None:
    with _completing(database, claim, seconds, share=0.0) as (session, job):
        job["checkpoint"] = checkpoint
        job["chunks_total"] += 1
        session.execute(delete(OutputRow).where(OutputRow.job_number == claim.job_number))
        _add(session, claim.job_number, [Piece(PREPARE, 0, 0)])


def complete(
    database: Database, claim: Claim, seconds: float, body: str, layout: str, unsaved: Mapping[str, Output]
) -> None:
    """`unsaved` has the outputs of a job that was not split."""
    with _completing(database, claim, seconds) as (session, job):
        job.update(state="done", finished_at=now())
        for stage, output in unsaved.items():
            save_output(session, claim.job_number, stage, 0, output)
        result = {"job_number": claim.job_number, "computed_by": claim.job_number, "layout": layout, "body": body}
        session.connection().execute(ADD_RESULT, result)


def fail(database: Database, claim: Claim, seconds: float, problem: Problem) -> None:
    with _completing(database, claim, seconds, share=0.0) as (session, _):
        abandon(session, session.get_one(JobRow, claim.job_number), "failed", problem)


def adopt_jobs(database: Database, old_version: str, version: str) -> None:
    """Begin the unfinished jobs of another version again, so that no result is a mix of two."""
    theirs = UNFINISHED & (JobRow.version == old_version)
    with database.reading() as session:
        numbers = session.scalars(select(JobRow.number).where(theirs)).all()
    for number in numbers:
        with database.writing() as session:
            if job := session.scalar(select(JobRow).where(theirs, JobRow.number == number).with_for_update()):
                void_chunks(session, job)
                session.execute(update(ChunkRow).where(ChunkRow.job_number == number).values(state="dropped"))
                job.version, job.state, job.checkpoint, job.fraction_done = version, "queued", None, None
                job.chunks_done, job.chunks_total, job.seconds = 0, 1, 0.0
                _add(session, number, [Piece(PREPARE, 0, 0)])
                log.warning(
                    "no worker of version %s is left, so the job begins again", old_version, extra={"job": job.id}
                )


@contextmanager
def _completing(
    database: Database, claim: Claim, seconds: float, share: float | None = None, later: float = 0.0
) -> Iterator[tuple[Session, dict[str, Any]]]:
    """Gives the job's new values, to be added to. The chunk was this `share` of what was left; usually an equal one."""
    with database.writing() as session:
        run = session.connection().execute
        job = run(_LOCK_JOB, {"job": claim.job_number}).first()
        if job is None or not run(_END_CHUNK, claim.keys | {"seconds": seconds}).rowcount:
            raise ClaimLost
        share = 1 / (job.chunks_total - job.chunks_done + later) if share is None else share
        changes = {
            "chunks_done": job.chunks_done + 1,
            "chunks_total": job.chunks_total,
            "seconds": job.seconds + seconds,
            "fraction_done": 1 - (1 - (job.fraction_done or 0.0)) * (1 - share),
        }
        yield session, changes
        run(CHANGE_JOB, changes | {"job": claim.job_number})
        charge(session, job.user_number, job.load, job.clock, seconds)


def _add(session: Session, job_number: int, pieces: Sequence[Piece]) -> None:
    run = session.connection().execute
    rows = [
        {"job_number": job_number, "number": number, "step": piece.stage, "first": piece.first, "count": piece.size}
        for number, piece in enumerate(pieces, run(_LAST_CHUNK, {"job": job_number}).scalar_one() + 1)
    ]
    run(ADD_CHUNK, rows)
