"""The page of datasets and streams."""

from apiflask import APIBlueprint
from flask import render_template, request

from bootfit_service.api.backend import backend
from bootfit_service.web.jobs import PAGE
from bootfit_store import datasets, streams

routes = APIBlueprint("datasets", __name__, enable_openapi=False)


@routes.get("/data")
def listed() -> str:
    return render_template(
        "data.html",
        streams=streams.listed(backend().database, PAGE, request.args.get("streams_after")),
        uploads=datasets.listed(backend().database, PAGE, request.args.get("after")),
    )
