"""Replicas as files."""

import csv
import io
import zipfile
from collections.abc import Iterator

import numpy as np
from flask import Response

from bootfit_store.outputs import Replicas

_CSV_ROWS_AT_ONCE = 10_000


def as_npz(replicas: Replicas) -> Response:
    # Not numpy.savez, whose own keywords (`file`) a parameter may be named after.
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, values in zip(replicas.names, replicas.values, strict=True):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)
    return Response(packed.getvalue(), mimetype="application/octet-stream")


def as_csv(replicas: Replicas) -> Response:
    """A row for each replica. Groups follow each other, with their index in a first column."""
    grouped = replicas.values.ndim == 3

    def lines() -> Iterator[str]:
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(
            ["group"] * grouped + [_as_text(name) for name in replicas.names]
        )
        yield header.getvalue()
        for group, values in enumerate(replicas.values.swapaxes(0, 1) if grouped else [replicas.values]):
            lead = f"{group}," if grouped else ""
            for first in range(0, values.shape[1], _CSV_ROWS_AT_ONCE):
                rows = values[:, first : first + _CSV_ROWS_AT_ONCE].T.tolist()
                yield "".join(f"{lead}{','.join(map(repr, row))}\n" for row in rows)

    return Response(lines(), mimetype="text/csv")


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
