"""One table of a text file, as its rows come in."""

import bisect
import math
import re
import sys
from array import array
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from bootfit.schema.refusal import Refused
from bootfit.schema.table import Column, Floats
from bootfit.tables.cells import value_of
from bootfit.tables.text.headers import Header

_AN_ERRORS_NAME = re.compile(r"(.*[_ ])?(err(or)?|sig(ma)?|std|sd|sem|unc\w*)([_ ].*)?|.+err", re.IGNORECASE)
_GUARDED = re.compile(r"'\s*[-+=@].*(?<!')")


class Block:
    """`labelled` says which columns hold text."""

    def __init__(self, line: int, labelled: Sequence[bool], header: Header | None, decimal: str) -> None:
        self.first_line = self.last_line = line
        self.header = header
        self.title = ""  # the lines just above it
        self.width = len(labelled)
        self.step_width = 0  # the values that each row has from a line above it
        self.rows = 0
        self.gaps: list[int] = []  # the rows that follow two blank lines
        self.warnings: list[str] = []
        self.told: set[int] = set()  # the lines that those say were left out
        self.apart: list[Block] = []  # rows near it that may have been meant for it
        self.fault: tuple[int, str] | None = None  # the first line that is meant as a row but is no good, and why
        self.labels: dict[int, dict[str, int]] = {place: {} for place, text in enumerate(labelled) if text}
        self._decimal = decimal
        self._values = array("d")  # row by row; it grows in place, so the table is never held twice
        self._errors: dict[int, array[float]] = {}
        self._imaginary: dict[int, array[float]] = {}
        self._firsts, self._lasts = array("q"), array("q")  # of each stretch of its lines

    @property
    def is_slight(self) -> bool:
        """Whether it may be mere lines of a preamble or a footer."""
        if self.labels and (self.rows == 1 or self.width == 2):
            return self.rows == 1 or (self.rows < 100 and len(self.labels.get(0, ())) == self.rows)
        return self.header is None and (self.rows == 1 or (bool(self.labels) and self.rows < 10))

    @property
    def room(self) -> int:
        """How many lines of plain numbers it can take at once."""
        return 0 if self.labels else sys.maxsize

    @property
    def span(self) -> str:
        return span_of(self.first_line, self.last_line)

    def lines(self) -> Iterator[int]:
        """The numbers of those that its values came from."""
        return (line for first, last in self.stretches() for line in range(first, last + 1))

    def named_lines(self) -> set[int]:
        """Those that its own warnings say were left out."""
        return self.told | {line for aside in self.apart for line in aside.lines()}

    def has_line(self, line: int) -> bool:
        stretch = bisect.bisect(self._firsts, line) - 1
        return stretch >= 0 and line <= self._lasts[stretch]

    def stretches(self) -> Iterator[tuple[int, int]]:
        return zip(self._firsts, self._lasts, strict=True)

    def cover(self, first: int, last: int) -> None:
        if self._lasts and self._lasts[-1] == first - 1:
            self._lasts[-1] = last
        else:
            self._firsts.append(first)
            self._lasts.append(last)
        self.last_line = last

    def blame(self, line: int, fault: str) -> None:
        self.fault = min(self.fault or (line, fault), (line, fault))

    def goes_on_from(self, other: "Block") -> bool:
        named_alike = not (self.header and other.header) or self.header.names == other.header.names
        return named_alike and (self.width, self.labels.keys()) == (other.width, other.labels.keys())

    def numbers_at(self, place: int) -> Floats:
        return np.array(self._values[place :: self.width])

    def add(self, cells: Sequence[str], line: int) -> str | None:
        """Add a row, or else say what is wrong with it."""
        if len(cells) < self.width or any(cells[self.width :]):
            return self.wrong_width(line, len(cells))
        values = self._plain(cells) or self._in_any_form(cells, line)
        if isinstance(values, str):
            return values
        for place, codes in self.labels.items():
            values[place] = codes.setdefault(cells[place], len(codes)) if cells[place] else math.nan
        self._values.extend(values)
        self.rows += 1
        self.cover(line, line)
        return None

    def add_all(self, columns: Sequence[Sequence[str]], lines: Sequence[int]) -> bool:
        """Many rows at once, if all their numbers are as Python writes them."""
        numeric = [place for place in range(self.width) if place not in self.labels]
        if self._decimal != "." or any("_" in "".join(columns[place]) for place in numeric):
            return False
        grid = np.empty((len(lines), self.width))
        try:
            for place in numeric:
                grid[:, place] = list(map(float, columns[place]))
        except ValueError:
            return False
        for place, codes in self.labels.items():
            grid[:, place] = [codes.setdefault(cell, len(codes)) if cell else math.nan for cell in columns[place]]
        self._values.frombytes(grid.tobytes())
        self.rows += len(lines)
        for line in lines:
            self.cover(line, line)
        return True

    def _plain(self, cells: Sequence[str]) -> list[float] | None:
        """The quick way, if all numbers are as Python writes them. Labels are yet to be filled in."""
        if self._decimal != "." or self._errors or len(cells) != self.width:
            return None
        try:
            if not self.labels:
                return None if "_" in "".join(cells) else list(map(float, cells))
            labels = self.labels
            return [0.0 if place in labels else float(cell.replace("_", "?")) for place, cell in enumerate(cells)]
        except ValueError:
            return None

    def _in_any_form(self, cells: Sequence[str], line: int) -> list[float] | str:
        """Errors and imaginary parts are put away here. A text says what is wrong with the row."""
        labels, decimal = self.labels, self._decimal
        values = [0.0 if place in labels else value_of(cells[place], decimal) for place in range(self.width)]
        if None in values:
            words = [place for place, value in enumerate(values) if value is None]
            if not self.rows or len(words) == self.width - len(labels) or not all(map(self._is_empty, words)):
                return f"line {line} has {cells[words[0]][:60]!r} in a column of numbers{_advice(cells[words[0]])}"
            labels.update({place: {} for place in words})  # remarks, of which this is the first
        for place, value in enumerate(values):
            if isinstance(value, tuple):
                self._filled(self._errors, place, math.nan).append(value[1])
                values[place] = value[0]
            elif isinstance(value, complex):
                self._filled(self._imaginary, place, 0.0).append(value.imag)
                values[place] = value.real
        return values  # type: ignore[return-value]

    def wrong_width(self, line: int, values: int) -> str:
        return f"line {line} has {values} value{'s' * (values != 1)}, but line {self.first_line} has {self.width}"

    def extend(self, values: Floats, last_line: int) -> bool:
        """Add the rows of the lines up to this one. False if they must be added one by one."""
        self._values.frombytes(values.tobytes())
        self.rows += len(values) // self.width
        self.cover(last_line - len(values) // self.width + 1, last_line)
        return True

    def columns(self, names: Sequence[str] = ()) -> list[Column]:
        """`names` go before the header's. A column that has no name has an empty one."""
        return self._renamed(_without_margins(self._found()), names)

    def take(self, names: Sequence[str]) -> list[Column]:
        """The rows that came since the last call, which are then forgotten."""
        columns = self._renamed(self._found(), names) if self._values else []
        self._values, self._errors = array("d"), {place: array("d") for place in self._errors}
        self._imaginary = {place: array("d") for place in self._imaginary}
        return columns

    def _found(self) -> "_Found":
        grid = np.frombuffer(self._values).reshape(-1, self.width)
        names = _dealt(self.header.names if self.header else [], [place in self._errors for place in range(self.width)])
        return [
            (place, Column(_unguarded([name])[0], grid[:, place], _unguarded(self.labels.get(place, ()))), error_name)
            for place, (name, error_name) in enumerate(names)
        ]

    def _renamed(self, found: "_Found", names: Sequence[str]) -> list[Column]:
        if len(names) > (most := len(found) + len(self._errors)):
            raise Refused(f"`columns` has {len(names)} names, but there are only {most} columns")
        columns: list[Column] = []
        imaginary = []  # they go last, so that a position counts the cells of a line
        given = _dealt(names, [place in self._errors for place, _, _ in found])
        for (place, column, error_name), (new, new_error) in zip(found, given, strict=True):
            name = new or ("" if column.name in names else column.name)
            if place in self._imaginary:
                stem = name or f"c{len(columns) + 1}"
                parts = np.frombuffer(self._filled(self._imaginary, place, 0.0))
                imaginary.append(Column(f"{stem}_im", np.where(np.isnan(column.values), np.nan, parts)))
                name = f"{stem}_re"
            columns.append(Column(name, column.values, column.labels))
            if place in self._errors:
                error_name = new_error or ("" if new else error_name) or (name and f"{name}_err")
                columns.append(Column(error_name, np.frombuffer(self._filled(self._errors, place, math.nan))))
        return columns + imaginary

    def _is_empty(self, place: int) -> bool:
        return all(map(math.isnan, self._values[place : 1000 * self.width : self.width])) and all(
            map(math.isnan, self._values[place :: self.width])
        )

    def _filled(self, parts: "dict[int, array[float]]", place: int, absent: float) -> "array[float]":
        """A column's errors or imaginary parts, with a value for each row so far."""
        values = parts.setdefault(place, array("d"))
        values.extend([absent] * (len(self._values) // self.width - len(values)))
        return values


def span_of(first: int, last: int) -> str:
    return f"line {first}" if first == last else f"line {first} to line {last}"


_Found = list[tuple[int, Column, str]]


def _unguarded(texts: Collection[str]) -> tuple[str, ...]:
    """Without the apostrophe that keeps a spreadsheet from running a label such as +A1."""
    return tuple(text[1:] if _GUARDED.fullmatch(text) and text[1:] not in texts else text for text in texts)


def _dealt(names: Sequence[str], paired: Sequence[bool]) -> list[tuple[str, str]]:
    """Each column's name and its error's. There may be a name for each cell, or for each number."""
    left, one_each = list(names), len(names) == len(paired) + sum(paired)
    dealt = []
    for has_error in paired:
        name = left.pop(0) if left else ""
        own = has_error and left and (one_each or _AN_ERRORS_NAME.fullmatch(left[0]) or left[0] == f"d{name}")
        dealt.append((name, left.pop(0) if own else ""))
    return dealt


def _without_blank_edges(found: _Found) -> _Found:
    """Spreadsheets write empty columns beside a table, and some programs end each cell with a separator."""
    filled = [index for index, (_, column, _) in enumerate(found) if column.name or not np.isnan(column.values).all()]
    return found[filled[0] : filled[-1] + 1] if filled else found


def _without_margins(found: _Found) -> _Found:
    """Also without the nameless numbers that pandas and R give to rows."""
    found = _without_blank_edges(found)
    (place, first, _), *rest = found
    if first.name or not rest or not all(column.name for _, column, _ in rest):
        return found
    counts = not first.labels and first.values[0] in (0, 1) and (first.values[1:] == first.values[:-1] + 1).all()
    return rest if counts else [(place, Column("index", first.values, first.labels), ""), *rest]


def _advice(cell: str) -> str:
    if re.fullmatch(r"[-+]?[0-9]+[.,][0-9.,]+", cell):
        return "; a file must keep to one decimal mark, and have none for thousands"
    return ""
