"""What a worker may do with the chunk that it holds. Each is one transaction, and void if the claim is lost."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import delete, func, insert, select, update
from sqlalchemy.orm import Session

from bootfit.schema.results import ChunkRecord
from bootfit.schema.wire import Problem
from bootfit_store.database import Database
from bootfit_store.jobs import FINISH, PREPARE, abandon
from bootfit_store.leases import Claim, lock_job
from bootfit_store.numerics import numerics_version
from bootfit_store.outputs import Output, output_row
from bootfit_store.tables import ChunkRow, JobRow, OutputRow, ResultRow, now


class ClaimLost(Exception):
    """The job was cancelled, or the chunk given to another worker."""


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


def brief(database: Database, claim: Claim) -> Brief:
    with database.reading() as session:
        job = session.get_one(JobRow, claim.job_number)
        return Brief(json.loads(job.spec), job.dataset_id, job.anchor, job.user.name, job.submitted_at)


def history(database: Database, claim: Claim, seconds: float) -> list[ChunkRecord]:
    """Every chunk of the job so far, the claimed one having taken `seconds`."""
    query = select(ChunkRow).where(ChunkRow.job_number == claim.job_number).order_by(ChunkRow.number)
    with database.reading() as session:
        return [
            ChunkRecord(
                step=chunk.step,
                host=chunk.host or "",
                pid=chunk.pid or 0,
                attempts=chunk.attempt,
                seconds=seconds if chunk.seconds is None else chunk.seconds,
            )
            for chunk in session.scalars(query)
        ]


def split(database: Database, claim: Claim, seconds: float, anchor: str, pieces: Sequence[Piece]) -> None:
    with _completing(database, claim, seconds) as (session, job):
        job.anchor = anchor
        job.chunks_total += len(pieces) + 1  # the finish is counted now, so that progress never runs backwards
        _add(session, job, pieces)


def record(database: Database, claim: Claim, seconds: float, output: Output) -> bool:
    """Keep a piece's output. True if it was the last, so that the finish is now pending."""
    row = output_row(claim.job_number, claim.step, claim.first, output)
    with _completing(database, claim, seconds) as (session, job):
        session.add(row)
        if was_last := job.chunks_done == job.chunks_total - 1:
            _add(session, job, [Piece(FINISH, 0, 0)])
        return was_last


def restart(database: Database, claim: Claim, seconds: float, anchor: str) -> None:
    with _completing(database, claim, seconds) as (session, job):
        job.anchor = anchor
        job.chunks_total += 1
        session.execute(delete(OutputRow).where(OutputRow.job_number == job.number))
        _add(session, job, [Piece(PREPARE, 0, 0)])


def complete(
    database: Database, claim: Claim, seconds: float, result: str, layout: str, unsaved: Mapping[str, Output]
) -> None:
    """`unsaved` has the outputs of a job that was too small to split."""
    with _completing(database, claim, seconds) as (session, job):
        job.state, job.finished_at = "done", now()
        session.add_all(output_row(job.number, stage, 0, output) for stage, output in unsaved.items())
        session.add(
            ResultRow(
                job_number=job.number, computed_by=job.number, numerics=numerics_version(), layout=layout, body=result
            )
        )


def fail(database: Database, claim: Claim, seconds: float, problem: Problem) -> None:
    with _completing(database, claim, seconds) as (session, job):
        abandon(session, job, "failed", problem)


@contextmanager
def _completing(database: Database, claim: Claim, seconds: float) -> Iterator[tuple[Session, JobRow]]:
    with database.writing() as session:
        job = lock_job(session, claim.job_number)
        done = update(ChunkRow).where(claim.still_held).values(state="done", seconds=seconds, lease_until=None)
        if session.execute(done.returning(ChunkRow.number)).first() is None:
            raise ClaimLost
        job.chunks_done += 1
        yield session, job


def _add(session: Session, job: JobRow, pieces: Sequence[Piece]) -> None:
    last = session.scalars(select(func.max(ChunkRow.number)).where(ChunkRow.job_number == job.number)).one()
    rows = [
        {"job_number": job.number, "number": number, "step": piece.stage, "first": piece.first, "count": piece.size}
        for number, piece in enumerate(pieces, last + 1)
    ]
    session.execute(insert(ChunkRow), rows)
