"""The table that a step makes: rows with exact keys and uncertain quantities. And joins of such tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bootfit.schema.notation import describe
from bootfit.schema.refusal import Refused, listing
from bootfit.schema.results import Key
from bootfit.schema.table import Column, Table
from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.estimates.curves import Curve
from bootfit_stats.estimates.responses import Estimates
from bootfit_stats.ranges import spans
from bootfit_stats.sampling.groups import sorted_by
from bootfit_stats.sampling.rows import KeyColumn, Rows, key_at

LACKING = -1  # in place of an estimate's number, or of a row's

_SAME_KEY = 1e-9  # of the gap between a key's values: t + 0.1 must find its row despite rounding


@dataclass(frozen=True, eq=False)
class Keys:
    """The keys of some rows."""

    columns: Mapping[str, KeyColumn]
    count: int

    def __len__(self) -> int:
        return self.count

    def take(self, which: Indices) -> "Keys":
        return Keys({name: column.take(which) for name, column in self.columns.items()}, len(which))

    def key(self, row: int) -> Key:
        return key_at(self.columns, row)

    def place(self, row: int) -> str:
        return describe(self.key(row))

    def rows(self, more: Mapping[str, Floats] | None = None) -> Rows:
        """As a dataset, with any further columns, so that formulas of them can be evaluated."""
        columns = [Column(name, one.values, one.labels) for name, one in self.columns.items()]
        return Rows(Table((*columns, *(Column(*named) for named in (more or {}).items())), (self.count,)))

    def grouped(self, names: Sequence[str]) -> tuple["Keys", Indices]:
        """The distinct values of these keys, in order, and which of them each row has."""
        columns = {name: self.columns[name] for name in names}
        order, edges = sorted_by(columns, self.count)
        group = np.empty(self.count, dtype=np.intp)
        group[order] = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        return Keys(columns, self.count).take(order[edges[:-1]]), group

    def find(self, wanted: "Keys") -> Indices:
        """The row that has each of the wanted keys, or LACKING. No two rows here may have the same."""
        found, own = np.zeros(len(wanted), dtype=np.intp), np.zeros(self.count, dtype=np.intp)
        for name, column in self.columns.items():
            distinct, codes = np.unique_inverse(column.values)
            places = _places_among(distinct, column.labels, wanted.columns[name])
            combined, own = np.unique_inverse(own * len(distinct) + codes)
            sought = found * len(distinct) + places
            nearest = np.minimum(np.searchsorted(combined, sought), len(combined) - 1)
            found = np.where((found >= 0) & (places >= 0) & (combined[nearest] == sought), nearest, LACKING)
        return np.append(np.argsort(own), LACKING)[found]


def _places_among(distinct: Floats, labels: Sequence[str], wanted: KeyColumn) -> Indices:
    values = wanted.values
    if labels:
        codes = {label: float(code) for code, label in enumerate(labels)}
        values = np.array([codes.get(label, np.nan) for label in wanted.labels])[values.astype(np.intp)]
    nearest = np.searchsorted((distinct[1:] + distinct[:-1]) / 2, values)
    tolerance = _SAME_KEY * (np.diff(distinct).min() if len(distinct) > 1 else abs(distinct[0]))
    return np.where(np.abs(distinct[nearest] - values) <= tolerance + 1e-15 * np.abs(values), nearest, LACKING)


@dataclass(frozen=True, eq=False)
class EstimateTable:
    """`quantities` has each row's number among the job's estimates. The rows are sorted by key."""

    name: str
    keys: Keys
    quantities: dict[str, Indices]
    curves: Mapping[str, Curve] = field(default_factory=dict)

    @cached_property
    def cells(self) -> tuple[Indices, Indices, Indices]:
        """The quantities that rows have, row by row: each one's row, its place in `quantities`, and its number."""
        numbers = np.array(list(self.quantities.values()), dtype=np.intp).reshape(-1, len(self.keys)).T
        rows, places = np.nonzero(numbers != LACKING)
        return rows, places, numbers[rows, places]


class Join:
    """The tables that a step reads, with a row for each combination of their rows that agrees on shared keys."""

    def __init__(self, tables: Sequence[EstimateTable], estimates: Estimates) -> None:
        self.tables = tables
        self._estimates = estimates
        self.unmatched: list[str] = []
        keys = Keys({}, 1)
        for table in tables:
            keys = _joined(keys, table.keys.take(np.flatnonzero(self._has_anything(table))), table.name, self.unmatched)
        self.keys = keys.take(sorted_by(keys.columns, len(keys))[0])

    @property
    def names(self) -> list[str]:
        """Of all quantities; one that several tables have is `step.name`."""
        plain = [name for table in self.tables for name in table.quantities]
        return [
            name if plain.count(name) == 1 else f"{one.name}.{name}" for one in self.tables for name in one.quantities
        ]

    def holder(self, name: str) -> tuple[EstimateTable, str] | None:
        for table in self.tables:
            for own in (name, name.removeprefix(f"{table.name}.")):
                if own in table.quantities:
                    return table, own
        return None

    def numbers(self, table: EstimateTable, quantity: str, keys: Keys) -> Indices:
        """A quantity in the rows with these keys. It is LACKING where there is no such row, or no value."""
        return self.defined(np.append(table.quantities[quantity], LACKING)[table.keys.find(keys)])

    def defined(self, numbers: Indices) -> Indices:
        """With LACKING for the estimates that have no value, so that they are passed over."""
        is_defined = numbers != LACKING
        is_defined[is_defined] = np.isfinite(self._estimates.values(numbers[is_defined]))
        return np.where(is_defined, numbers, LACKING)

    @cached_property
    def columns(self) -> dict[str, Indices]:
        """Each quantity in each row."""
        holders = {name: self.holder(name) for name in self.names}
        return {name: self.numbers(*holder, self.keys) for name, holder in holders.items() if holder}

    def rows(self, changes: Mapping[str, Floats] | None = None) -> Rows:
        """As a dataset of values, with NaN for what is lacking, and with any changes added."""
        values = {name: np.full(len(self.keys), np.nan) for name in self.columns}
        for name, numbers in self.columns.items():
            values[name][numbers != LACKING] = self._estimates.values(numbers[numbers != LACKING])
        for name, change in (changes or {}).items():
            values[name] += change
        return self.keys.rows(values)

    def _has_anything(self, table: EstimateTable) -> Flags:
        rows, _, numbers = table.cells
        found = np.bincount(rows, np.isfinite(self._estimates.values(numbers)), len(table.keys)) > 0
        # If no row has a value, the step's diagnostics say why, and later steps must still have rows to lack it in.
        return found | bool(table.curves) | (not found.any())


def _joined(left: Keys, right: Keys, name: str, unmatched: list[str]) -> Keys:
    shared = [key for key in right.columns if key in left.columns]
    distinct, group = right.grouped(shared)
    matches = distinct.find(left)
    if (matches == LACKING).all():
        raise Refused(f"no row of '{name}' has the same {listing(shared)} as a row of the steps before it", "from")
    if shared:
        unmatched += [
            left.grouped(shared)[0].place(row) for row in np.unique(left.grouped(shared)[1][matches == LACKING])
        ]
        unmatched += [distinct.place(row) for row in np.setdiff1d(np.arange(len(distinct)), matches)]
    order, sizes = np.argsort(group, kind="stable"), np.append(np.bincount(group), 0)
    lefts = np.repeat(np.arange(len(left)), sizes[matches])
    rights = order[spans((np.cumsum(sizes) - sizes)[matches], sizes[matches])]
    own = {key: column for key, column in right.take(rights).columns.items() if key not in left.columns}
    return Keys({**left.take(lefts).columns, **own}, len(lefts))
