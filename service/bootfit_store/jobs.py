"""A job as its users see it: watched, listed, cancelled, and its result read."""

import json
import logging
from collections.abc import Iterable, Iterator
from typing import Any

from sqlalchemy import ColumnElement, bindparam, delete, func, insert, literal_column, select, update
from sqlalchemy.orm import Session, joinedload

from bootfit.schema.wire import ENDED, JobFilter, JobPage, JobState, JobStatus, Problem
from bootfit_store.accounts import User
from bootfit_store.database import AnyRow, Database, checked_id
from bootfit_store.errors import missing
from bootfit_store.paging import page
from bootfit_store.tables import ChunkRow, JobRow, OutputRow, ResultRow, UserRow, now

PREPARE, FINISH = "prepare", "finish"
# As literals, or the statement is rendered anew each time that it runs.
UNFINISHED = JobRow.state.in_([literal_column("'queued'"), literal_column("'running'")])
ADD_CHUNK, ADD_RESULT = insert(ChunkRow), insert(ResultRow)
CHANGE_JOB = update(JobRow).where(JobRow.number == bindparam("job"))
STATUS_COLUMNS = [column for column in JobRow.__table__.columns if column.name not in ("spec", "checkpoint")]
_STATUS = select(*STATUS_COLUMNS, UserRow.name.label("owner")).join(UserRow).where(JobRow.id == bindparam("job"))
_STATE = select(JobRow.state).where(JobRow.id == bindparam("job"))
_RESULT = (
    select(ResultRow.body).join(JobRow, JobRow.number == ResultRow.job_number).where(JobRow.id == bindparam("job"))
)

log = logging.getLogger(__name__)


def status(database: Database, job_id: str) -> JobStatus:
    if (job := database.first(_STATUS, {"job": checked_id(job_id, "job")})) is None:
        raise missing(job_id, "job")
    return status_of(job, job.owner)


def spec_of(database: Database, job_id: str) -> dict[str, Any]:
    with database.reading() as session:
        return dict(json.loads(job_with(session, job_id).spec))


def has_ended(database: Database, job_id: str) -> bool:
    """The cheap question that a long poll repeats. An unknown job will never run."""
    found = database.first(_STATE, {"job": checked_id(job_id, "job")})
    return found is None or found.state in ENDED


def listed(database: Database, wanted: JobFilter, limit: int, after: str | None) -> JobPage:
    query = select(JobRow).options(joinedload(JobRow.user)).where(*_conditions(wanted))
    with database.reading() as session:
        rows, following = page(session, JobRow, query, limit, after)
        return JobPage(items=[status_of(row, row.user.name) for row in rows], next=following)


def _conditions(wanted: JobFilter) -> Iterator[ColumnElement[bool]]:
    for column, value in (
        (JobRow.state, wanted.state),
        (JobRow.kind, wanted.kind),
        (JobRow.dataset_id, wanted.dataset),
    ):
        if value:
            yield column == value
    if wanted.name:
        yield JobRow.name.icontains(wanted.name, autoescape=True)
    if wanted.tag:  # not LIKE, which ignores case in SQLite alone
        yield func.replace(JobRow.tags, tags_text([wanted.tag]), "") != JobRow.tags
    if wanted.user:
        yield JobRow.user.has(UserRow.name == wanted.user)
    if wanted.ids is not None:
        yield JobRow.id.in_(wanted.ids.split(","))


def result_json(database: Database, job_id: str) -> str | None:
    found = database.first(_RESULT, {"job": checked_id(job_id, "job")})
    return None if found is None else str(found.body)


def cancel(database: Database, job_id: str, user: User) -> JobStatus:
    """A job that has ended stays as it is."""
    with database.writing() as session:
        job = job_with(session, job_id, lock=True)
        user.require_ownership(job.user, "cancel this job")
        if job.state not in ENDED:
            abandon(session, job, "cancelled")
        return status_of(job, job.user.name)


def abandon(session: Session, job: JobRow, state: JobState, problem: Problem | None = None) -> None:
    """End a locked job without a result."""
    job.state, job.finished_at = state, now()
    job.error = problem.model_dump_json() if problem else None
    void_chunks(session, job)
    log.info("job %s%s", state, f": {problem.message}" if problem else "", extra={"job": job.id})


def void_chunks(session: Session, job: JobRow) -> None:
    """Forget what a locked job's chunks gave. Whatever its running ones report later is turned away."""
    unfinished = (ChunkRow.job_number == job.number) & ChunkRow.state.in_(("pending", "running"))
    session.execute(update(ChunkRow).where(unfinished).values(state="dropped"))
    session.execute(delete(OutputRow).where(OutputRow.job_number == job.number))


def job_with(session: Session, job_id: str, *, lock: bool = False) -> JobRow:
    query = select(JobRow).where(JobRow.id == checked_id(job_id, "job"))
    job = session.scalar(query.with_for_update() if lock else query.options(joinedload(JobRow.user)))
    if job is None:
        raise missing(job_id, "job")
    return job


def lock_job(session: Session, job_number: int) -> JobRow | None:
    """Every transaction locks a job's row before its chunks. None if the job has been deleted."""
    return session.get(JobRow, job_number, with_for_update=True)


def tags_text(tags: Iterable[str]) -> str:
    return "".join(f"\n{tag}\n" for tag in dict.fromkeys(tags))


def status_of(job: JobRow | AnyRow, user: str) -> JobStatus:
    fraction = 1.0 if job.state == "done" else job.fraction_done
    return JobStatus.model_validate(
        {
            "id": job.id,
            "name": job.name,
            "tags": [tag for tag in job.tags.split("\n") if tag],
            "kind": job.kind,
            "summary": job.summary,
            "state": job.state,
            "progress": {"done": job.chunks_done, "total": job.chunks_total, "fraction": fraction},
            "seconds": job.seconds,
            "dataset": job.dataset_id,
            "user": user,
            "submitted_at": job.submitted_at,
            "finished_at": job.finished_at,
            "error": job.error and Problem.model_validate_json(job.error),
        }
    )
