"""Data as bootfit holds it: named columns of equal length, and how formulas find them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from bootfit.schema.formula import Formula, Name
from bootfit.schema.refusal import listing, suggestion

Floats = NDArray[np.float64]

ROW = -1  # the position given to `row`, which is counted and not stored
# Stored datasets carry this text, and a worker knows the warning by it: it must stay as it is.
GUESSED_ENCODING = (
    "the text is not UTF-8, and its names or labels may be garbled; the numbers are right. "
    'Name its code page in [read], as in encoding = "cp1251"'
)
SKIPPED_LINES = "lines with numbers were passed over"  # likewise


class Heading(BaseModel):
    """A column without its values. It is `lacking` if it has none, or none in one of the stacked files."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    name: str
    kind: Literal["number", "text"] = "number"
    example: str | None = None
    wide_index: bool = Field(default=False, exclude_if=lambda value: not value)
    lacking: bool = Field(default=False, exclude_if=lambda value: not value)


@dataclass(frozen=True, eq=False)
class Column:
    """In a text column each value is an index into `labels`. NaN is a missing value.

    The column that `wide` made as its index is marked: a new line of the file begins wherever it starts over.
    """

    name: str
    values: Floats
    labels: tuple[str, ...] = ()
    wide_index: bool = False

    @property
    def heading(self) -> Heading:
        if self.labels:
            return Heading(name=self.name, kind="text", example=self.labels[0][:60])
        return Heading(name=self.name, wide_index=self.wide_index)

    def recoded(self, codes: dict[str, int]) -> Floats:
        """The values, with labels numbered as in `codes`, to which new ones are added."""
        if not self.labels:
            return self.values
        numbers = np.array([*(codes.setdefault(label, len(codes)) for label in self.labels), np.nan])
        return numbers[np.nan_to_num(self.values, nan=-1).astype(np.intp)]


@dataclass(frozen=True, eq=False)
class Table:
    """`chains` has the row count of each file or writer in the table. Bins never run across chains.

    `warnings` tell what the reader left out or guessed; every result from the table repeats them.
    """

    columns: tuple[Column, ...]
    chains: tuple[int, ...]
    files: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def rows(self) -> int:
        return sum(self.chains)

    @cached_property
    def headings(self) -> list[Heading]:
        ends = np.cumsum(self.chains)
        return [
            column.heading.model_copy(update={"lacking": True}) if _is_lacking(column, ends) else column.heading
            for column in self.columns
        ]


def _is_lacking(column: Column, ends: NDArray[np.intp]) -> bool:
    """Whether some chain has no value. A worker leaves the columns empty that it does not need."""
    if not len(column.values) or np.isfinite(column.values[ends - 1]).all():
        return False
    return not all(np.isfinite(chain).any() for chain in np.split(column.values, ends[:-1]))


def natural_order(name: str) -> tuple[str, str]:
    """The key by which files and writers are stacked: run2 before run10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(30), name), name


class Headings(list[Heading]):
    """With the positions by name, since a table may have thousands of columns."""

    def __init__(self, headings: Sequence[Heading]) -> None:
        super().__init__(headings)
        self.positions: dict[str, list[int]] = {}
        for position, heading in enumerate(headings):
            self.positions.setdefault(heading.name, []).append(position)


def position_of(name: Name, formula: Formula, headings: Sequence[Heading]) -> int:
    """The position, from 0, of the column that a name in a formula means; `ROW` for the row count."""
    if isinstance(headings, Headings) and len(exact := headings.positions.get(name.name, [])) == 1:
        return exact[0]
    names = [heading.name for heading in headings]
    found = [position for position, known in enumerate(names) if known == name.name]
    if not found:
        found = [position for position, known in enumerate(names) if known.casefold() == name.name.casefold()]
        if name.name == "row":
            return ROW
        if (numbered := re.fullmatch(r"c([1-9][0-9]{0,8})", name.name)) and int(numbered[1]) <= len(names):
            found = sorted({*found, int(numbered[1]) - 1})
    if len(found) == 1:
        return found[0]
    if found:
        choices = listing(f"column {position + 1} ('{names[position]}')" for position in found)
        is_position = re.fullmatch(r"c[0-9]+", name.name)
        advice = (
            f"use the exact name, as in {names[found[0]]}"
            if is_position
            else "use an exact name or a position, as in c1"
        )
        raise formula.refusal(name, f"'{name.name}' could be {choices}; {advice}")
    hint = "positions count from c1" if name.name == "c0" else suggestion(name.name, names, "columns")
    raise formula.refusal(name, f"the data has no column '{name.name}'; {hint}")
