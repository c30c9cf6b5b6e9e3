"""The page of workers."""

from apiflask import APIBlueprint
from flask import render_template

from bootfit_service.api.backend import backend
from bootfit_store.workers import workforce

routes = APIBlueprint("workers", __name__, enable_openapi=False)


@routes.get("/workers")
def listed() -> str:
    return render_template("workers.html", workforce=workforce(backend().database))
