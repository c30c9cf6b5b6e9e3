"""What `[read]` does to a table once it is read: `wide`, and `from_name`."""

import re
from dataclasses import replace

import numpy as np

from bootfit.schema.formula import column_formula
from bootfit.schema.limits import Limits
from bootfit.schema.refusal import Refused
from bootfit.schema.table import ROW, Column, Table, position_of
from bootfit.tables.cells import value_of
from bootfit.tables.options import Wide


def lengthened(table: Table, wide: Wide, limits: Limits | None = None) -> Table:
    """Each row becomes one row for each of the wide columns; the other columns are repeated."""
    places = _places(table, wide.columns)
    taken = set(places)
    others = [column for place, column in enumerate(table.columns) if place not in taken]
    if text := next((table.columns[place].name for place in places if table.columns[place].labels), None):
        raise Refused(f"`wide` takes in the column '{text}', which holds text")
    for name in (wide.index, wide.value):
        if wide.index == wide.value or any(column.name == name for column in others):
            raise Refused(f"`wide` makes a column '{name}', and there is one already")
    if limits:
        size = 8 * table.rows * len(places) * (len(others) + 2)
        limits.require("max_upload_bytes", size, "with `wide` the table takes {} bytes")
    index = wide.start + wide.step * np.arange(len(places), dtype=np.float64)
    columns = (
        *(replace(column, values=np.repeat(column.values, len(places))) for column in others),
        Column(wide.index, np.tile(index, table.rows), wide_index=wide.step != 0),
        Column(wide.value, np.column_stack([table.columns[place].values for place in places]).ravel()),
    )
    return replace(table, columns=columns, chains=tuple(rows * len(places) for rows in table.chains))


def with_columns_from_name(table: Table, name: str, pattern: str) -> Table:
    parts = re.split(r"\{([^{}]+)\}", pattern)
    if len(parts) > 21 or pattern.count("*") > 3:
        raise Refused("`from_name` can have at most ten fields, and three stars")
    literals = [re.escape(part).replace(r"\*", "[^/]*") for part in parts[::2]]
    # Each field ends at the first place where the text after it fits; trying every place could take for ever.
    fields = "".join(f"(?>([^/]+?){literal})" for literal in literals[1:-1])
    last = f"([^/]+?){literals[-1]}" if len(literals) > 1 else ""
    if not (match := re.search(rf"(?:^|/){literals[0]}{fields}{last}(?:\.gz)?$", name)):
        raise Refused(f"the file's name does not match from_name = {pattern!r}")
    columns = list(table.columns)
    for key, text in zip(parts[1::2], match.groups(), strict=True):
        if any(column.name == key for column in columns):
            raise Refused(f"`from_name` makes a column '{key}', and the file has one already")
        value = value_of(text)
        number, labels = (value, ()) if isinstance(value, float) else (0.0, (text,))
        columns.append(Column(key, np.full(table.rows, number), labels))
    return replace(table, columns=tuple(columns))


def _places(table: Table, given: str | list[str]) -> list[int]:
    def place(name: str) -> int:
        formula = column_formula(name.strip(), "read.wide.columns")
        if (found := position_of(formula.names()[0], formula, table.headings)) == ROW:
            raise Refused("`wide` cannot take in `row`")
        return found

    if isinstance(given, list):
        return [place(name) for name in given]
    first, colon, last = given.partition(":")
    places = range(place(first) if first else 0, place(last or first) + 1 if last or not colon else len(table.columns))
    if not places:
        raise Refused(f"the range {given!r} of `wide` runs backwards")
    return list(places)
