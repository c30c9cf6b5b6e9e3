"""The ranks of many values, which are sorted only near the places that are asked for."""

import math

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.kernels.sorting import into_buckets

_FEW = 20_000  # values, which numpy sorts whole as quickly


class OrderStatistics:
    """Of finite values."""

    def __init__(self, values: Floats) -> None:
        self._unsorted: set[int] = set()
        low, high = np.sort(values[:: len(values) // 256])[[1, -2]] if len(values) > _FEW else (0.0, 0.0)
        if 1e-290 < high - low < math.inf:
            self._values = np.empty(len(values))
            self._edges = into_buckets(values, low, high, self._values)
            self._unsorted = set(range(len(self._edges) - 1))
        else:
            self._values = np.sort(values)

    def __len__(self) -> int:
        return len(self._values)

    def at(self, ranks: Indices) -> Floats:
        self._sort_near(ranks)
        return self._values[ranks]

    def below(self, values: Floats) -> Indices:
        """How many lie below each of these values."""
        if self._unsorted:  # a search ends in the right bucket, or at its edge, whatever the order within it
            rough = np.array([np.searchsorted(self._values, value) for value in values])
            self._sort_near(np.append(rough - 1, rough))
        return self._values.searchsorted(values)

    def _sort_near(self, ranks: Indices) -> None:
        if self._unsorted:
            buckets = self._unsorted.intersection(
                (np.searchsorted(self._edges, ranks.ravel(), side="right") - 1).tolist()
            )
            for bucket in buckets:
                self._values[self._edges[bucket] : self._edges[bucket + 1]].sort()
            self._unsorted -= buckets
