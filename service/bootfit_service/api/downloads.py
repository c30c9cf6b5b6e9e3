"""Answers that are files."""

import io
import zipfile
from collections import Counter
from collections.abc import Iterator
from typing import Any, Literal, get_args

import numpy as np
from flask import Response

from bootfit.report.grid import csv_text
from bootfit.schema.wire import Method
from bootfit_service.api.backend import backend
from bootfit_store.errors import Missing
from bootfit_store.outputs import Replicas, replicas_of

BINARY: dict[str, Any] = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}

_CSV_ROWS_AT_ONCE = 10_000


def attachment(response: Response, filename: str) -> Response:
    response.headers.set("Content-Disposition", "attachment", filename=filename)
    return response


def replicas_file(job_id: str, method: Method | None, form: Literal["npz", "csv"]) -> Response:
    """Of a job that is done. Without a `method` they are the bootstrap's, or else the simulation's."""
    methods = (method,) if method else get_args(Method)
    found = replicas_of(backend().database, job_id, methods)
    if found is None:
        raise Missing(f"job {job_id} keeps no replicas, since its spec has no top-level `{'` or `'.join(methods)}`")
    return attachment(_as_npz(found) if form == "npz" else _as_csv(found), f"{job_id}.{form}")


def _as_npz(replicas: Replicas) -> Response:
    # Not numpy.savez, whose own keywords (`file`) a parameter may be named after.
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, values in zip(_member_names(replicas.names), replicas.values, strict=True):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)
    return Response(packed.getvalue(), mimetype="application/octet-stream")


def _member_names(names: list[str]) -> Iterator[str]:
    """A step's names hold its keys. Zip ends a name at a NUL, and two keys may be equal to all the digits shown."""
    seen: Counter[str] = Counter()
    for name in (name.replace("\0", "\\x00") for name in names):
        seen[name] += 1
        yield name if seen[name] == 1 else f"{name} #{seen[name]}"


def _as_csv(replicas: Replicas) -> Response:
    """A row for each replica. Groups follow each other, with their index in a first column."""
    grouped = replicas.values.ndim == 3

    def lines() -> Iterator[str]:
        yield csv_text(["group"] * grouped + replicas.names, [])
        for group, values in enumerate(replicas.values.swapaxes(0, 1) if grouped else [replicas.values]):
            lead = f"{group}," if grouped else ""
            for first in range(0, values.shape[1], _CSV_ROWS_AT_ONCE):
                rows = values[:, first : first + _CSV_ROWS_AT_ONCE].T.tolist()
                yield "".join(f"{lead}{','.join(map(repr, row))}\n" for row in rows)

    return Response(lines(), mimetype="text/csv")
