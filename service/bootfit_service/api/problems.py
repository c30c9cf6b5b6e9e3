"""Every error leaves the API in one shape: {"error": {"code", "message", "field"}}."""

import logging
from collections.abc import Mapping
from contextlib import suppress

from apiflask import APIFlask
from flask import Response, request
from sqlalchemy.exc import InterfaceError, OperationalError
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from bootfit.schema.refusal import Refused
from bootfit.schema.wire import ErrorBody, Problem
from bootfit_store.database import Missing
from bootfit_store.jobs import NotYours

_CODES = {400: "bad_request", 404: "not_found", 405: "method_not_allowed", 413: "too_large"}
_MOST_DRAINED_MEGABYTES = 32

log = logging.getLogger(__name__)


class Rejection(Exception):
    def __init__(self, status: int, problem: Problem, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(problem.message)
        self.status = status
        self.problem = problem
        self.headers = dict(headers or {})


def rejection(status: int, code: str, message: str, field: str | None = None) -> Rejection:
    # Messages quote what was sent, which need not be valid Unicode.
    return Rejection(status, Problem(code=code, message=message.encode(errors="replace").decode(), field=field))


def answer_errors_in_json(app: APIFlask) -> None:
    for kind in (Exception, HTTPException):
        app.register_error_handler(kind, _answer)


def _answer(error: Exception) -> Response:
    found = _as_rejection(error)
    _drain_body()
    body = ErrorBody(error=found.problem).model_dump_json()
    return Response(body, found.status, found.headers, mimetype="application/json")


def _drain_body() -> None:
    """gunicorn drops a connection, without saying so, if much of a request is left unread on it."""
    with suppress(OSError):
        for _ in range(_MOST_DRAINED_MEGABYTES):
            if not request.environ["wsgi.input"].read(1 << 20):
                return


def _as_rejection(error: Exception) -> Rejection:
    match error:
        case Rejection():
            return error
        case Refused():
            return rejection(422, "refused", error.message, error.field)
        case Missing():
            return rejection(404, "not_found", str(error))
        case NotYours():
            return rejection(403, "forbidden", str(error))
        case RequestEntityTooLarge():
            return rejection(413, "too_large", f"the request is over the limit of {request.max_content_length:,} bytes")
        case HTTPException(code=int(status)):
            found = rejection(status, _CODES.get(status, "bad_request"), error.description or error.name)
            found.headers = {name: value for name, value in error.get_headers() if name == "Allow"}
            return found
        case OperationalError() | InterfaceError():
            log.warning("the database is in trouble: %s", error.orig)
            return rejection(503, "unavailable", "the server cannot use its database just now; try again")
    log.error("%s %r failed", request.method, request.path, exc_info=error)
    return rejection(500, "internal", "bootfit met a fault of its own; the server's log has the details")
