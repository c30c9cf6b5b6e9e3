"""NumPy's `.npz` and `.npy`: users' own, and the form in which the client uploads a table."""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from pydantic import BaseModel, PositiveInt, ValidationError

from bootfit.schema.limits import Limits
from bootfit.schema.refusal import Refused
from bootfit.schema.table import Column, Table
from bootfit.tables.arrays import bytes_as_table, from_arrays

_MANIFEST = "__bootfit__"
_LONGEST_HEADER = 1 << 16  # bytes; numpy refuses far shorter ones
_FEW_VALUES = 1 << 16


class _Manifest(BaseModel, defer_build=True):
    """What an archive of plain arrays cannot say. Column i is stored under the name `i`."""

    names: list[str]
    labels: list[list[str]]
    chains: list[PositiveInt]
    files: list[str]
    warnings: list[str] = []
    wide_indices: list[int] = []


def pack(table: Table) -> bytes:
    manifest = _Manifest(
        names=[column.name for column in table.columns],
        labels=[list(column.labels) for column in table.columns],
        chains=list(table.chains),
        files=list(table.files),
        warnings=list(table.warnings),
        wide_indices=[position for position, column in enumerate(table.columns) if column.wide_index],
    )
    arrays: dict[str, Any] = {str(position): column.values for position, column in enumerate(table.columns)}
    arrays[_MANIFEST] = np.frombuffer(manifest.model_dump_json().encode(), dtype=np.uint8)
    packed = io.BytesIO()
    np.savez(packed, allow_pickle=False, **arrays)
    return packed.getvalue()


def unpack_npy(file: IO[bytes], limits: Limits | None) -> Table:
    with _refusing():
        return from_arrays(_array(file, limits, 0), complex_parts=True)


def unpack_npz(file: IO[bytes], limits: Limits | None) -> Table:
    arrays: dict[str, Any] = {}
    with _refusing(), zipfile.ZipFile(file) as archive:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise Refused("this is a zip archive, but neither an .npz file nor a workbook; unpack it first")
        if limits:
            limits.require("max_columns", len(set(archive.namelist()) - {f"{_MANIFEST}.npy"}), "there are {} arrays")
        values = 0
        for name in archive.namelist():
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = array = _array(member, limits, values)
            values += array.size
    if _MANIFEST in arrays:
        return _packed_table(arrays)
    if len(arrays) == 1 and ((only := next(iter(arrays.values()))).ndim == 2 or only.dtype.names):
        return from_arrays(only, complex_parts=True)
    return from_arrays(arrays, complex_parts=True)


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError, EOFError, MemoryError, RuntimeError, SyntaxError, TokenError) as error:
        raise Refused(f"this is not a NumPy file of plain arrays: {error}") from None


def _array(file: IO[bytes], limits: Limits | None, values_so_far: int) -> np.ndarray[Any, Any]:
    if limits:  # by its header, before any memory is taken
        old = npy.read_magic(file) == (1, 0)
        length = file.read(2 if old else 4)
        shape, dtype = _header(length + file.read(min(int.from_bytes(length, "little"), _LONGEST_HEADER)), old)
        size = bytes_as_table(math.prod(shape), dtype) + 8 * values_so_far
        limits.require("max_upload_bytes", size, "the arrays unpack to {} bytes")
        limits.require("max_columns", shape[1] if len(shape) == 2 else 0, "there are {} columns")
        if dtype.kind in "fu" and len(shape) == 1 and 0 < shape[0] <= _FEW_VALUES:
            content = bytearray(file.read(expected := shape[0] * dtype.itemsize))
            if len(content) == expected:  # or else numpy says what is lacking
                return np.frombuffer(content, dtype)
        file.seek(0)
    return npy.read_array(file, allow_pickle=False)


@lru_cache(maxsize=32)
def _header(text: bytes, old: bool) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """A table's columns all have the same one, and parsing it takes longer than reading a short column."""
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(io.BytesIO(text))
    return shape, dtype


def _packed_table(arrays: dict[str, Any]) -> Table:
    damaged = Refused("the archive's table of contents does not match its arrays")
    try:
        manifest = _Manifest.model_validate_json(arrays[_MANIFEST].tobytes())
        columns = tuple(
            Column(name, arrays[str(position)], tuple(labels), position in manifest.wide_indices)
            for position, (name, labels) in enumerate(zip(manifest.names, manifest.labels, strict=True))
        )
    except (ValidationError, KeyError, ValueError):
        raise damaged from None
    table = Table(columns, tuple(manifest.chains), tuple(manifest.files), tuple(manifest.warnings))
    if not (columns and table.rows and all(_is_whole(column, table.rows) for column in columns)):
        raise damaged
    return table


def _is_whole(column: Column, rows: int) -> bool:
    if column.values.dtype != np.float64 or column.values.shape != (rows,):
        return False
    if not column.labels:
        return True
    return bool(np.isin(column.values[~np.isnan(column.values)], np.arange(len(column.labels))).all())
