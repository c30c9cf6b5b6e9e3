"""The form that takes a whole spec, and in which any job is edited and run again."""

import secrets
from contextlib import suppress
from typing import Any

from apiflask import APIBlueprint
from flask import redirect, render_template, request, url_for
from werkzeug import Response

from bootfit.schema.refusal import Refused
from bootfit.schema.validation import validated
from bootfit.schema.wire import Submission
from bootfit.shorthand import comma_separated
from bootfit.tables import ReadOptions
from bootfit.tables.formats import examine_file
from bootfit.tables.stacking import stacked
from bootfit_service.api.backend import backend
from bootfit_service.api.identity import current_user
from bootfit_service.web.new_job import run
from bootfit_service.web.spec_text import as_toml, keys_in, line_of
from bootfit_store import datasets, jobs, submissions
from bootfit_store.errors import Missing, TooMany

_PLACES_OUTSIDE = {"dataset": "file", "name": "name", "tags": "tags"}  # mistakes that are not in the spec's text
_LINES_AROUND = 2

routes = APIBlueprint("whole_spec", __name__, enable_openapi=False)


@routes.get("/jobs/<job_id>/edit")
def edit(job_id: str) -> str:
    job = jobs.status(backend().database, job_id)
    typed = {
        "spec": as_toml(jobs.spec_of(backend().database, job_id)),
        "dataset": job.dataset,
        "name": job.name or "",
        "tags": ", ".join(job.tags),
        "edited": job.id,
    }
    return _page(typed, Refused(job.error.message, job.error.field) if job.error else None)


@routes.route("/new/spec", methods=["GET", "POST"])
def new() -> Response | str | tuple[str, int]:
    if request.method != "POST":
        return _page({"spec": "", "dataset": request.args.get("dataset", "")}, None)
    typed = {"spec": "", "dataset": "", "key": ""} | request.form.to_dict()
    try:
        return redirect(url_for("web.jobs.job", job_id=run(_submission(typed), typed["key"])), 303)
    except Refused as refusal:
        return _page(typed, refusal), 422
    except TooMany as error:
        return _page(typed, Refused(str(error))), 422


def _submission(typed: dict[str, str]) -> Submission:
    """Files are stored even if the spec is then refused, so that they need not be chosen again."""
    try:
        keys = keys_in(typed["spec"])
        options = validated(ReadOptions, keys.get("read", {}), "read")
    except Refused:
        with suppress(Refused):
            _store_files(typed, ReadOptions())
        raise
    _store_files(typed, options)
    data = keys.pop("data", None)
    # No path in a spec is ever opened here, since it would be one of the server's.
    if isinstance(data, str) and data.startswith("@") and not typed.get("read_as"):
        typed["dataset"] = data
    elif not typed["dataset"]:
        raise Refused('choose the files here, or name data on the server in the spec, as in data = "@name"', "dataset")
    elif keys.get("read") and typed.get("read_as") != options.model_dump_json():
        raise Refused("choose the files again, so that they are read as `read` says, or remove that key", "read")
    labels = {"name": typed.get("name", "").strip(), "tags": comma_separated(typed.get("tags", ""))}
    given = {key: value or keys.get(key) for key, value in labels.items() if value or key in keys}
    spec = {key: value for key, value in keys.items() if key not in ("read", "name", "tags")}
    return validated(Submission, given | {"dataset": typed["dataset"], "spec": spec})


def _store_files(typed: dict[str, str], options: ReadOptions) -> None:
    if not (files := [file for file in request.files.getlist("file") if file.filename]):
        return
    typed |= {"dataset": "", "read_as": ""}
    names = [str(file.filename) for file in files]
    try:
        tables = [examine_file(file.stream, str(file.filename), options, backend().settings).table for file in files]
        table = stacked(tables, names, differing=True)
    except Refused as refusal:
        raise Refused(
            refusal.message, refusal.field if (refusal.field or "").startswith("read") else "dataset"
        ) from None
    typed["dataset"] = datasets.save(backend().database, table, current_user()).id
    typed["read_as"] = options.model_dump_json()


def _page(typed: dict[str, str], refusal: Refused | None) -> str:
    typed["key"] = typed.get("key") or secrets.token_hex(16)
    shown: dict[str, Any] = {"dataset": None, "mistakes": {}, "line": None}
    with suppress(Missing):
        shown["dataset"] = typed["dataset"] and submissions.dataset_named(backend().database, typed["dataset"])
    if refusal:
        place = _PLACES_OUTSIDE.get((refusal.field or "").partition("[")[0], "spec")
        shown["mistakes"] = {place: str(refusal) if place == "spec" else refusal.message}
        if place == "spec" and (line := line_of(refusal, typed["spec"])):
            numbered = list(enumerate(typed["spec"].splitlines(), 1))
            shown |= {"line": line, "excerpt": numbered[max(0, line - 1 - _LINES_AROUND) : line + _LINES_AROUND]}
    return render_template("spec.html", typed=typed, **shown)
