"""The observables of all groups, summed over the units that are resampled: rows, samples or bins."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.ranges import owners, runs
from bootfit_stats.stopping import stop_if_unwanted

SLAB = 1 << 14  # entries at a time, so that temporary arrays stay in the cache


class Slab:
    """A stretch of entries, and the groups that they belong to."""

    def __init__(self, edges: Indices, first: int, end: int) -> None:
        low, beyond = edges.searchsorted(np.array([first, end - 1]), side="right").tolist()
        self.entries = slice(first, end)
        self.groups = slice(low - 1, beyond)
        self.edges: Indices = edges[low - 1 : beyond + 1] - first  # of its groups, within it
        self.edges[0], self.edges[-1] = 0, end - first
        self._lengths = self.edges[1:] - self.edges[:-1]

    def spread(self, by_group: NDArray[Any]) -> Floats:
        """What each group has along the last axis, for each entry; or once, to be broadcast, if all are of one."""
        own = by_group[..., self.groups]
        return own if len(self._lengths) == 1 else own.repeat(self._lengths, axis=-1)


def slabs(edges: Indices, size: int = SLAB) -> Iterator[Slab]:
    count = int(edges[-1])
    for first in range(0, count, size):
        stop_if_unwanted()
        yield Slab(edges, first, min(first + size, count))


@dataclass(frozen=True, eq=False)
class Sums:
    """An entry is what one group has in one unit. Group g has the entries from edges[g], in the order of the units."""

    values: Floats  # [observable, entry], each row taken about its group's mean
    counts: Floats  # rows in each entry
    edges: Indices
    numbers: Indices | None  # of each entry's unit; None if entry i is unit i

    @cached_property
    def units(self) -> Indices:
        return np.arange(self.edges[-1]) if self.numbers is None else self.numbers

    def totals(self, values: Floats) -> Floats:
        """The sums over each group's entries."""
        return np.add.reduceat(values, self.edges[:-1], axis=-1)

    def merged(self, units: Indices) -> "Sums":
        """With each entry put into the unit given."""
        edges = runs(units, owners(self.edges))
        if len(edges) > len(units):
            return Sums(self.values, self.counts, self.edges, units)
        return self._between(edges, units[edges[:-1]])

    def binned(self, bin_edges: Indices | None) -> "Sums":
        if bin_edges is None:
            return self
        if self.numbers is None:
            return self._between(bin_edges, None)
        return self.merged(np.searchsorted(bin_edges, self.numbers, side="right") - 1)

    def _between(self, edges: Indices, numbers: Indices | None) -> "Sums":
        values, counts = (np.add.reduceat(one, edges[:-1], axis=-1) for one in (self.values, self.counts))
        return Sums(np.ascontiguousarray(values), counts, np.searchsorted(edges, self.edges), numbers)
