"""The form: a file is read and shown, and then a job is made of it."""

import hashlib
import secrets
from typing import Any

from apiflask import APIBlueprint
from flask import redirect, render_template, request, url_for
from werkzeug import Response

from bootfit.report.preview import TITLES, column_rows
from bootfit.schema.refusal import Refused
from bootfit.schema.wire import Dataset, Submission
from bootfit.shorthand import column_name, usual_roles
from bootfit.tables.formats import examine_file
from bootfit_service.api.backend import backend
from bootfit_service.api.identity import current_user
from bootfit_service.api.results import wait_for_end
from bootfit_service.web import form
from bootfit_store import datasets, jobs, removal, submissions
from bootfit_store.errors import TooMany

_MOST_CELLS_SHOWN = 5_000_000
_PATIENCE = 3.0  # seconds, for the refusals that only a worker can make

routes = APIBlueprint("new_job", __name__, enable_openapi=False)


@routes.route("/new", methods=["GET", "POST"])
def new() -> Response | tuple[str, int]:
    typed = request.form.to_dict() or form.DEFAULTS | {"dataset": request.args.get("dataset", "")}
    typed.setdefault("key", secrets.token_hex(16))
    mistakes = {}
    try:
        if (file := request.files.get("file")) and file.filename:
            typed["dataset"] = ""
            found = examine_file(file.stream, file.filename, form.read_options(typed), backend().settings)
            typed["dataset"] = datasets.save(backend().database, found.table, current_user()).id
            typed["reading"] = "; ".join([found.place, *found.notes])
        elif typed.get("action") == "read":
            raise Refused("choose a file first", "file")
        if typed.get("action") == "run":
            return redirect(url_for("web.jobs.job", job_id=run(form.submission_of(typed), typed["key"])), 303)
    except Refused as refusal:
        mistakes[form.field_of(refusal.field, typed.get("kind"))] = refusal.message
    except TooMany as error:
        mistakes[""] = str(error)
    dataset = submissions.dataset_named(backend().database, typed["dataset"]) if typed.get("dataset") else None
    shown = _described(dataset, typed) if dataset else {"typed": typed}
    return render_template("new.html", dataset=dataset, mistakes=mistakes, form=form, **shown), 422 if mistakes else 200


def run(submission: Submission, form_key: str) -> str:
    """Gives the job's id. A job that is refused at once is not kept, since its form comes back with the mistake."""
    # A double click makes one job, and going back to change something makes another.
    key = form_key + hashlib.sha256(submission.model_dump_json().encode()).hexdigest()
    job_id = backend().submit(submission, current_user(), key).id
    wait_for_end(job_id, _PATIENCE)
    if (error := jobs.status(backend().database, job_id).error) and error.code == "refused":
        removal.delete_job(backend().database, job_id, current_user())
        raise Refused(error.message, error.field)
    return job_id


def _described(dataset: Dataset, typed: dict[str, str]) -> dict[str, Any]:
    """A choice that this dataset has no column for goes back to the usual one."""
    headings = dataset.columns
    columns = {column_name(headings, place): heading for place, heading in enumerate(headings)}
    usual = {"sigma": form.SCATTER} | usual_roles(headings)
    choices = {role: name for role, name in usual.items() if typed.get(role) not in (*columns, form.RAW, form.SCATTER)}
    if dataset.rows * len(headings) <= _MOST_CELLS_SHOWN and not dataset.removed_at:
        titles, rows = TITLES, column_rows(datasets.load(backend().database, dataset.id))
    else:
        titles, rows = TITLES[:3], [[f"c{place}", one.name, one.kind] for place, one in enumerate(headings, 1)]
    return {"typed": typed | choices, "columns": columns, "titles": titles, "rows": rows}
