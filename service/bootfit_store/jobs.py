"""A job as its users see it: submitted, watched, cancelled, and its result read."""

import secrets

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session, joinedload

from bootfit.schema.refusal import BootfitError
from bootfit.schema.specs import Spec
from bootfit.schema.wire import ENDED, Dataset, JobPage, JobState, JobStatus, Problem
from bootfit_store.accounts import User
from bootfit_store.database import Database, checked_id, clock, missing
from bootfit_store.paging import page
from bootfit_store.reuse import fingerprint, reuse_result
from bootfit_store.tables import ChunkRow, JobRow, OutputRow, ResultRow, now

PREPARE, FINISH = "prepare", "finish"


class NotYours(BootfitError):
    """Only the owner or an administrator may do this."""


def submit(database: Database, spec: Spec, dataset: Dataset, user: User, *, cache: bool) -> JobStatus:
    spec_json = spec.model_dump_json()
    with database.writing() as session:
        job = JobRow(
            id=secrets.token_hex(6),
            kind=spec.kind,
            state="queued",
            dataset_id=dataset.id,
            user_number=user.number,
            served_at=clock(session),
            spec=spec_json,
            fingerprint=fingerprint(dataset, spec_json),
        )
        session.add(job)
        session.flush()
        if not (cache and reuse_result(session, job, user.name)):
            session.add(ChunkRow(job_number=job.number, number=0, step=PREPARE))
        return _status(job)


def status(database: Database, job_id: str) -> JobStatus:
    with database.reading() as session:
        return _status(job_with(session, job_id))


def has_ended(database: Database, job_id: str) -> bool:
    """The cheap question that a long poll repeats. An unknown job will never run."""
    with database.reading() as session:
        return session.scalar(select(JobRow.state).where(JobRow.id == checked_id(job_id, "job"))) in (*ENDED, None)


def listed(database: Database, state: JobState | None, limit: int, after: str | None) -> JobPage:
    query = select(JobRow).options(joinedload(JobRow.user))
    with database.reading() as session:
        rows, following = page(session, JobRow, query.where(JobRow.state == state) if state else query, limit, after)
        return JobPage(items=[_status(row) for row in rows], next=following)


def result_json(database: Database, job_id: str) -> str | None:
    query = (
        select(ResultRow.body)
        .join(JobRow, JobRow.number == ResultRow.job_number)
        .where(JobRow.id == checked_id(job_id, "job"))
    )
    with database.reading() as session:
        return session.scalar(query)


def cancel(database: Database, job_id: str, user: User) -> JobStatus:
    """A job that has ended stays as it is."""
    with database.writing() as session:
        job = job_with(session, job_id, lock=True)
        if job.user_number != user.number and not user.admin:
            raise NotYours(f"only {job.user.name} or an administrator can cancel this job")
        if job.state not in ENDED:
            abandon(session, job, "cancelled")
        return _status(job)


def abandon(session: Session, job: JobRow, state: JobState, problem: Problem | None = None) -> None:
    """End a locked job without a result. Whatever its running chunks report later is turned away."""
    job.state, job.finished_at = state, now()
    job.error = problem.model_dump_json() if problem else None
    unfinished = (ChunkRow.job_number == job.number) & ChunkRow.state.in_(("pending", "running"))
    session.execute(update(ChunkRow).where(unfinished).values(state="dropped"))
    session.execute(delete(OutputRow).where(OutputRow.job_number == job.number))


def job_with(session: Session, job_id: str, *, lock: bool = False) -> JobRow:
    query = select(JobRow).where(JobRow.id == checked_id(job_id, "job"))
    job = session.scalar(query.with_for_update() if lock else query)
    if job is None:
        raise missing(job_id, "job")
    return job


def _status(job: JobRow) -> JobStatus:
    return JobStatus.model_validate(
        {
            "id": job.id,
            "kind": job.kind,
            "state": job.state,
            "progress": {"done": job.chunks_done, "total": job.chunks_total},
            "dataset": job.dataset_id,
            "user": job.user.name,
            "submitted_at": job.submitted_at,
            "finished_at": job.finished_at,
            "error": job.error and Problem.model_validate_json(job.error),
        }
    )
