"""JSON Lines: each line is a row, as an object or as a list."""

import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bootfit.schema.limits import Limits
from bootfit.schema.refusal import Refused
from bootfit.schema.table import SKIPPED_LINES, Column, Table
from bootfit.tables.cells import is_number, label_column, value_of
from bootfit.tables.found import Found
from bootfit.tables.text.dialect import is_comment
from bootfit.tables.text.ledger import spans_of
from bootfit.tables.text.words import has_numbers

_START = re.compile(
    r'\s*(?:\{\s*["}]|\[\s*[\[{"]|\[\s*(?:[-0-9.eE+]+|null|NaN)\s*(?:,[-0-9.eE+,\snullNaN]*\]\s*$|,\s*$|$))',
    re.MULTILINE,
)
_INDENTED = re.compile(r'^[\[{]\n\s+(?:\{$|"[^"\n]*":)', re.MULTILINE)
_MOST_LOOKED_AT = 1 << 14


def is_json(start: str, skip: int) -> bool:
    """By the first line that is no comment or, if it is indented, by how it opens below a title."""
    lines = (line for line in start[:_MOST_LOOKED_AT].split("\n")[skip:] if line.strip() and not is_comment(line))
    text = "\n".join(itertools.islice(lines, 4))
    return bool(_START.match(text) or _INDENTED.search(text))


def record_in(text: str) -> dict[str, Any] | list[Any] | None:
    try:
        record = json.loads(text.rstrip(", "), parse_int=float)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict | list) else None


def table_in_json_lines(lines: Iterable[str], skip: int, limits: Limits | None) -> Found:
    """Nested values are named as in `energy_mean` and `spin_0`. A row that lacks a key has a missing value."""
    cells: dict[str, list[Any]] = {}
    numbers: list[int] = []
    others: list[int] = []
    for number, text in enumerate(lines, 1):
        if number <= skip:
            continue
        if (record := record_in(text)) is None:
            others += [number] * (has_numbers(text) and not is_comment(text))
            continue
        named = record if isinstance(record, dict) else {f"c{place}": one for place, one in enumerate(record, 1)}
        for name, value in _flat(named, number):
            column = cells.setdefault(name, [])
            if len(column) > len(numbers):
                raise Refused(f"line {number} has two values that would both be named {name[:60]!r}")
            column += [None] * (len(numbers) - len(column)) + [value]
        numbers.append(number)
        if limits:
            limits.require("max_columns", len(cells), "there are {} columns")
            limits.require("max_upload_bytes", 32 * len(cells) * len(numbers), "the table takes more than {} bytes")
    if not cells:
        raise Refused("there are no rows of data")
    columns = tuple(
        _column(name, values + [None] * (len(numbers) - len(values)), numbers) for name, values in cells.items()
    )
    warnings = (f"{SKIPPED_LINES}, {len(others):,} in all: {spans_of(others)}, not being JSON",) if others else ()
    return Found(
        Table(columns, (len(numbers),), (), warnings), f"line {numbers[0]} to line {numbers[-1]}", ("JSON Lines",)
    )


def _flat(record: dict[str, Any], line: int, depth: int = 0) -> Iterator[tuple[str, Any]]:
    if depth > 20:
        raise Refused(f"line {line} is JSON that is nested too deeply to be a row")
    for name, value in record.items():
        if isinstance(value, dict | list):
            inner = value.items() if isinstance(value, dict) else enumerate(value)
            yield from _flat({f"{name}_{key}": one for key, one in inner}, line, depth + 1)
        else:
            yield _encodable(name), _encodable(value) if isinstance(value, str) else value


def _encodable(text: str) -> str:
    """JSON can spell half of a character."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _column(name: str, values: list[Any], lines: list[int]) -> Column:
    numbers = [math.nan if one is None else value_of(one) if isinstance(one, str) else float(one) for one in values]
    is_text = all(value is None or isinstance(value, str) for value in values)
    if is_text and not (all(isinstance(number, float) for number in numbers) and any(map(is_number, numbers))):
        return label_column(name, [value or "" for value in values])
    for line, value, number in zip(lines, values, numbers, strict=True):
        if not isinstance(number, float):
            raise Refused(f"line {line} has {value[:60]!r} for {name[:60]!r}, which is a number in other lines")
    return Column(name, np.array(numbers, dtype=np.float64))
