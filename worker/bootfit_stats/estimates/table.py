"""The table that a step makes: rows with exact keys and uncertain quantities. And joins of such tables."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bootfit.schema.formula import Formula, Name, Node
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

# t + 0.1 must find its row despite rounding, also where the keys were stored with six digits.
_OF_THE_GAP, _OF_THE_SIZE = 1e-4, 5e-6
_MOST_JOINED = 10**7  # rows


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

    def values(self, formula: Formula, part: Node) -> Floats:
        """Of a part of a formula that has only keys in it."""
        if isinstance(part, Name):
            return self.columns[part.name].values
        return self.rows().function(formula, part)(slice(None))

    def grouped(self, names: Sequence[str]) -> tuple["Keys", Indices]:
        """The distinct values of these keys, in order, and which of them each row has."""
        columns = {name: self.columns[name] for name in names}
        order, edges = sorted_by(columns, self.count)
        group = np.empty(self.count, dtype=np.intp)
        group[order] = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        return Keys(columns, self.count).take(order[edges[:-1]]), group

    def find(self, wanted: "Keys") -> Indices:
        """The row that has each of the wanted keys, or LACKING. No two rows here may have the same."""
        found, (levels, rows) = np.zeros(len(wanted), dtype=np.intp), self._index
        for name, (distinct, combined) in levels.items():
            places = _places_among(distinct, self.columns[name].labels, wanted.columns[name])
            sought = found * len(distinct) + places
            nearest = np.minimum(np.searchsorted(combined, sought), len(combined) - 1)
            found = np.where((found >= 0) & (places >= 0) & (combined[nearest] == sought), nearest, LACKING)
        return rows[found]

    @cached_property
    def _index(self) -> tuple[dict[str, tuple[Floats, Indices]], Indices]:
        """For each key, its values and their combinations with the keys before it. Then the row of each whole one."""
        levels, own = {}, np.zeros(self.count, dtype=np.intp)
        for name, column in self.columns.items():
            distinct, codes = np.unique(column.values, return_inverse=True)
            combined, own = np.unique(own * len(distinct) + codes, return_inverse=True)
            levels[name] = distinct, combined
        return levels, np.append(np.argsort(own), LACKING)


def _places_among(distinct: Floats, labels: Sequence[str], wanted: KeyColumn) -> Indices:
    values = wanted.values
    if labels:
        codes = {label: float(code) for code, label in enumerate(labels)}
        values = np.array([codes.get(label, np.nan) for label in wanted.labels])[values.astype(np.intp)]
    nearest, gaps = np.searchsorted((distinct[1:] + distinct[:-1]) / 2, values), np.diff(distinct)
    gap = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))[nearest]
    found, size = distinct[nearest], max(-distinct[0], distinct[-1]) or 1.0
    tolerance = np.minimum(_OF_THE_GAP * gap, _OF_THE_SIZE * size) + 1e-15 * np.abs(found)
    are_whole = (values == np.rint(values)) & (found == np.rint(found))
    return np.where(np.abs(found - values) <= np.where(are_whole, 0.0, tolerance), nearest, LACKING)


@dataclass(frozen=True, eq=False)
class EstimateTable:
    """`quantities` has each row's number among the job's estimates. The rows are sorted by key.

    `per` names the column of each parameter that has members among the quantities, as A has in A[2.2].
    """

    name: str
    keys: Keys
    quantities: dict[str, Indices]
    curves: Mapping[str, Curve] = field(default_factory=dict)
    per: Mapping[str, str] = field(default_factory=dict)

    def has(self, name: str) -> bool:
        return name in self.quantities or name in self.per

    def numbers(self, name: str, wanted: Keys) -> Indices:
        """A quantity in the rows with these keys, which for a `per` parameter choose its member too."""
        rows = self.keys.find(wanted)
        if name in self.quantities:
            return np.where(rows == LACKING, LACKING, self.quantities[name][rows])
        members = {one[len(name) + 1 : -1]: own for one, own in self.quantities.items() if one.startswith(f"{name}[")}
        if not members:
            return np.full(len(wanted), LACKING)
        column = self.per[name]
        if wanted.columns[column].labels:
            known = KeyColumn(np.arange(len(members), dtype=np.float64), tuple(members))
        else:
            known = KeyColumn(np.array(list(map(float, members))))
        chosen = Keys({column: known}, len(members)).find(wanted)
        return np.where((rows == LACKING) | (chosen == LACKING), LACKING, np.array([*members.values()])[chosen, rows])

    @cached_property
    def cells(self) -> tuple[Indices, Indices, Indices]:
        """The quantities that rows have, row by row: each one's row, its place in `quantities`, and its number."""
        numbers = np.array(list(self.quantities.values()), dtype=np.intp).reshape(-1, len(self.keys)).T
        rows, places = np.nonzero(numbers != LACKING)
        return rows, places, numbers[rows, places]


class Join:
    """The tables that a step reads, with a row for each combination of their rows that agrees on shared keys.

    Those `aside` add no rows, and are only looked up.
    """

    def __init__(self, tables: Sequence[EstimateTable], estimates: Estimates, aside: Collection[str] = ()) -> None:
        self.tables = tables
        self._aside = aside
        self._estimates = estimates
        self.unmatched: list[str] = []
        keys = Keys({}, 1)
        waiting = [table for table in tables if table.name not in aside]
        while waiting:
            table = next((one for one in waiting if one.keys.columns.keys() & keys.columns.keys()), waiting[0])
            waiting.remove(table)
            keys = _joined(keys, table.keys.take(np.flatnonzero(self._has_anything(table))), table.name, self.unmatched)
        self.keys = keys.take(sorted_by(keys.columns, len(keys))[0])

    @property
    def names(self) -> list[str]:
        """Of all quantities; one that several tables have is `step.name`."""
        uses = Counter(name for table in self.tables for name in table.quantities)
        return [name if uses[name] == 1 else f"{one.name}.{name}" for one in self.tables for name in one.quantities]

    def holder(self, name: str) -> tuple[EstimateTable, str] | None:
        for table in self.tables:
            for own in (name, name.removeprefix(f"{table.name}.")):
                if table.has(own):
                    return table, own
        return None

    def numbers(self, table: EstimateTable, quantity: str, keys: Keys) -> Indices:
        """A quantity in the rows with these keys. It is LACKING where there is no such row, or no value."""
        return self.defined(table.numbers(quantity, keys))

    def defined(self, numbers: Indices) -> Indices:
        """With LACKING for the estimates that have no value, so that they are passed over."""
        is_defined = numbers != LACKING
        is_defined[is_defined] = np.isfinite(self._estimates.values(numbers[is_defined]))
        return np.where(is_defined, numbers, LACKING)

    @cached_property
    def columns(self) -> dict[str, Indices]:
        """Each quantity in each row."""
        holders = {name: self.holder(name) for name in self.names}
        return {
            name: self.numbers(*holder, self.keys)
            for name, holder in holders.items()
            if holder and holder[0].name not in self._aside
        }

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
    if (matches == LACKING).any():
        lone = left.take(np.flatnonzero(matches == LACKING)).grouped(shared)[0]
        unmatched += [lone.place(row) for row in range(len(lone))]
    if shared:
        unmatched += [distinct.place(row) for row in np.setdiff1d(np.arange(len(distinct)), matches)]
    order, sizes = np.argsort(group, kind="stable"), np.append(np.bincount(group), 0)
    if (count := sizes[matches].sum()) > _MOST_JOINED:
        raise Refused(f"joined with '{name}' on {listing(shared)}, the steps give {count:,} rows, far too many", "from")
    lefts = np.repeat(np.arange(len(left)), sizes[matches])
    rights = order[spans((np.cumsum(sizes) - sizes)[matches], sizes[matches])]
    own = {key: column for key, column in right.take(rights).columns.items() if key not in left.columns}
    return Keys({**left.take(lefts).columns, **own}, len(lefts))
