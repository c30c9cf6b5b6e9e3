"""How a job moves on. What a worker does with its chunk is one transaction, and void if the claim is lost."""

import json
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import delete, func, insert, select, update
from sqlalchemy.orm import Session

from bootfit.schema.results import ChunkRecord
from bootfit.schema.wire import Problem
from bootfit_store.database import Database
from bootfit_store.jobs import FINISH, PREPARE, UNFINISHED, abandon, lock_job, void_chunks
from bootfit_store.leases import Claim
from bootfit_store.outputs import Output, save_output
from bootfit_store.tables import ChunkRow, JobRow, OutputRow, ResultRow, UserRow, now
from bootfit_store.turns import charge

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

    spec: dict[str, Any]
    dataset_id: str
    anchor: str | None
    user: str
    submitted_at: datetime
    seconds: float


def brief(database: Database, claim: Claim) -> Brief:
    query = select(JobRow.spec, JobRow.dataset_id, JobRow.anchor, UserRow.name, JobRow.submitted_at, JobRow.seconds)
    with database.reading() as session:
        found = session.execute(query.join(UserRow).where(JobRow.number == claim.job_number)).first()
    if found is None:
        raise ClaimLost
    return Brief(json.loads(found[0]), *found[1:])


def history(database: Database, claim: Claim, seconds: float) -> list[ChunkRecord]:
    """Every chunk of the job so far, the claimed one having taken `seconds`."""
    query = select(ChunkRow).where(ChunkRow.job_number == claim.job_number, ChunkRow.state != "dropped")
    with database.reading() as session:
        return [
            ChunkRecord(
                step=chunk.step,
                host=chunk.host or "",
                pid=chunk.pid or 0,
                attempts=chunk.attempt,
                seconds=seconds if chunk.seconds is None else chunk.seconds,
            )
            for chunk in session.scalars(query.order_by(ChunkRow.number))
        ]


def split(database: Database, claim: Claim, seconds: float, anchor: str, pieces: Sequence[Piece]) -> None:
    with _completing(database, claim, seconds) as (session, job):
        job.anchor = anchor
        job.chunks_total += len(pieces) + 1  # the finish is counted now, so that progress never runs backwards
        _add(session, job, pieces)


def record(database: Database, claim: Claim, seconds: float, output: Output) -> None:
    """Keep a piece's output. With the last one, the finish becomes pending."""
    with _completing(database, claim, seconds) as (session, job):
        save_output(session, job.number, claim.step, claim.first, output)
        if job.chunks_done == job.chunks_total - 1:
            _add(session, job, [Piece(FINISH, 0, 0)])


def restart(database: Database, claim: Claim, seconds: float, anchor: str) -> None:
    with _completing(database, claim, seconds) as (session, job):
        job.anchor = anchor
        job.chunks_total += 1
        session.execute(delete(OutputRow).where(OutputRow.job_number == job.number))
        _add(session, job, [Piece(PREPARE, 0, 0)])


def complete(
    database: Database, claim: Claim, seconds: float, result: Callable[[], str], layout: str, unsaved: dict[str, Output]
) -> None:
    """`unsaved` has the outputs of a job that was not split. It is emptied first, to make room for the JSON."""
    with _completing(database, claim, seconds) as (session, job):
        job.state, job.finished_at = "done", now()
        for stage in list(unsaved):
            save_output(session, job.number, stage, 0, unsaved.pop(stage))
        session.add(ResultRow(job_number=job.number, computed_by=job.number, layout=layout, body=result()))


def fail(database: Database, claim: Claim, seconds: float, problem: Problem) -> None:
    with _completing(database, claim, seconds) as (session, job):
        abandon(session, job, "failed", problem)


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
                job.version, job.state, job.anchor = version, "queued", None
                job.chunks_done, job.chunks_total, job.seconds = 0, 1, 0.0
                _add(session, job, [Piece(PREPARE, 0, 0)])
                log.warning(
                    "no worker of version %s is left, so the job begins again", old_version, extra={"job": job.id}
                )


@contextmanager
def _completing(database: Database, claim: Claim, seconds: float) -> Iterator[tuple[Session, JobRow]]:
    with database.writing() as session:
        job = lock_job(session, claim.job_number)
        done = update(ChunkRow).where(claim.still_held).values(state="done", seconds=seconds, lease_until=None)
        if job is None or not session.connection().execute(done).rowcount:
            raise ClaimLost
        charge(session, job.user_number, seconds)
        job.chunks_done += 1
        job.seconds += seconds
        yield session, job


def _add(session: Session, job: JobRow, pieces: Sequence[Piece]) -> None:
    last = session.scalars(select(func.max(ChunkRow.number)).where(ChunkRow.job_number == job.number)).one()
    rows = [
        {"job_number": job.number, "number": number, "step": piece.stage, "first": piece.first, "count": piece.size}
        for number, piece in enumerate(pieces, last + 1)
    ]
    session.execute(insert(ChunkRow), rows)
