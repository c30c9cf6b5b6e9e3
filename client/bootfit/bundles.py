"""A job as a folder or a zip file that stands alone, for a paper's supplement."""

import io
import json
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bootfit.report.grid import csv_text
from bootfit.results import Result
from bootfit.schema.refusal import Refused
from bootfit.schema.table import Column, Table
from bootfit.tables import ReadOptions, pack, read_file

SPEC, DATA = "spec.json", "data.npz"

_MOST_CSV_CELLS = 5_000_000

_README = """\
Job {origin.job}, computed on {origin.finished_at:%Y-%m-%d} with bootfit {origin.versions[bootfit]}.

spec.json        what was asked for, with every default filled in
data.npz         the data, exactly; column i is the array "i", and "__bootfit__" has the names as JSON
data.csv         the same to read, unless it is very large; `chain` counts its files or writers, if there are several
result.json      the result in full
result.txt       its tables and warnings
provenance.json  the data's hash, the seed, and the versions of the libraries

To compute it again: bootfit run spec.json
"""


def write_bundle(target: Path, result: Result, table: Table) -> None:
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise Refused(f"{target} exists already")
    if target.suffix.lower() == ".zip":
        target.write_bytes(zipped_bundle(result, table))
        return
    target.mkdir(parents=True, exist_ok=True)
    for name, content in _files(result, table):
        (target / name).write_bytes(content.encode() if isinstance(content, str) else content)


def zipped_bundle(result: Result, table: Table) -> bytes:
    zipped = io.BytesIO()
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in _files(result, table):
            archive.writestr(name, content)
    return zipped.getvalue()


def read_zipped_bundle(path: Path) -> dict[str, Any]:
    """The spec's keys, with its table as `data`."""
    try:
        with zipfile.ZipFile(path) as archive:
            keys, content = dict(json.loads(archive.read(SPEC))), archive.read(DATA)
    except (KeyError, ValueError, TypeError, zipfile.BadZipFile):
        raise Refused(f"{path} is not a bundle from `bootfit export`, which has {SPEC} and {DATA}") from None
    return keys | {"data": read_file(io.BytesIO(content), DATA, ReadOptions())}


def _files(result: Result, table: Table) -> Iterator[tuple[str, str | bytes]]:
    origin = result.provenance
    spec = {key: value for key, value in origin.spec.items() if value is not None}
    yield "README.txt", _README.format(origin=origin)
    yield SPEC, json.dumps({"data": DATA} | spec, indent=2, ensure_ascii=False)
    yield DATA, pack(table)
    if table.rows * len(table.columns) <= _MOST_CSV_CELLS:
        chain = Column("chain", np.repeat(np.arange(len(table.chains), dtype=np.float64), table.chains))
        columns = [*table.columns, *[chain] * (len(table.chains) > 1)]
        yield "data.csv", csv_text([column.name for column in columns], zip(*map(_cells, columns), strict=True))
    yield "result.json", result.model_dump_json(indent=2)
    yield "result.txt", f"{result}\n"
    yield "provenance.json", origin.model_dump_json(indent=2)


def _cells(column: Column) -> list[float | str | None]:
    values = column.values.tolist()
    return [None if math.isnan(value) else column.labels[int(value)] if column.labels else value for value in values]
