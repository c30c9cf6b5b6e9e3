"""/streams"""

import secrets

from apiflask import APIBlueprint
from flask import request
from pydantic import Field

from bootfit.schema.wire import Label, StreamInfo, StreamPage, checked_stream_name
from bootfit_service.api.backend import backend
from bootfit_service.api.identity import current_user
from bootfit_service.api.requests import Paging, takes
from bootfit_service.api.uploads import REFUSALS, Upload, uploaded_table
from bootfit_store import removal, streams

_MOST_BATCH_BYTES = 1 << 26  # a batch is one row in SQL

routes = APIBlueprint("streams", __name__)


class Batch(Upload):
    writer: Label = Field(default="default", description="Each writer's rows are a chain of their own")
    batch: Label | None = Field(default=None, description="A key; a batch that is sent again with it counts once")


@routes.post("/streams/<name>/batches")
@takes(routes, Batch, "query")
@routes.output(StreamInfo)
@routes.doc(responses=REFUSALS | {403: "The stream is another member's"})
def append(name: str, given: Batch) -> StreamInfo:
    """Append rows to a stream

    The body is as for an upload. The first batch makes the stream.
    """
    limits = backend().settings
    request.max_content_length = min(limits.max_upload_bytes, _MOST_BATCH_BYTES)
    name, key = checked_stream_name(name), given.batch or secrets.token_hex(16)
    return streams.append(backend().database, name, given.writer, key, uploaded_table(given), current_user(), limits)


@routes.get("/streams")
@takes(routes, Paging, "query")
@routes.output(StreamPage)
@routes.doc(responses={404: "`after` names no stream"})
def listed(given: Paging) -> StreamPage:
    """List streams, newest first"""
    return streams.listed(backend().database, given.limit, given.after)


@routes.get("/streams/<name>")
@routes.output(StreamInfo)
def describe(name: str) -> StreamInfo:
    """A stream's columns and size"""
    return streams.describe(backend().database, name)


@routes.delete("/streams/<name>")
@routes.output({}, status_code=204)
@routes.doc(responses={403: "The stream is another member's", 409: "An unfinished job uses it"})
def delete(name: str) -> str:
    """Delete a stream

    The results that came from it remain.
    """
    removal.delete_stream(backend().database, name, current_user())
    return ""
