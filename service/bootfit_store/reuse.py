"""Answer a new job with the stored result of an equal one."""

import hashlib
import json

from sqlalchemy import select
from sqlalchemy.orm import Session

from bootfit.schema.results import Provenance
from bootfit.schema.wire import Dataset
from bootfit_store.database import exclude_others
from bootfit_store.tables import JobRow, ResultRow, now


def fingerprint(dataset: Dataset, spec_json: str) -> str:
    """File names count, since messages name them."""
    return hashlib.sha256(json.dumps([dataset.sha256, dataset.files, dataset.warnings, spec_json]).encode()).hexdigest()


def reuse_result(session: Session, job: JobRow, dataset: Dataset, user: str) -> bool:
    """Finish the job with the result of the last equal one of the same version, if that still has its replicas."""
    exclude_others(session, job.fingerprint)  # such as one that is removing that job
    equal = (JobRow.fingerprint == job.fingerprint) & (JobRow.version == job.version) & ~ResultRow.pruned
    computed = select(ResultRow, JobRow.id).join(JobRow, JobRow.number == ResultRow.job_number)
    query = computed.where(equal, ResultRow.computed_by == ResultRow.job_number).order_by(JobRow.number.desc())
    if (found := session.execute(query.limit(1)).first()) is None:
        return False
    stored, original = found
    job.state, job.finished_at, job.chunks_done = "done", now(), job.chunks_total
    body = json.loads(stored.body)
    mine: dict[str, object] = {"job": job.id, "dataset": dataset.id, "stream": dataset.stream, "user": user}
    mine |= {"submitted_at": job.submitted_at, "finished_at": job.finished_at, "cached": True, "cached_from": original}
    body["provenance"] = Provenance.model_validate(body["provenance"] | mine).model_dump(mode="json")
    session.add(
        ResultRow(job_number=job.number, computed_by=stored.job_number, layout=stored.layout, body=json.dumps(body))
    )
    return True
