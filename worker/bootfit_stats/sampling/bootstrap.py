"""Bootstrap replicas of functions of means."""

from collections.abc import Sequence

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.draws import resampled_sums, stream
from bootfit_stats.sampling.series import Series
from bootfit_stats.sampling.statistic import Quantity


class Pool:
    """Series over the same units, which are therefore resampled together. `number` picks the random stream."""

    def __init__(self, members: Sequence[Series], quantities: Sequence[Quantity], seed: int, number: int) -> None:
        self._members = members
        self._quantities = quantities
        self._stream = stream(seed, "bootstrap", number)
        columns = []
        for series in members:
            columns += [series.sums] if series.is_even else [series.sums, series.counts[None]]
        self._columns = np.ascontiguousarray(columns[0] if len(columns) == 1 else np.concatenate(columns))

    @property
    def cost(self) -> float:
        """Nanoseconds for one replica, roughly."""
        columns, units = self._columns.shape
        evaluation = len(self._members) * sum(quantity.cost + 3 for quantity in self._quantities)
        return float(units * 0.6 * ((columns + 1) // 2) + 15 * columns + evaluation)

    def replicas(self, first: int, count: int) -> Floats:
        """[member, quantity, replica]"""
        totals = resampled_sums(self._columns, self._stream, first, count)
        values = np.empty((len(self._members), len(self._quantities), count))
        start = 0
        for member, series in zip(values, self._members, strict=True):
            end = start + len(series.sums)
            moves = totals[start:end] / (series.rows if series.is_even else totals[end])
            start = end if series.is_even else end + 1
            for row, quantity in zip(member, self._quantities, strict=True):
                row[:] = quantity.at(series, moves[quantity.uses])
        return values
