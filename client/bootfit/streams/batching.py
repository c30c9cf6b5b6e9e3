"""Appended rows and arrays, gathered into tables of a size that is worth a request."""

import itertools
import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bootfit.schema.table import Column, Table
from bootfit.tables import from_arrays
from bootfit.tables.stacking import stacked

Appended = dict[str, Any] | Table

_MOST_CELLS = 1 << 19  # 4 MB


def tables_of(appended: Sequence[Appended], constants: Mapping[str, float | str]) -> Iterator[Table]:
    """In order. Where a row lacks a column that others have, its value is missing."""
    parts: list[Table] = []
    for are_rows, group in itertools.groupby(appended, key=lambda one: isinstance(one, dict)):
        items: list[Any] = list(group)
        parts += [_from_rows(items)] if are_rows else items
    names = list(dict.fromkeys(column.name for part in parts for column in part.columns))
    whole = stacked([_with_all(part, names) for part in parts], ["an append"] * len(parts))
    fixed = from_arrays({name: [value] for name, value in constants.items()}).columns if constants else ()
    at_once = max(1, _MOST_CELLS // (len(names) + len(fixed)))
    for first in range(0, whole.rows, at_once):
        rows = min(at_once, whole.rows - first)
        columns = (
            *(replace(one, values=one.values[first : first + rows]) for one in whole.columns),
            *(Column(one.name, np.repeat(one.values, rows), one.labels) for one in fixed),
        )
        yield Table(columns, (rows,))


def _from_rows(rows: Sequence[dict[str, Any]]) -> Table:
    names = dict.fromkeys(itertools.chain.from_iterable(rows))
    return from_arrays({name: list(map(operator.methodcaller("get", name), rows)) for name in names})


def _with_all(table: Table, names: Sequence[str]) -> Table:
    own = {column.name: column for column in table.columns}
    return Table(tuple(own.get(name) or Column(name, np.full(table.rows, np.nan)) for name in names), table.chains)
