"""The ranks and quantiles of many quantities' replicas."""

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.kernels.ranks import counts_below, into_buckets, values_at

_MOST_BUCKETS = 1024
_IN_A_BUCKET = 8


class OrderStatistics:
    """Of the finite values in each row, of which there are `counts`. What goes in and comes out is [row, any]."""

    def __init__(self, values: Floats) -> None:
        rows, buckets = len(values), min(1 + values.shape[1] // _IN_A_BUCKET, _MOST_BUCKETS)
        self._ordered, self._grids = np.empty(values.shape), np.empty((rows, 2))
        self._edges = np.zeros((rows, buckets + 1), dtype=np.intp)
        into_buckets(values, self._ordered, self._edges, self._grids)
        self.counts: Indices = self._edges[:, -1:]

    def at(self, ranks: Indices) -> Floats:
        return values_at(self._ordered, self._edges, np.ascontiguousarray(ranks))

    def quantiles(self, probabilities: Floats) -> Floats:
        position = probabilities * (self.counts - 1)
        rank = np.minimum(position.astype(np.intp), self.counts - 2)
        below, above = self.at(rank), self.at(rank + 1)
        return np.asarray(below + (position - rank) * (above - below))

    def below(self, values: Floats) -> Indices:
        """How many lie below each of these values."""
        return counts_below(self._ordered, self._edges, self._grids, np.ascontiguousarray(values))

    def not_above(self, values: Floats) -> Indices:
        return self.below(np.nextafter(values, np.inf))
