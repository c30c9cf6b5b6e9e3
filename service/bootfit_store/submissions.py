"""Accept a job: check it, and commit it exactly once."""

import hashlib
import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from bootfit.schema.checks import check_spec
from bootfit.schema.limits import Limits
from bootfit.schema.refusal import Refused
from bootfit.schema.wire import Dataset, JobStatus, Submission
from bootfit_store import datasets, streams
from bootfit_store.accounts import User
from bootfit_store.database import CLOCK, Database, exclude_others
from bootfit_store.errors import Conflict, Missing, TooMany
from bootfit_store.jobs import PREPARE, UNFINISHED, status_of, tags_text
from bootfit_store.reuse import fingerprint, reuse_result
from bootfit_store.tables import ChunkRow, JobRow, now
from bootfit_store.versions import own_version

_LONGEST_SUMMARY = 48

log = logging.getLogger(__name__)


def submit(database: Database, given: Submission, user: User, limits: Limits, key: str | None = None) -> JobStatus:
    """The same submission with the same `key` gives the same job, however often it is sent."""
    key = hashlib.sha256(key.encode(errors="replace")).hexdigest() if key else None  # so any text will do
    with _blaming_the_dataset():
        dataset = dataset_named(database, given.dataset)
    spec_json = check_spec(given.spec, dataset.columns, limits).spec.model_dump_json()
    request = hashlib.sha256(given.model_dump_json().encode()).hexdigest()
    with database.writing() as session:
        exclude_others(session, f"jobs of {user.number}")
        if key and (earlier := _submitted_with(session, user, key)):
            if earlier.request_sha256 != request:
                raise Conflict(f"this idempotency key was used for another submission, job {earlier.id}")
            return status_of(earlier)
        _require_room(session, user, limits)
        with _blaming_the_dataset():
            datasets.require_values(stored := datasets.dataset_with(session, dataset.id, lock=True))
        stored.used_at = now()
        job = JobRow(
            id=secrets.token_hex(6),
            name=given.name,
            tags=tags_text(given.tags),
            kind=given.spec.kind,
            summary=_brief(given.spec.summary()),
            state="queued",
            version=own_version(),
            idempotency_key=key,
            request_sha256=request,
            dataset_id=dataset.id,
            user_number=user.number,
            served_at=CLOCK,
            spec=spec_json,
            fingerprint=fingerprint(dataset, spec_json),
        )
        session.add(job)
        session.flush()
        if not (given.cache and reuse_result(session, job, dataset, user.name)):
            session.add(ChunkRow(job_number=job.number, number=0, step=PREPARE))
        status = status_of(job)
    log.info("job accepted", extra={"job": status.id, "user": user.name})
    return status


def _brief(text: str) -> str:
    text = " ".join("".join(char if char.isprintable() else " " for char in text).split())
    return text if len(text) <= _LONGEST_SUMMARY else text[: _LONGEST_SUMMARY - 3] + "..."


def dataset_named(database: Database, name: str) -> Dataset:
    """After an @ comes a stream's name or, failing that, a dataset's id."""
    if not name.startswith("@"):
        return datasets.describe(database, name)
    try:
        return streams.snapshot(database, name[1:])
    except Missing as no_stream:
        with suppress(Missing):
            return datasets.describe(database, name[1:])
        raise no_stream


@contextmanager
def _blaming_the_dataset() -> Iterator[None]:
    try:
        yield
    except Missing as error:
        raise Refused(str(error), "dataset") from None


def _submitted_with(session: Session, user: User, key: str) -> JobRow | None:
    return session.scalar(select(JobRow).where(JobRow.user_number == user.number, JobRow.idempotency_key == key))


def _require_room(session: Session, user: User, limits: Limits) -> None:
    count = session.scalars(select(func.count()).where(UNFINISHED, JobRow.user_number == user.number)).one()
    if count >= limits.max_queued_jobs:
        raise TooMany(limits.exceeded("max_queued_jobs", f"you have {count:,} unfinished jobs"))
