"""Every error leaves the API in one shape: {"error": {"code", "message", "field"}}."""

import logging
import time
from collections.abc import Mapping
from contextlib import suppress

from apiflask import APIFlask
from flask import Response, after_this_request, request
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from bootfit.schema.refusal import Refused
from bootfit.schema.wire import ErrorBody, Problem
from bootfit_service.api.backend import backend
from bootfit_store.errors import TROUBLE, Conflict, Missing, NotYours, TooMany, cause_of, has_no_room, problem_of

_CODES = {400: "bad_request", 404: "not_found", 405: "method_not_allowed", 413: "too_large"}
_STORAGE_STATUSES = {"disk_full": 507, "unavailable": 503, "database_error": 500}
_LONGEST_DRAIN = 10.0  # seconds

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
    found = as_rejection(error)
    drain_body()
    body = ErrorBody(error=found.problem).model_dump_json()
    return Response(body, found.status, found.headers, mimetype="application/json")


def drain_body() -> None:
    """Read the rest of the request, once the answer has gone out.

    gunicorn drops a connection if much of a request is left unread on it. A proxy that is still sending would then
    report 502 in place of the answer, and the client would send everything again.
    """
    body = request.environ["wsgi.input"]

    def drain() -> None:
        deadline = time.monotonic() + _LONGEST_DRAIN
        with suppress(OSError):
            while body.read(1 << 16) and time.monotonic() < deadline:
                pass

    @after_this_request
    def afterwards(response: Response) -> Response:
        response.call_on_close(drain)
        return response


def as_rejection(error: Exception) -> Rejection:
    match error:
        case Rejection():
            return error
        case Refused():
            return rejection(422, "refused", error.message, error.field)
        case Missing():
            return rejection(404, "not_found", str(error))
        case NotYours():
            return rejection(403, "forbidden", str(error))
        case Conflict():
            return rejection(409, "conflict", str(error))
        case TooMany():
            return rejection(429, "too_many", str(error))
        case RequestEntityTooLarge():
            most = request.max_content_length
            setting = " (BOOTFIT_MAX_UPLOAD_BYTES)" * (most == backend().settings.max_upload_bytes)
            return rejection(413, "too_large", f"the request is too large; the limit is {most:,} bytes{setting}")
        case MemoryError():
            return rejection(413, "too_large", "the server has too little memory for this request")
        case HTTPException(code=int(status)):
            found = rejection(status, _CODES.get(status, "bad_request"), error.description or error.name)
            found.headers = {name: value for name, value in error.get_headers() if name == "Allow"}
            return found
    if isinstance(error, TROUBLE) or has_no_room(error):
        log.warning("storage is in trouble: %s", cause_of(error))
        problem = problem_of(error)
        return Rejection(_STORAGE_STATUSES[problem.code], problem)
    log.error("%s %r failed", request.method, request.path, exc_info=error)
    return rejection(500, "internal", "bootfit met a fault of its own; the server's log has the details")
