"""The web pages."""

from datetime import datetime

from apiflask import APIBlueprint
from flask import Flask, Response, render_template, request

from bootfit.report.markup import stylesheet
from bootfit.schema.refusal import listing
from bootfit_service.api.problems import as_rejection, drain_body
from bootfit_service.web import datasets, jobs, new_job, sessions, whole_spec, workers

_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
_SWAGGER_POLICY = f"{_POLICY}; script-src 'self' 'unsafe-inline'; style-src 'self' 'unsafe-inline'"


def add_pages(app: Flask) -> None:
    web = APIBlueprint("web", __name__, enable_openapi=False, template_folder="templates", static_folder="static")
    web.before_request(sessions.require_session)
    web.register_error_handler(Exception, _error_page)
    web.add_url_rule("/static/report.css", "stylesheet", lambda: Response(stylesheet(), mimetype="text/css"))
    for part in (sessions, jobs, new_job, whole_spec, datasets, workers):
        web.register_blueprint(part.routes)
    app.register_blueprint(web)
    app.after_request(_secured)
    app.jinja_env.globals["csrf_token"] = sessions.csrf_token
    app.jinja_env.filters |= {"moment": _moment, "listing": listing, "thousands": "{:,}".format}


def _error_page(error: Exception) -> tuple[str, int]:
    found = as_rejection(error)
    drain_body()
    return render_template("error.html", problem=found.problem), found.status


def _secured(response: Response) -> Response:
    headers = response.headers
    headers.setdefault("Content-Security-Policy", _SWAGGER_POLICY if request.blueprint == "swagger_ui" else _POLICY)
    headers["X-Content-Type-Options"] = "nosniff"
    headers["Referrer-Policy"] = "same-origin"
    headers.setdefault("Cache-Control", "no-store")
    return response


def _moment(when: datetime) -> str:
    return f"{when:%Y-%m-%d %H:%M} UTC"
