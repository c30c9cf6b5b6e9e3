"""Rows sorted into groups by their keys."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bootfit.schema.notation import describe
from bootfit.schema.results import Key
from bootfit_stats.arrays import Indices
from bootfit_stats.ranges import runs
from bootfit_stats.sampling.rows import KeyColumn, Rows, key_at


def sorted_by(columns: Mapping[str, KeyColumn], count: int) -> tuple[Indices, Indices]:
    """The rows in the order of their keys and else in their own, and the edges of each distinct key in that order."""
    if not columns:
        return np.arange(count), np.array([0, count])
    order = np.lexsort([column.values for column in columns.values()][::-1])
    return order, runs(*(column.values[order] for column in columns.values()))


@dataclass(frozen=True, eq=False)
class Groups:
    """Group g has the rows order[edges[g]:edges[g + 1]]. `order` is None where that is all rows as they stand."""

    rows: Rows
    keys: dict[str, KeyColumn]  # a value for each group
    order: Indices | None
    edges: Indices

    @staticmethod
    def of(rows: Rows, columns: Mapping[str, KeyColumn]) -> "Groups":
        if not columns:
            return Groups(rows, {}, None, np.array([0, len(rows)]))
        first, *others = (column.values for column in columns.values())
        if not others and (first[1:] >= first[:-1]).all():
            order, edges = None, runs(first)
        else:
            order, edges = sorted_by(columns, len(rows))
        firsts = edges[:-1] if order is None else order[edges[:-1]]
        return Groups(rows, {name: column.take(firsts) for name, column in columns.items()}, order, edges)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def members(self) -> Indices:
        return np.arange(self.edges[-1]) if self.order is None else self.order

    @property
    def firsts(self) -> Indices:
        """The first row of each group."""
        return self.edges[:-1] if self.order is None else self.order[self.edges[:-1]]

    def key(self, group: int) -> Key:
        return key_at(self.keys, group)

    def place(self, group: int) -> str:
        return describe(self.key(group))
