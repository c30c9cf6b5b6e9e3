"""The pages of datasets and streams, and of workers."""

from apiflask import APIBlueprint
from flask import render_template, request

from bootfit_service.api.backend import backend
from bootfit_service.web.jobs import PAGE
from bootfit_store import datasets, streams
from bootfit_store.workers import workforce

routes = APIBlueprint("holdings", __name__, enable_openapi=False)


@routes.get("/data")
def data() -> str:
    return render_template(
        "data.html",
        streams=streams.listed(backend().database, PAGE, request.args.get("streams_after")),
        uploads=datasets.listed(backend().database, PAGE, request.args.get("after")),
    )


@routes.get("/workers")
def workers() -> str:
    return render_template("workers.html", force=workforce(backend().database))
