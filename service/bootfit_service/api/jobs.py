"""/jobs"""

import time
from typing import Any, Literal

from apiflask import APIBlueprint
from flask import Response, url_for
from pydantic import Field

from bootfit.schema.checks import check_spec
from bootfit.schema.refusal import Refused
from bootfit.schema.validation import Section
from bootfit.schema.wire import (
    LONGEST_WAIT,
    JobPage,
    JobState,
    JobStatus,
    Method,
    ResultBody,
    Submission,
)
from bootfit_service.api.backend import backend
from bootfit_service.api.downloads import as_csv, as_npz
from bootfit_service.api.identity import current_user
from bootfit_service.api.problems import Rejection, rejection
from bootfit_service.api.requests import Paging, takes
from bootfit_store import datasets, jobs
from bootfit_store.database import Missing
from bootfit_store.outputs import replicas_of

_NO_RESULT = "The job has not finished, was cancelled, or failed; the error says which and why"
_FILES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}, "text/csv": {}}
_DOWNLOAD: dict[int, Any] = {200: {"description": "The replicas", "content": _FILES}, 409: _NO_RESULT}

routes = APIBlueprint("jobs", __name__)


class JobFilter(Paging):
    state: JobState | None = None


class Waiting(Section):
    wait: float = Field(
        default=0, ge=0, description=f"Seconds to wait for the job to end; at most {LONGEST_WAIT:g} count"
    )


class Download(Section):
    method: Method | None = Field(default=None, description="Left out: the bootstrap's, if there are any")
    format: Literal["npz", "csv"] = "npz"


@routes.post("/jobs")
@takes(routes, Submission, "json")
@routes.output(JobStatus, status_code=202)
@routes.doc(responses={400: "The body is not JSON", 413: "The body is too large"})
def submit(given: Submission) -> tuple[JobStatus, dict[str, str]]:
    """Submit a job

    The spec is checked against the dataset's columns. Once it is accepted, the job is in the database.
    """
    try:
        dataset = datasets.describe(backend().database, given.dataset)
    except Missing as error:
        raise Refused(str(error), "dataset") from None
    spec = check_spec(given.spec, dataset.columns).spec
    job = jobs.submit(backend().database, spec, dataset, current_user(), cache=given.cache)
    if job.state == "queued":
        backend().wakeups.send()
    return job, {"Location": url_for(".status", job_id=job.id)}


@routes.get("/jobs")
@takes(routes, JobFilter, "query")
@routes.output(JobPage)
@routes.doc(responses={404: "`after` names no job"})
def listed(given: JobFilter) -> JobPage:
    """List jobs, newest first"""
    return jobs.listed(backend().database, given.state, given.limit, given.after)


@routes.get("/jobs/<job_id>")
@takes(routes, Waiting, "query")
@routes.output(JobStatus)
def status(job_id: str, given: Waiting) -> JobStatus:
    """A job's state and progress"""
    _wait_for_end(job_id, given.wait)
    return jobs.status(backend().database, job_id)


@routes.get("/jobs/<job_id>/result")
@takes(routes, Waiting, "query")
@routes.output(ResultBody)
@routes.doc(responses={409: _NO_RESULT})
def result(job_id: str, given: Waiting) -> Response:
    """A job's result"""
    _wait_for_end(job_id, given.wait)
    _require_done(job_id)
    return Response(jobs.result_json(backend().database, job_id), mimetype="application/json")


@routes.get("/jobs/<job_id>/replicas")
@takes(routes, Download, "query")
@routes.doc(responses=_DOWNLOAD)
def replicas(job_id: str, given: Download) -> Response:
    """Download a job's replicas

    One array, or column, for each parameter or quantity. A replica that failed is NaN.
    """
    _require_done(job_id)
    methods = (given.method,) if given.method else ("bootstrap", "simulate")
    found = replicas_of(backend().database, job_id, methods)
    if found is None:
        raise Missing(f"job {job_id} has no replicas, since its spec has no `{'` or `'.join(methods)}`")
    response = as_npz(found) if given.format == "npz" else as_csv(found)
    response.headers.set("Content-Disposition", "attachment", filename=f"{job_id}.{given.format}")
    return response


@routes.post("/jobs/<job_id>/cancel")
@routes.output(JobStatus)
@routes.doc(responses={403: "The job is another member's"})
def cancel(job_id: str) -> JobStatus:
    """Cancel a job

    A job that has ended stays as it is.
    """
    return jobs.cancel(backend().database, job_id, current_user())


def _wait_for_end(job_id: str, seconds: float) -> None:
    """Returns at once if too many are waiting; the client then asks again."""
    if not seconds or not backend().waiting_room.acquire(blocking=False):
        return
    try:
        began = time.monotonic()
        while not jobs.has_ended(backend().database, job_id):
            waited = time.monotonic() - began
            if (left := min(seconds, LONGEST_WAIT) - waited) <= 0:
                return
            time.sleep(min(0.003 + waited / 25, 0.25, left))
    finally:
        backend().waiting_room.release()


def _require_done(job_id: str) -> None:
    job = jobs.status(backend().database, job_id)
    if job.error:
        raise Rejection(409, job.error)
    if job.state == "cancelled":
        raise rejection(409, "cancelled", f"job {job.id} was cancelled")
    if job.state != "done":
        raise rejection(409, "not_finished", f"job {job.id} is {job.state}; ask again, with `wait`")
