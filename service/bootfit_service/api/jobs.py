"""/jobs"""

from typing import Any, Literal

from apiflask import APIBlueprint
from flask import Response, request, url_for
from pydantic import Field

from bootfit.schema.validation import Section
from bootfit.schema.wire import LONGEST_WAIT, JobFilter, JobPage, JobStatus, Method, ResultBody, Submission
from bootfit_service.api.backend import backend
from bootfit_service.api.downloads import BINARY, replicas_file
from bootfit_service.api.identity import current_user
from bootfit_service.api.requests import Paging, takes
from bootfit_service.api.results import require_done, result_json, wait_for_end
from bootfit_service.api.uploads import table_in
from bootfit_store import jobs, removal

_NO_RESULT = "The job has not finished, was cancelled, or failed; the error says which and why"
_DOWNLOAD: dict[int, Any] = {
    200: {"description": "The replicas", "content": BINARY | {"text/csv": {}}},
    409: _NO_RESULT,
}
_NOT_ACCEPTED: dict[int, Any] = {
    400: "The body is not JSON",
    409: "The idempotency key was used for another submission",
    413: "The body is too large",
    429: "The user has too many unfinished jobs",
}

routes = APIBlueprint("jobs", __name__)


class Listing(JobFilter, Paging):
    pass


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
@routes.doc(responses=_NOT_ACCEPTED)
def submit(given: Submission) -> tuple[JobStatus, dict[str, str]]:
    """Submit a job

    The spec is checked against the dataset's columns. Once it is accepted, the job is in the database.
    Sent again with the same `Idempotency-Key` header, it gives the same job.
    """
    job = backend().submit(given, current_user(), request.headers.get("Idempotency-Key"), table_in(given))
    return job, {"Location": url_for(".status", job_id=job.id)}


@routes.get("/jobs")
@takes(routes, Listing, "query")
@routes.output(JobPage)
@routes.doc(responses={404: "`after` names no job"})
def listed(given: Listing) -> JobPage:
    """List jobs, newest first"""
    return jobs.listed(backend().database, given, given.limit, given.after)


@routes.get("/jobs/<job_id>")
@takes(routes, Waiting, "query")
@routes.output(JobStatus)
def status(job_id: str, given: Waiting) -> JobStatus:
    """A job's state and progress"""
    wait_for_end(job_id, given.wait)
    return jobs.status(backend().database, job_id)


@routes.get("/jobs/<job_id>/result")
@takes(routes, Waiting, "query")
@routes.output(ResultBody)
@routes.doc(responses={409: _NO_RESULT})
def result(job_id: str, given: Waiting) -> Response:
    """A job's result"""
    wait_for_end(job_id, given.wait)
    return Response(result_json(job_id), mimetype="application/json")


@routes.get("/jobs/<job_id>/replicas")
@takes(routes, Download, "query")
@routes.doc(responses=_DOWNLOAD)
def replicas(job_id: str, given: Download) -> Response:
    """Download a job's replicas

    One array, or column, for each parameter or quantity. A replica that failed is NaN.
    """
    require_done(job_id)
    return replicas_file(job_id, given.method, given.format)


@routes.post("/jobs/<job_id>/cancel")
@routes.output(JobStatus)
@routes.doc(responses={403: "The job is another member's"})
def cancel(job_id: str) -> JobStatus:
    """Cancel a job

    A job that has ended stays as it is.
    """
    job = jobs.cancel(backend().database, job_id, current_user())
    backend().wakeups.announce_end(job.id)
    return job


@routes.delete("/jobs/<job_id>")
@routes.output({}, status_code=204)
@routes.doc(responses={403: "The job is another member's"})
def delete(job_id: str) -> str:
    """Delete a job, with its result and replicas"""
    removal.delete_job(backend().database, job_id, current_user())
    return ""
