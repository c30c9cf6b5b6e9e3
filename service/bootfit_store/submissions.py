"""Accept a job: check it, and commit it exactly once."""

import hashlib
import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlalchemy import bindparam, func, insert, select

from bootfit.schema.limits import Limits
from bootfit.schema.refusal import Refused
from bootfit.schema.table import Table
from bootfit.schema.wire import Dataset, JobStatus, Submission
from bootfit_store import datasets, streams
from bootfit_store.accounts import User
from bootfit_store.checked_specs import checked_spec
from bootfit_store.database import CLOCK, Database, exclude_others
from bootfit_store.errors import Conflict, Missing, TooMany
from bootfit_store.jobs import ADD_CHUNK, PREPARE, STATUS_COLUMNS, UNFINISHED, status_of, tags_text
from bootfit_store.reuse import fingerprint, reusable_result, reuse_result
from bootfit_store.tables import JobRow, now
from bootfit_store.versions import own_version

_LONGEST_SUMMARY = 48
_THEIRS = JobRow.user_number == bindparam("user")
_SUBMITTED_WITH = select(*STATUS_COLUMNS).where(_THEIRS, JobRow.idempotency_key == bindparam("key"))
_UNFINISHED_JOBS = select(func.count()).where(_THEIRS, UNFINISHED)
_ADD_JOB = insert(JobRow).values(served_at=CLOCK).returning(*STATUS_COLUMNS)

log = logging.getLogger(__name__)


def submit(
    database: Database,
    given: Submission,
    user: User,
    limits: Limits,
    key: str | None = None,
    table: Table | None = None,
) -> JobStatus:
    """The same submission with the same `key` gives the same job, however often it is sent.

    A `table` that came with the submission is saved as its dataset, in the same transaction.
    """
    key = hashlib.sha256(key.encode(errors="replace")).hexdigest() if key else None  # so any text will do
    with _blaming_the_dataset():
        source = table or dataset_named(database, given.dataset)
    headings = source.headings if isinstance(source, Table) else source.columns
    spec_json = checked_spec(given.spec.model_dump_json(), headings, limits, given.spec).spec.model_dump_json()
    with database.writing() as session:
        run = session.connection().execute
        exclude_others(session, f"jobs of {user.number}")
        dataset = datasets.save_in(session, source, user) if isinstance(source, Table) else source
        asked = given.model_copy(update={"dataset": given.dataset or dataset.id}).model_dump_json(exclude={"upload"})
        request = hashlib.sha256(asked.encode()).hexdigest()
        if key and (earlier := run(_SUBMITTED_WITH, {"user": user.number, "key": key}).first()):
            if earlier.request_sha256 != request:
                raise Conflict(f"this idempotency key was used for another submission, job {earlier.id}")
            return status_of(earlier, user.name)
        if (count := run(_UNFINISHED_JOBS, {"user": user.number}).scalar_one()) >= limits.max_queued_jobs:
            raise TooMany(limits.exceeded("max_queued_jobs", f"you have {count:,} unfinished jobs"))
        if table is None:
            with _blaming_the_dataset():
                datasets.mark_used(session, dataset.id)
        same = fingerprint(dataset, spec_json)
        stored = reusable_result(session, same, own_version()) if given.cache else None
        moment = now()
        row = {
            "id": secrets.token_hex(6),
            "name": given.name,
            "tags": tags_text(given.tags),
            "kind": given.spec.kind,
            "summary": _brief(given.spec.summary()),
            "version": own_version(),
            "idempotency_key": key,
            "request_sha256": request,
            "dataset_id": dataset.id,
            "user_number": user.number,
            "spec": spec_json,
            "fingerprint": same,
            "submitted_at": moment,
        }
        state = {"state": "done", "finished_at": moment, "chunks_done": 1} if stored else {"state": "queued"}
        job = run(_ADD_JOB, row | state).one()
        if stored:
            reuse_result(session, stored, job, dataset, user.name)
        else:
            run(ADD_CHUNK, {"job_number": job.number, "number": 0, "step": PREPARE})
    log.info("job accepted", extra={"job": job.id, "user": user.name})
    return status_of(job, user.name)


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
