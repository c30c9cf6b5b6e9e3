"""Plain whitespace and comma tables. What is not plain is refused with its line, never guessed at."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bootfit.schema.refusal import Refused
from bootfit.schema.table import Column
from bootfit.tables.cells import is_number, is_text, label_column, to_number

_COMMENT = re.compile(r"(^|\s)#.*")
_QUOTED_OR_BARE = re.compile(r'"([^"]*)"|(\S+)')
_BEGINS_AS_NUMBER = re.compile(r"[-+−]?[.,]?[0-9]")
_SPLIT_DECIMALS = re.compile(r"[0-9]+([eE][-+]?[0-9]+)?[\s;|]+[-+]?[0-9]")  # from 0,5 2,8 cut at its commas


class _Line(NamedTuple):
    number: int
    text: str


def read_text(content: bytes, skip: int = 0) -> list[Column]:
    """The table's columns. A column that the header does not name has an empty name."""
    lines = _decoded_lines(content, skip)
    rows = [
        _Line(number, kept)
        for number, text in enumerate(lines[skip:], skip + 1)
        if (kept := (_COMMENT.sub("", text) if "#" in text else text).strip())
    ]
    if not rows:
        raise Refused("there are no rows of data")
    # The second line, if any: a header such as f(x,y) may hold a comma of its own.
    commas = "," in rows[:2][-1].text
    first = _cells(rows[0], commas)
    if _is_header(rows, commas):
        names, model, rows = first, rows[0], rows[1:]
        if not rows:
            raise Refused(f"there are no rows of data under the header in line {model.number}")
    else:
        names, model = _commented_header(lines[skip : rows[0].number - 1], len(first)), rows[0]
    return _all_numbers(rows, names, commas) or _cell_by_cell(rows, names, commas, model)


def _decoded_lines(content: bytes, skip: int) -> list[str]:
    if b"\0" in content:
        raise Refused("this is not UTF-8 text; if it is UTF-16 or a binary format, save it as plain CSV")
    lines = []
    for number, line in enumerate(content.removeprefix(b"\xef\xbb\xbf").splitlines(), 1):
        try:
            lines.append(line.decode())
        except UnicodeDecodeError:
            if number > skip and not line.lstrip().startswith(b"#"):
                raise Refused(f"line {number} is not UTF-8 text; save the file as UTF-8") from None
            lines.append(line.decode(errors="replace"))
    return lines


def _cells(line: _Line, commas: bool) -> list[str]:
    if not commas:
        quoted = '"' in line.text
        return [a or b for a, b in _QUOTED_OR_BARE.findall(line.text)] if quoted else line.text.split()
    try:
        cells = [cell.strip() for cell in next(csv.reader([line.text], skipinitialspace=True))]
    except csv.Error as error:
        raise Refused(f"line {line.number} is not CSV: {error}") from None
    if any(_SPLIT_DECIMALS.match(cell) for cell in cells):
        raise Refused(f"line {line.number} seems to have decimal commas, or two kinds of separator; use points")
    return cells


def _is_header(rows: Sequence[_Line], commas: bool) -> bool:
    first = _cells(rows[0], commas)
    words = [cell for cell in first if is_text(cell)]
    if not any(map(is_number, first)):
        return not all(_BEGINS_AS_NUMBER.match(word) for word in words)
    for above, below in zip(first, _cells(rows[:2][-1], commas), strict=False):
        if is_text(above) and is_number(below):
            raise Refused(
                f"line {rows[0].number} mixes numbers with {above!r}, so it could be a header or a row; "
                "pass over it with `skip`, and name the columns with `columns`"
            )
    return False


def _commented_header(comments: Sequence[str], width: int) -> list[str]:
    """The names in the last comment above the data that has one name for each column."""
    for comment in reversed(comments):
        text = comment.strip().lstrip("#")
        for names in ([name.strip() for name in text.split(",")], text.split()):
            if len(names) == width and all(re.search(r"[^\W\d]", name) and is_text(name) for name in names):
                return names
    return [""] * width


def _all_numbers(rows: Sequence[_Line], names: Sequence[str], commas: bool) -> list[Column] | None:
    """The quick way, for a table that holds nothing but numbers."""
    try:
        values = np.loadtxt([row.text for row in rows], delimiter="," if commas else None, comments=None, ndmin=2)
    except ValueError:
        return None
    if values.shape[1] != len(names):
        return None
    return [Column(name, column.copy()) for name, column in zip(names, values.T, strict=True)]


def _cell_by_cell(rows: Sequence[_Line], names: Sequence[str], commas: bool, model: _Line) -> list[Column]:
    table = []
    for row in rows:
        table.append(cells := _cells(row, commas))
        if len(cells) != len(names):
            raise Refused(f"line {row.number} has {len(cells)} values, but line {model.number} has {len(names)}")
    return [_column(name, cells, rows) for name, cells in zip(names, zip(*table, strict=True), strict=True)]


def _column(name: str, cells: Sequence[str], rows: Sequence[_Line]) -> Column:
    words = [index for index, cell in enumerate(cells) if is_text(cell)]
    if not words:
        return Column(name, np.array([to_number(cell) for cell in cells]))
    if len(words) <= sum(map(is_number, cells)):
        raise Refused(f"line {rows[words[0]].number} has {cells[words[0]]!r} in a column of numbers")
    return label_column(name, cells)
