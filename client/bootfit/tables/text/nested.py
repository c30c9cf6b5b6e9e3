"""A table in which each step has a line of its own above its rows, as LAMMPS writes profiles and vectors."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bootfit.schema.table import Column, Floats
from bootfit.tables.cells import value_of
from bootfit.tables.text.block import Block
from bootfit.tables.text.dialect import Dialect, is_comment
from bootfit.tables.text.headers import Header, Line, find_header

_COUNT = re.compile(r"[0-9]{1,9}")


class NestedBlock(Block):
    """The second number of a step's line counts its rows, which are numbered from 1.

    The step's values follow the columns of each of its rows.
    """

    def __init__(self, line: int, width: int, header: Header | None, decimal: str, step_names: Sequence[str]) -> None:
        super().__init__(line, [False] * width, header, decimal)
        self.awaited = 0  # rows that the present step still lacks
        self.step_width = len(step_names)
        self._step_names = step_names
        self._steps: list[list[float]] = []
        self._starts: list[int] = []
        self._taken = 0

    @property
    def is_slight(self) -> bool:
        return False

    @property
    def room(self) -> int:
        return self.awaited

    @property
    def has_just_begun_a_step(self) -> bool:
        return self.rows == self._starts[-1]

    def add(self, cells: Sequence[str], line: int) -> str | None:
        if self.awaited:
            due = self.rows - self._starts[-1] + 1
            if value_of(cells[0], self._decimal) != due:
                return f"line {line} should be row {due} of the {self._steps[-1][1]:.0f} that its step announced"
            fault = super().add(cells, line)
            self.awaited -= fault is None
            return fault
        values = [value for cell in cells if isinstance(value := value_of(cell, self._decimal), float)]
        if not (len(values) == len(cells) == len(self._step_names) and _COUNT.fullmatch(cells[1])):
            return f"line {line} should begin a step, with {len(self._step_names)} values as line {self.first_line} has"
        self._steps.append(values)
        self._starts.append(self.rows)
        self.awaited = int(values[1])
        self.cover(line, line)
        return None

    def extend(self, values: Floats, last_line: int) -> bool:
        count, due = len(values) // self.width, self.rows - self._starts[-1] + 1
        if not np.array_equal(values[:: self.width], np.arange(due, due + count)):
            return False
        self.awaited -= count
        return super().extend(values, last_line)

    def columns(self, names: Sequence[str] = ()) -> list[Column]:
        return self._with_steps(self._renamed(self._found(), names[: self.width]), names)

    def take(self, names: Sequence[str]) -> list[Column]:
        columns = super().take(names[: self.width])
        columns, self._taken = columns and self._with_steps(columns, names), self.rows
        return columns

    def _with_steps(self, columns: list[Column], names: Sequence[str]) -> list[Column]:
        steps = np.searchsorted(self._starts, np.arange(self._taken, self.rows), side="right") - 1
        values = np.array(self._steps[steps[0] :])[steps - steps[0]]
        added = [Column(name, values[:, place]) for place, name in enumerate(self._step_names)]
        for place, name in enumerate(names[self.width : self.width + len(added)]):
            added[place] = replace(added[place], name=name)
        return columns + added


def open_nested(
    line: Line, cells: Sequence[str], above: Sequence[Line], following: Sequence[str], dialect: Dialect
) -> NestedBlock | None:
    """If this is a step's line: by the comments above it, or else by the rows that it counts."""
    if len(cells) < 2 or not _COUNT.fullmatch(cells[1]):
        return None
    if not all(isinstance(value_of(cell, dialect.decimal), float) for cell in cells):
        return None
    count = int(cells[1])
    content = (row for text in following if not is_comment(text) and any(row := dialect.cells(text)))
    if (first := next(content, [""]))[0] != "1":
        return None
    rows = [first, *itertools.islice(content, count + 1)]
    own = [row for _, row in itertools.takewhile(lambda pair: pair[1][0] == str(pair[0]), enumerate(rows[:count], 1))]
    own = [row for row in own if len(row) == len(first)]
    if not own:
        return None
    comments = [one for one in above if is_comment(one.text)][-2:]
    names = comments[0].text.lstrip("#!%@ ").split() if len(comments) == 2 else []
    names = names if len(names) == len(cells) else [""] * len(cells)
    announced = names[1].lower().startswith("number-of")
    after = rows[count : count + 2]
    repeats = (
        len(own) == count
        and len(after) == 2
        and len(after[0]) == len(cells)
        and after[0][1].isdecimal()
        and after[1][0] == "1"
    )
    if len(cells) == len(own[0]):  # a table of whole numbers can look so by chance
        repeats = repeats and count > 1 and after[0][1] == cells[1] and after[0][0] != cells[0]
        repeats = repeats and any(row[1:2] != [cells[1]] for row in own)
    if not (announced or repeats):
        return None
    header = find_header(above, own, " ".join(own[0]), dialect)
    return NestedBlock(line.number, len(own[0]), header, dialect.decimal, names if header else [""] * len(cells))
