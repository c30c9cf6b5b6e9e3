"""One file to a table. Its format is told from its bytes, not from its name."""

import bz2
import gzip
import io
import itertools
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import IO, Any

from bootfit.schema.limits import Limits
from bootfit.schema.refusal import Refused
from bootfit.schema.table import GUESSED_ENCODING, Table
from bootfit.tables.arrays import named_columns, transposed
from bootfit.tables.binary.archive import unpack_npy, unpack_npz
from bootfit.tables.binary.hdf5 import tables_in_hdf5
from bootfit.tables.binary.parquet import table_in_parquet
from bootfit.tables.binary.workbook import tables_in_workbook
from bootfit.tables.found import Found, chosen
from bootfit.tables.options import ReadOptions
from bootfit.tables.reshaping import lengthened, with_columns_from_name
from bootfit.tables.result_rows import read_result
from bootfit.tables.text.decoding import decoded
from bootfit.tables.text.dialect import is_comment
from bootfit.tables.text.json_lines import is_json, record_in, table_in_json_lines
from bootfit.tables.text.reader import tables_in_text

_CHUNK = 1 << 17
_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old Excel file",
    b"%PDF-": "a PDF",
    b"\x80\x04\x95": "a pickle",
}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile, NotImplementedError)


def read_file(file: IO[bytes], name: str | None, options: ReadOptions, limits: Limits | None = None) -> Table:
    return examine_file(file, name, options, limits).table


def examine_file(file: IO[bytes], name: str | None, options: ReadOptions, limits: Limits | None = None) -> Found:
    """The table, with how it was read. The file must be one that can seek."""
    try:
        found = _table_in(_unpacked(file, limits), options, limits)
        table = replace(found.table, columns=named_columns(found.table.columns))
        if limits:
            limits.require("max_columns", len(table.columns), "there are {} columns")
        if options.wide:
            table = lengthened(table, options.wide, limits)
        if options.from_name is not None:
            table = with_columns_from_name(table, name or "", options.from_name)
    except (Refused, *_DAMAGE) as error:
        cause = error.message if isinstance(error, Refused) else f"the packed file is damaged or cut short ({error})"
        raise Refused(f"{name}: {cause}" if name else cause, "data") from None
    if name and not table.files:
        lead = f"{name}: "
        table = replace(table, files=(name,), warnings=tuple(lead + warning for warning in table.warnings))
    return replace(found, table=table)


def _start_of(file: IO[bytes]) -> bytes:
    start = file.read(8)
    file.seek(0)
    return start


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: file.read(_CHUNK), b"")


def _unpacked(file: IO[bytes], limits: Limits | None) -> IO[bytes]:
    start = _start_of(file)
    if (unpack := next((opener for magic, opener in _PACKERS.items() if start.startswith(magic)), None)) is None:
        return file
    inner: IO[bytes] = unpack(file)
    if limits:  # measured first, so that what is too large never takes memory
        size = 0
        try:
            for chunk in _chunks(inner):
                size += len(chunk)
                limits.require("max_upload_bytes", size, "the file unpacks to more than {} bytes")
        except OSError as error:
            raise EOFError(error) from None
        inner.seek(0)
    return inner


def _table_in(file: IO[bytes], options: ReadOptions, limits: Limits | None) -> Found:
    start = _start_of(file)
    if kind := next((kind for magic, kind in _UNREADABLE.items() if start.startswith(magic)), None):
        raise Refused(f"this is {kind}, which bootfit does not read; save the table as CSV")
    if start.startswith(b"PK\x03\x04"):
        members = zipfile.ZipFile(file).infolist()
        if limits:
            limits.require("max_upload_bytes", sum(one.file_size for one in members), "the archive unpacks to {} bytes")
        file.seek(0)
        if any(member.filename == "xl/workbook.xml" for member in members):
            return chosen(tables_in_workbook(file, options, limits), options.block)
        tables = [Found(unpack_npz(file, limits), "a NumPy archive")]
    elif start.startswith(b"\x93NUMPY"):
        tables = [Found(unpack_npy(file, limits), "a NumPy array")]
    elif start.startswith(b"\x89HDF"):
        tables = tables_in_hdf5(file, limits)
    elif start.startswith(b"PAR1\x15"):
        tables = [Found(table_in_parquet(file, limits), "a Parquet file")]
    else:
        return _text_table(file, options, limits)
    found = chosen(tables, options.block)
    return replace(found, table=arranged(found.table, options))


def _text_table(file: IO[bytes], options: ReadOptions, limits: Limits | None) -> Found:
    guesses: list[bool] = []
    pieces = decoded(_chunks(file), options.encoding, lambda: guesses.append(True))
    start = next(pieces, "")
    pieces = itertools.chain([start], pieces)
    if is_json(start, options.skip) and not options.lines:
        found = chosen([_json_table("".join(pieces), options, limits)], options.block)
        found = replace(found, table=arranged(found.table, options))
    else:
        found = chosen(tables_in_text(pieces, options, limits), options.block)
    if not guesses:
        return found
    # Western words seldom have two such letters side by side.
    words = (word for column in found.table.columns for word in (column.name, *column.labels))
    odd = [GUESSED_ENCODING] * any(re.search(r"[^\x00-\x7f]{2}", word) for word in words)
    table = replace(found.table, warnings=(*found.table.warnings, *odd))
    return Found(table, found.place, (*found.notes, "not UTF-8, so read as Windows-1252"))


def _json_table(text: str, options: ReadOptions, limits: Limits | None) -> Found:
    lines = text.split("\n")
    content = [line for line in lines[options.skip :] if line.strip() and not is_comment(line)]
    if len(content) > 1 and record_in(content[0]) is not None:
        return table_in_json_lines(lines, options.skip, limits)
    try:
        return Found(read_result(io.BytesIO("\n".join(content).encode())), "a result")
    except Refused:
        record = record_in(content[0])
        if isinstance(record, dict) and not any(isinstance(value, dict | list) for value in record.values()):
            return table_in_json_lines(lines, options.skip, limits)
        raise Refused(
            "this seems to be JSON; of that, only JSON Lines, with a row on each line, and bootfit's results are read"
        ) from None


def arranged(table: Table, options: ReadOptions) -> Table:
    """`transposed` and `columns`, for a table that came as arrays."""
    table = transposed(table) if options.transposed else table
    return replace(table, columns=named_columns(table.columns, options.columns))
