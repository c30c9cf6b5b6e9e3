"""NumPy's `.npz` and `.npy`: users' own, and the form in which the client uploads a table."""

import io
import zipfile
import zlib
from typing import Any

import numpy as np
from pydantic import BaseModel, PositiveInt, ValidationError

from bootfit.schema.refusal import Refused
from bootfit.schema.table import Column, Table
from bootfit.tables.arrays import from_arrays

MAGIC = (b"PK\x03\x04", b"\x93NUMPY")
_MANIFEST = "__bootfit__"


class _Manifest(BaseModel, defer_build=True):
    """What an archive of plain arrays cannot say. Column i is stored under the name `i`."""

    names: list[str]
    labels: list[list[str]]
    chains: list[PositiveInt]
    files: list[str]


def pack(table: Table) -> bytes:
    manifest = _Manifest(
        names=[column.name for column in table.columns],
        labels=[list(column.labels) for column in table.columns],
        chains=list(table.chains),
        files=list(table.files),
    )
    arrays: dict[str, Any] = {str(position): column.values for position, column in enumerate(table.columns)}
    arrays[_MANIFEST] = np.frombuffer(manifest.model_dump_json().encode(), dtype=np.uint8)
    packed = io.BytesIO()
    np.savez(packed, allow_pickle=False, **arrays)
    return packed.getvalue()


def unpack(content: bytes, most_bytes: int | None = None) -> Table:
    try:
        if not content.startswith(MAGIC[0]):
            return from_arrays(np.load(io.BytesIO(content), allow_pickle=False))
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            size = sum(member.file_size for member in archive.zip.infolist())
            if most_bytes is not None and size > most_bytes:
                raise Refused(f"the archive unpacks to {size:,} bytes; the limit is {most_bytes:,}")
            arrays = dict(archive)
    except (ValueError, OSError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise Refused(f"this is not a NumPy file of plain arrays: {error}") from None
    if not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise Refused("this is a zip archive, but not an .npz file; save a spreadsheet as CSV")
    if _MANIFEST in arrays:
        return _packed_table(arrays)
    if len(arrays) == 1 and ((only := next(iter(arrays.values()))).ndim == 2 or only.dtype.names):
        return from_arrays(only)
    return from_arrays(arrays)


def _packed_table(arrays: dict[str, Any]) -> Table:
    damaged = Refused("the archive's table of contents does not match its arrays")
    try:
        manifest = _Manifest.model_validate_json(arrays[_MANIFEST].tobytes())
        columns = tuple(
            Column(name, arrays[str(position)], tuple(labels))
            for position, (name, labels) in enumerate(zip(manifest.names, manifest.labels, strict=True))
        )
    except (ValidationError, KeyError, ValueError):
        raise damaged from None
    table = Table(columns, tuple(manifest.chains), tuple(manifest.files))
    if not (columns and table.rows and all(_is_whole(column, table.rows) for column in columns)):
        raise damaged
    return table


def _is_whole(column: Column, rows: int) -> bool:
    if column.values.dtype != np.float64 or column.values.shape != (rows,):
        return False
    codes = column.values[~np.isnan(column.values)] if column.labels else np.empty(0)
    return bool(np.isin(codes, np.arange(len(column.labels))).all())
