"""A request's body as a table."""

import base64
import io
import json
import shutil
from tempfile import SpooledTemporaryFile
from typing import Any

from flask import request
from pydantic import Field

from bootfit.schema.refusal import Refused
from bootfit.schema.table import Table
from bootfit.schema.validation import Section, validated
from bootfit.schema.wire import LARGEST_UPLOAD_IN_JOB, Label, Submission
from bootfit.tables import ReadOptions, read_file
from bootfit_service.api.backend import backend

REFUSALS: dict[int, Any] = {400: "The request is malformed", 413: "The upload is too large"}

_MOST_IN_MEMORY = 1 << 24


class Upload(Section):
    filename: Label | None = Field(default=None, description="Recorded in the provenance of results")
    columns: str | None = Field(default=None, description="Names for the first columns, with commas between")
    skip: int = Field(default=0, ge=0, description="Lines to pass over")
    read: str | None = Field(default=None, description="Any keys of a spec's `[read]`, as JSON")

    def options(self) -> ReadOptions:
        columns = [column.strip() for column in self.columns.split(",")] if self.columns else []
        try:
            keys = {"columns": columns, "skip": self.skip} | json.loads(self.read or "{}")
        except (ValueError, TypeError, RecursionError):
            raise Refused("should be a JSON object", "read") from None
        return validated(ReadOptions, keys, "read")


def table_in(submission: Submission) -> Table | None:
    """That of its `upload`, if it has one in place of a `dataset`."""
    if submission.upload is None:
        if not submission.dataset:
            raise Refused("this key is required", "dataset")
        return None
    if submission.dataset:
        raise Refused("give either `dataset` or `upload`, not both", "upload")
    try:
        content = base64.b64decode(submission.upload, validate=True)
    except ValueError:
        raise Refused("should be a file in Base64", "upload") from None
    if len(content) > LARGEST_UPLOAD_IN_JOB:
        raise Refused(f"a file of more than {LARGEST_UPLOAD_IN_JOB:,} bytes must be uploaded by itself", "upload")
    backend().settings.require("max_upload_bytes", len(content), "the upload has {} bytes", "upload")
    return read_file(io.BytesIO(content), None, ReadOptions(), backend().settings)


def uploaded_table(given: Upload) -> Table:
    """The body is a file, bare or as the one file of a form."""
    options, limits = given.options(), backend().settings
    if request.mimetype == "multipart/form-data":
        files = [file for _, file in request.files.items(multi=True)]
        if len(files) != 1:
            raise Refused(f"the form must hold one file, not {len(files)}", "data")
        return read_file(files[0].stream, given.filename or files[0].filename, options, limits)
    with SpooledTemporaryFile(_MOST_IN_MEMORY) as body:
        shutil.copyfileobj(request.stream, body, 1 << 20)
        body.seek(0)
        return read_file(body, given.filename, options, limits)
