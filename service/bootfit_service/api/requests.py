"""Reads a request's body or query into its model, so that a refusal names the field in bootfit's own words."""

import json
from collections.abc import Callable
from functools import wraps
from typing import Any

from apiflask import APIBlueprint
from flask import request
from pydantic import Field

from bootfit.schema.validation import Section, validated
from bootfit_service.api.problems import rejection

_MOST_JSON_BYTES = 64 << 20  # room for a covariance matrix of well over a thousand points

View = Callable[..., Any]


class Paging(Section):
    limit: int = Field(default=50, ge=1, le=1000)
    after: str | None = Field(default=None, description="The `next` of the page before")


def takes(routes: APIBlueprint, model: type[Section], location: str) -> Callable[[View], View]:
    """Document the model as the route's `json` or `query` input, and pass it as the view's argument `given`."""

    def decorate(view: View) -> View:
        # APIFlask notes the model on the view for OpenAPI. The validating wrapper that it returns is not used.
        routes.input(model, location=location)(view)

        @wraps(view)
        def with_input(**arguments: Any) -> Any:
            return view(given=validated(model, _json() if location == "json" else request.args.to_dict()), **arguments)

        return with_input

    return decorate


def _json() -> object:
    """Whatever the content type says: curl calls everything a form."""
    request.max_content_length = _MOST_JSON_BYTES
    try:
        given = json.loads(request.get_data())
        json.dumps(given, ensure_ascii=False).encode()  # half a surrogate pair parses, but cannot be stored
    except (ValueError, RecursionError) as error:
        raise rejection(400, "bad_request", f"the body is not JSON: {error}") from None
    return given
