"""HTTP to the API: sent again while the server is away, with its errors turned into the client's exceptions.

Every request is safe to repeat. Uploads go by their content, and submissions and batches carry keys.
"""

import random
import ssl
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from email.utils import mktime_tz, parsedate_tz
from typing import Any, TypeVar
from urllib.parse import quote, urlsplit

import httpx
from pydantic import BaseModel, ValidationError

from bootfit import errors
from bootfit.collector import collector_paused
from bootfit.proxies import proxy_for
from bootfit.schema.wire import API_ROOT, FEATURES_HEADER, ErrorBody, Problem
from bootfit.settings import Server

USUAL_PATIENCE = 300.0

_FIRST_PATIENCE = 4.0  # with a server that has never answered, the address is more likely wrong
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 3.0
_AWAY = (502, 503, 504)
_BUSY = (408, 429)
_PIECE = 1 << 20
_BY_STATUS = {401: errors.NotAllowed, 403: errors.NotAllowed, 404: errors.NotFound}
_BY_CODE = {"not_finished": errors.NotFinished, "cancelled": errors.JobCancelled}

Answer = TypeVar("Answer", bound=BaseModel)
Sent = Callable[[int], None]


@dataclass(frozen=True)
class Request:
    """`progress` is told the bytes sent so far. `patience` stands in for the connection's."""

    verb: str
    path: str
    query: Mapping[str, Any] = field(default_factory=dict)
    content: bytes | None = None
    headers: Mapping[str, str] = field(default_factory=dict)
    progress: Sent | None = None
    patience: float | None = None
    answer_within: float = 300.0  # a large upload takes a while to store


def path_segment(text: str) -> str:
    """An id or a name as one part of a URL, whatever it holds."""
    return quote(text, safe="", errors="replace").replace(".", "%2E") or "-"


class Connection:
    def __init__(self, server: Server, patience: float = USUAL_PATIENCE) -> None:
        self.server = server
        self.url = server.url
        self.patience = patience
        self.has_answered = False
        self.features: list[str] = []  # as its last answer listed them
        token = (server.token or "").strip()
        if not (token.isascii() and token.isprintable()):
            raise errors.NotAllowed("the token holds characters that no token has; copy it again")
        try:
            address = urlsplit(server.url)
            if address.scheme not in ("http", "https") or not address.hostname:
                raise ValueError("it should begin with http:// or https://")
            self._proxy = proxy_for(address)
            self._http = httpx.Client(
                base_url=server.url + API_ROOT,
                headers={"Authorization": f"Bearer {token}"} if token else {},
                trust_env=False,
                proxy=self._proxy.url if self._proxy else None,
                verify=_certificates(address.scheme),
            )
        except (ValueError, httpx.InvalidURL) as error:
            raise errors.Unreachable(f"{server.url!r} is not a server's address: {error}") from None

    def close(self) -> None:
        self._http.close()

    def get(self, model: type[Answer], path: str, **query: Any) -> Answer:
        return self.ask(model, Request("GET", path, query))

    def ask(self, model: type[Answer], request: Request) -> Answer:
        content = self.fetch(request)
        try:
            with collector_paused():
                return model.model_validate_json(content)
        except ValidationError:
            raise errors.ServerError(f"{self.url} did not answer as a bootfit server of this version does") from None

    def fetch(self, request: Request) -> bytes:
        began, pause = None, _FIRST_PAUSE
        while True:
            try:
                return self._once(request)
            except errors.NotFound:
                if began and request.verb == "DELETE":  # it was the reply that got lost
                    return b""
                raise
            except errors.Unreachable as error:
                began = began or time.monotonic()
                if (left := began + self._patience_for(request) - time.monotonic()) <= (asked := error.retry_after):
                    raise
            # At random, so that a hundred clients do not all come back at once.
            time.sleep(min(left, asked + pause * random.SystemRandom().uniform(0.5, 1)))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _patience_for(self, request: Request) -> float:
        if request.patience is not None:
            return request.patience
        return self.patience if self.has_answered else min(self.patience, _FIRST_PATIENCE)

    def _once(self, request: Request) -> bytes:
        content = request.content or b""
        try:
            response = self._http.request(
                request.verb,
                request.path,
                params={name: value for name, value in request.query.items() if value is not None},
                content=_in_pieces(content, request.progress) if len(content) > _PIECE else request.content,
                headers={**request.headers, "Content-Length": str(len(content))} if content else None,
                timeout=httpx.Timeout(request.answer_within, connect=10),
            )
        except httpx.HTTPError as error:
            cause = str(error) or type(error).__name__
            raise errors.Unreachable(f"cannot reach {self.url}: {cause}{self._by_proxy}") from None
        status, retry_after = response.status_code, _seconds_in(response.headers.get("Retry-After", ""))
        self.has_answered |= status not in _AWAY or retry_after is not None
        self.features = response.headers.get_list(FEATURES_HEADER, split_commas=True)
        if response.is_success:
            return response.content
        try:
            problem = ErrorBody.model_validate_json(response.content).error
        except ValidationError:  # from a proxy
            hint = "; a proxy in front of the server allows no upload of this size" * (status == 413) + self._by_proxy
            problem = Problem(code="", message=f"{self.url} answered {status} {response.reason_phrase}{hint}")
        # bootfit's own 429 is a full queue, which may stay so for hours.
        if status in _AWAY or (status in _BUSY and (retry_after is not None or not problem.code)):
            asked = f"; it asks to be left alone for {retry_after:.0f} s" if retry_after else ""
            away = errors.Unreachable(problem.message + asked)
            away.retry_after = retry_after or 0.0
            raise away
        raise self._exception(status, problem)

    @property
    def _by_proxy(self) -> str:
        return f" ({self._proxy.advice})" if self._proxy else ""

    def _exception(self, status: int, problem: Problem) -> errors.BootfitError:
        if not problem.code:
            return errors.ServerError(problem.message)
        if status in (400, 413, 422, 429) or problem.code == "conflict":
            return errors.Refused(problem.message, problem.field)
        if status == 409:  # the job has no result
            if problem.code == "refused":
                return errors.DataRefused(problem.message, problem.field)
            return _BY_CODE.get(problem.code, errors.JobFailed)(problem.message)
        if status == 401:
            return errors.NotAllowed(
                f"{self.url} needs a valid token; run `bootfit login {self.url}`, or set BOOTFIT_TOKEN"
            )
        return _BY_STATUS.get(status, errors.ServerError)(problem.message)


def _seconds_in(retry_after: str) -> float | None:
    """The header holds seconds, or a date."""
    if retry_after.isascii() and retry_after.isdigit():
        return float(retry_after)
    date = parsedate_tz(retry_after)
    with suppress(ValueError, OverflowError):
        return date and max(0.0, mktime_tz(date) - time.time())
    return None


def _certificates(scheme: str) -> ssl.SSLContext:
    """The usual ones, or those in SSL_CERT_FILE. They are slow to load, and plain HTTP has no use for them."""
    return httpx.create_ssl_context() if scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def _in_pieces(content: bytes, progress: Sent | None) -> Iterator[bytes]:
    for first in range(0, len(content), _PIECE):
        yield content[first : first + _PIECE]
        if progress:
            progress(min(first + _PIECE, len(content)))
