"""The list of jobs, and a job's page."""

import secrets
from functools import lru_cache
from typing import get_args

from apiflask import APIBlueprint
from flask import Response as Download
from flask import abort, redirect, render_template, request, url_for
from werkzeug import Response

from bootfit.bundles import zipped_bundle
from bootfit.report.page import report_body, report_page, spec_text
from bootfit.results import AnyResult, Result
from bootfit.schema.validation import validated
from bootfit.schema.wire import ENDED, JobFilter, JobState, Kind, Method, Submission
from bootfit_service.api.backend import backend
from bootfit_service.api.downloads import attachment, replicas_file
from bootfit_service.api.identity import current_user
from bootfit_service.api.results import require_done, result_json
from bootfit_store import datasets, jobs

PAGE = 50

routes = APIBlueprint("jobs", __name__, enable_openapi=False)


@routes.get("/")
def listed() -> str:
    given = {name: value for name, value in request.args.items() if value and name in JobFilter.model_fields}
    page = jobs.listed(backend().database, validated(JobFilter, given), PAGE, request.args.get("after"))
    return render_template("jobs.html", page=page, given=given, states=get_args(JobState), kinds=get_args(Kind))


@routes.get("/jobs/<job_id>")
def job(job_id: str) -> str:
    status = jobs.status(backend().database, job_id)
    spec = jobs.spec_of(backend().database, job_id)
    return render_template(
        "job.html",
        job=status,
        spec=spec_text(spec),
        ended=status.state in ENDED,
        report=_report_of(job_id) if status.state == "done" else None,
        methods=[method for method in get_args(Method) if spec.get(method)],
        key=secrets.token_hex(16),
    )


@routes.get("/jobs/<job_id>/<name>")
def download(job_id: str, name: str) -> Response:
    stem, _, suffix = name.partition(".")
    if stem in get_args(Method) and suffix in ("npz", "csv"):
        require_done(job_id)
        return replicas_file(
            job_id, "bootstrap" if stem == "bootstrap" else "simulate", "npz" if suffix == "npz" else "csv"
        )
    result = _result_of(job_id)
    content: str | bytes
    match name:
        case "result.json":
            content = result.model_dump_json(indent=2)
        case "table.csv":
            content = result.to_csv()
        case "table.tex":
            content = result.to_latex()
        case "report.html":
            content = report_page(result, jobs.status(backend().database, job_id).name)
        case "bundle.zip":
            content = zipped_bundle(result, datasets.load(backend().database, result.provenance.dataset))
        case _:
            abort(404)
    return attachment(Download(content, mimetype="application/octet-stream"), f"bootfit-{job_id}.{suffix}")


@routes.post("/jobs/<job_id>/cancel")
def cancel(job_id: str) -> Response:
    jobs.cancel(backend().database, job_id, current_user())
    return redirect(url_for(".job", job_id=job_id), 303)


@routes.post("/jobs/<job_id>/rerun")
def rerun(job_id: str) -> Response:
    old = jobs.status(backend().database, job_id)
    keys = {"dataset": old.dataset, "name": old.name, "tags": old.tags, "cache": False}
    submission = validated(Submission, keys | {"spec": jobs.spec_of(backend().database, job_id)})
    new = backend().submit(submission, current_user(), request.form.get("key"))
    return redirect(url_for(".job", job_id=new.id), 303)


def _result_of(job_id: str) -> Result:
    return AnyResult.model_validate_json(result_json(job_id)).root


@lru_cache(maxsize=32)
def _report_of(job_id: str) -> str:
    """A result never changes, and its plots take a second or two."""
    return report_body(_result_of(job_id))
