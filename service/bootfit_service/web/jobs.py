"""The list of jobs, and a job's page."""

import re
import secrets
from functools import partial
from typing import get_args

from apiflask import APIBlueprint
from flask import Response as Download
from flask import abort, redirect, render_template, request, url_for
from werkzeug import Response

from bootfit.bundles import zipped_bundle
from bootfit.report.markup import report_body
from bootfit.report.page import report_page
from bootfit.report.pdf import report_pdf
from bootfit.report.plots.wording import Wording
from bootfit.report.provenance import spec_text
from bootfit.schema.validation import validated
from bootfit.schema.wire import ENDED, JobFilter, JobState, Kind, Method, Submission
from bootfit_service.api.backend import backend
from bootfit_service.api.downloads import attachment, replicas_file
from bootfit_service.api.identity import current_user
from bootfit_service.api.results import require_done
from bootfit_service.web import plots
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
        report=report_body(plots.shown_of(job_id).result, partial(_under_the_tables, job_id))
        if status.state == "done"
        else None,
        methods=[method for method in get_args(Method) if spec.get(method)],
        key=secrets.token_hex(16),
    )


@routes.get("/jobs/<job_id>/<name>")
def download(job_id: str, name: str) -> Response:
    stem, _, suffix = name.partition(".")
    require_done(job_id)
    if plot := re.fullmatch(r"plot-([0-9]{1,9})", stem):
        return plots.picture(job_id, int(plot[1]), suffix)
    if stem in get_args(Method) and suffix in ("npz", "csv"):
        return replicas_file(
            job_id, "bootstrap" if stem == "bootstrap" else "simulate", "npz" if suffix == "npz" else "csv"
        )
    result, step = plots.shown_of(job_id).result, request.args.get("step")
    content: str | bytes
    match name:
        case "result.json":
            content = result.model_dump_json(indent=2)
        case "table.csv":
            content = result.to_csv(step=step)
        case "table.tex":
            content = result.to_latex(step=step)
        case "report.html":
            content = report_page(result, jobs.status(backend().database, job_id).name)
        case "report.pdf":
            content = report_pdf(result, jobs.status(backend().database, job_id).name, Wording())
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


def _under_the_tables(job_id: str, step: str | None) -> str:
    links = "" if step is None else render_template("step_downloads.html", job_id=job_id, step=step)
    return links + plots.gallery(job_id, step)
