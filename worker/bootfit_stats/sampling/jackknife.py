"""The jackknife of a function of means, for all groups at once, in time proportional to the number of bins."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.kernels.series import moments
from bootfit_stats.sampling.statistic import Expansion
from bootfit_stats.sampling.sums import SLAB, Slab, Sums, slabs


class Jackknife:
    """With N bins: the error is sqrt(N - 1) times the spread of the values that leave one out, and the bias N - 1
    times their mean shift. Each figure is an array over the groups."""

    def __init__(self, expansion: Expansion, sums: Sums, rows: Indices, widening: Floats) -> None:
        self._expansion = expansion
        self._sums = sums
        self._rows = rows
        bins = np.diff(sums.edges)
        values = np.empty(sums.edges[-1])
        for slab in slabs(sums.edges):
            values[slab.entries] = self._changes(slab)
        self._mean_change = np.where(bins > 1, sums.totals(values) / bins, np.nan)
        self._factor = np.sqrt(1 - 1 / bins) * widening
        for slab in slabs(sums.edges):
            values[slab.entries] = self._scaled(slab, values[slab.entries])
        self.error, self.skewness, fourth = moments(values, sums.edges)
        self.effective_bins = 1 / fourth  # that share the error: a third of them, if they are Gaussian
        self.bias = (bins - 1) * self._mean_change * widening**2

    def deviations(self, slab: Slab) -> Floats:
        """How far each bin pulls the value, scaled so that the product of two quantities' is their covariance.

        They are computed anew when wanted: kept, each quantity's would take as much memory as a column.
        """
        return self._scaled(slab, self._changes(slab))

    def _scaled(self, slab: Slab, changes: Floats) -> Floats:
        return (slab.spread(self._mean_change) - changes) * slab.spread(self._factor)

    def _changes(self, slab: Slab) -> Floats:
        """The change in the value as each bin is left out."""
        expansion, sums = self._expansion, self._sums
        moves = sums.values[expansion.uses, slab.entries] / (sums.counts[slab.entries] - slab.spread(self._rows))
        taylor: Floats = (slab.spread(expansion.gradient) * moves).sum(axis=0)
        if expansion.is_linear:
            return taylor
        taylor += expansion.second_order(slab, moves)
        # With many bins or a large offset, the difference below is mostly rounding. Where it agrees with the
        # Taylor series to within that rounding, the series is the more exact of the two.
        direct = expansion.moved(slab.spread(expansion.inputs), moves) - slab.spread(expansion.value)
        return np.where(np.abs(direct - taylor) <= 4 * slab.spread(expansion.rounding), taylor, direct)


def covariances(quantities: Sequence[Jackknife], sums: Sums) -> Floats:
    """[group, quantity, quantity]"""
    if len(quantities) == 1:
        return np.asarray(np.square(quantities[0].error))[:, None, None]
    found = np.zeros((len(sums.edges) - 1, len(quantities), len(quantities)))
    for slab in slabs(sums.edges, min(SLAB, max(256, (1 << 22) // len(quantities)))):
        deviations = np.array([quantity.deviations(slab) for quantity in quantities])
        for own, (first, end) in zip(found[slab.groups], pairwise(slab.edges), strict=True):
            own += deviations[:, first:end] @ deviations[:, first:end].T
    return found
