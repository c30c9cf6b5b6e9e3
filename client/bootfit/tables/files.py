"""Paths and globs to one stacked table."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bootfit.schema.refusal import Refused, listing
from bootfit.schema.table import Column, Table
from bootfit.tables.archive import MAGIC, unpack
from bootfit.tables.arrays import named_columns
from bootfit.tables.cells import is_number, to_number
from bootfit.tables.options import ReadOptions
from bootfit.tables.text import read_text


def read_files(patterns: Sequence[str | os.PathLike[str]], options: ReadOptions, folder: Path = Path()) -> Table:
    """Read and stack the files that paths or globs, relative to `folder`, name."""
    tables = []
    seen = set()
    for pattern in patterns:
        for name in _matches(os.fspath(pattern), folder):
            path = folder / name
            if path.resolve() in seen:
                raise Refused(f"{name} is named twice, which would count its rows twice", "data")
            seen.add(path.resolve())
            try:
                content = path.read_bytes()
            except OSError as error:
                raise Refused(f"cannot read {path}: {error.strerror}", "data") from None
            tables.append(read_content(content, name.encode(errors="replace").decode(), options))
    if not tables:
        raise Refused("no file is named", "data")
    return _stacked(tables)


def read_content(content: bytes, name: str | None, options: ReadOptions, most_bytes: int | None = None) -> Table:
    """Read one file's bytes. Its format is told from them, not from its name."""
    try:
        if content.startswith(MAGIC):
            table = unpack(content, most_bytes)
        else:
            columns = read_text(content, options.skip)
            table = Table(tuple(columns), (len(columns[0].values),))
        named = named_columns(table.columns, options.columns)
        if options.from_name is not None:
            named += _columns_from_name(name or "", options.from_name, table.rows, named)
    except Refused as refusal:
        raise Refused(f"{name}: {refusal.message}" if name else refusal.message, "data") from None
    return Table(named, table.chains, (name,) if name else table.files)


def _matches(pattern: str, folder: Path) -> list[str]:
    pattern = os.path.expanduser(pattern)  # noqa: PTH111  (Path would rewrite the pattern)
    if not re.search(r"[*?[]", pattern) or (folder / pattern).exists():
        return [pattern]
    names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207  (patterns may be absolute)
    if not names:
        raise Refused(f"no file matches {folder / pattern}", "data")
    # run2 before run10
    return sorted(names, key=lambda name: (re.sub(r"[0-9]+", lambda digits: digits[0].zfill(30), name), name))


def _columns_from_name(name: str, pattern: str, rows: int, present: Sequence[Column]) -> tuple[Column, ...]:
    parts = re.split(r"\{([^{}]+)\}", pattern)
    literals = [re.escape(part).replace(r"\*", "[^/]*") for part in parts[::2]]
    match = re.search(f"(?:^|/){'([^/]+?)'.join(literals)}$", name)
    if not match:
        raise Refused(f"the file's name does not match from_name = {pattern!r}")
    columns = []
    for key, text in zip(parts[1::2], match.groups(), strict=True):
        if any(column.name == key for column in present):
            raise Refused(f"`from_name` makes a column '{key}', and the file has one already")
        value, labels = (to_number(text), ()) if is_number(text) else (0.0, (text,))
        columns.append(Column(key, np.full(rows, value), labels))
    return tuple(columns)


def _stacked(tables: Sequence[Table]) -> Table:
    first, *others = tables
    if not others:
        return first
    for table in others:
        if _layout(table) != _layout(first):
            raise Refused(
                f"{table.files[0]} has the columns {listing(_layout(table))}, "
                f"but {first.files[0]} has {listing(_layout(first))}",
                "data",
            )
    return Table(
        tuple(_joined(parts) for parts in zip(*(table.columns for table in tables), strict=True)),
        tuple(rows for table in tables for rows in table.chains),
        tuple(name for table in tables for name in table.files),
    )


def _layout(table: Table) -> list[str]:
    return [f"{column.name} (text)" if column.labels else column.name for column in table.columns]


def _joined(parts: Sequence[Column]) -> Column:
    codes: dict[str, int] = {}
    pieces = []
    for part in parts:
        values = part.values
        if part.labels:
            recoded = np.array([*(codes.setdefault(label, len(codes)) for label in part.labels), np.nan])
            values = recoded[np.nan_to_num(values, nan=-1).astype(np.intp)]
        pieces.append(values)
    return Column(parts[0].name, np.concatenate(pieces), tuple(codes))
