"""HTTP to the API, with its errors turned into the client's exceptions."""

from typing import Any, TypeVar
from urllib.parse import urlsplit

import httpx
from pydantic import BaseModel, ValidationError

from bootfit import errors
from bootfit.schema.wire import API_ROOT, LONGEST_WAIT, ErrorBody, Problem
from bootfit.settings import Server

_TIMEOUT = httpx.Timeout(LONGEST_WAIT + 270, connect=10)  # a large upload takes a while to store
_BY_STATUS = {401: errors.NotAllowed, 403: errors.NotAllowed, 404: errors.NotFound}
_BY_CODE = {"not_finished": errors.NotFinished, "cancelled": errors.JobCancelled}

Answer = TypeVar("Answer", bound=BaseModel)


class Connection:
    def __init__(self, server: Server) -> None:
        self.url = server.url
        token = (server.token or "").strip()
        if not (token.isascii() and token.isprintable()):
            raise errors.NotAllowed("the token holds characters that no token has; copy it again")
        try:
            address = urlsplit(server.url)
            if address.scheme not in ("http", "https") or not address.hostname:
                raise ValueError("it should begin with http:// or https://")
            self._http = httpx.Client(
                base_url=server.url + API_ROOT,
                headers={"Authorization": f"Bearer {token}"} if token else {},
                timeout=_TIMEOUT,
                # A cluster's proxy cannot reach this host's loopback.
                trust_env=address.hostname not in ("127.0.0.1", "localhost", "::1"),
            )
        except (ValueError, httpx.InvalidURL) as error:
            raise errors.Unreachable(f"{server.url!r} is not a server's address: {error}") from None

    def close(self) -> None:
        self._http.close()

    def ask(self, model: type[Answer], verb: str, path: str, **request: Any) -> Answer:
        try:
            return model.model_validate_json(self.fetch(verb, path, **request))
        except ValidationError:
            raise errors.ServerError(f"{self.url} did not answer as a bootfit server of this version does") from None

    def fetch(self, verb: str, path: str, *, content: bytes | None = None, **query: Any) -> bytes:
        given = {name: value for name, value in query.items() if value is not None}
        try:
            response = self._http.request(verb, path, content=content, params=given)
        except httpx.HTTPError as error:
            raise errors.Unreachable(f"cannot reach {self.url}: {error or type(error).__name__}") from None
        if response.is_success:
            return response.content
        try:
            problem = ErrorBody.model_validate_json(response.content).error
        except ValidationError:
            raise errors.ServerError(f"{self.url} answered {response.status_code} {response.reason_phrase}") from None
        raise self._exception(response.status_code, problem)

    def _exception(self, status: int, problem: Problem) -> errors.BootfitError:
        if status == 409:  # the job has no result
            if problem.code == "refused":
                return errors.DataRefused(problem.message, problem.field)
            return _BY_CODE.get(problem.code, errors.JobFailed)(problem.message)
        if status in (400, 413, 422):
            return errors.Refused(problem.message, problem.field)
        if status == 401:
            return errors.NotAllowed(
                f"{self.url} needs a valid token; run `bootfit login {self.url}`, or set BOOTFIT_TOKEN"
            )
        return _BY_STATUS.get(status, errors.ServerError)(problem.message)
