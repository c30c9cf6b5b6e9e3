"""Answer a new job with the stored result of an equal one."""

import hashlib
import json

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from bootfit.schema.results import Provenance
from bootfit.schema.wire import Dataset
from bootfit_store.database import AnyRow, exclude_others
from bootfit_store.jobs import ADD_RESULT
from bootfit_store.tables import JobRow, ResultRow

_LAST_EQUAL = (
    select(JobRow.id, JobRow.number, ResultRow.layout, ResultRow.body)
    .join(ResultRow, JobRow.number == ResultRow.job_number)
    .where(JobRow.fingerprint == bindparam("fingerprint"), JobRow.version == bindparam("version"))
    .where(ResultRow.computed_by == ResultRow.job_number, ~ResultRow.pruned)
    .order_by(JobRow.number.desc())
    .limit(1)
)


def fingerprint(dataset: Dataset, spec_json: str) -> str:
    """File names count, since messages name them."""
    return hashlib.sha256(json.dumps([dataset.sha256, dataset.files, dataset.warnings, spec_json]).encode()).hexdigest()


def reusable_result(session: Session, fingerprint: str, version: str) -> AnyRow | None:
    """That of the last equal job of the same version, if it still has its replicas."""
    exclude_others(session, fingerprint)  # such as one that is removing that job
    return session.connection().execute(_LAST_EQUAL, {"fingerprint": fingerprint, "version": version}).first()


def reuse_result(session: Session, stored: AnyRow, job: AnyRow, dataset: Dataset, user: str) -> None:
    body = json.loads(stored.body)
    mine: dict[str, object] = {"job": job.id, "dataset": dataset.id, "stream": dataset.stream, "user": user}
    mine |= {"submitted_at": job.submitted_at, "finished_at": job.finished_at, "cached": True, "cached_from": stored.id}
    body["provenance"] = Provenance.model_validate(body["provenance"] | mine).model_dump(mode="json")
    result = {"job_number": job.number, "computed_by": stored.number, "layout": stored.layout, "body": json.dumps(body)}
    session.connection().execute(ADD_RESULT, result)
