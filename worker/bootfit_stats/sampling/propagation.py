"""Error and bias from the derivatives of a function of means: sqrt(g' C g) and tr(H C) / 2."""

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.kernels.series import moments
from bootfit_stats.sampling.statistic import Expansion
from bootfit_stats.sampling.sums import Sums, slabs


class Propagation:
    """Each figure is an array over the groups."""

    def __init__(self, expansion: Expansion, sums: Sums, rows: Indices, widening: Floats) -> None:
        bins = np.diff(sums.edges)
        unbiasing = np.where((bins > 1) & np.isfinite(expansion.value), widening**2 * bins / (bins - 1), np.nan)
        pulls = expansion.influence(sums, rows)
        size = moments(pulls, sums.edges)[0]
        self.error = np.sqrt(unbiasing) * size
        self.bias = 0 * unbiasing
        # How the means move, in the likeliest way, when the value moves by one error.
        self.step: Floats = np.zeros_like(expansion.gradient)
        for slab in () if expansion.is_linear else slabs(sums.edges):
            moves = sums.values[expansion.uses, slab.entries] / slab.spread(rows)
            curvature = np.add.reduceat(expansion.second_order(slab, moves), slab.edges[:-1])
            self.bias[slab.groups] += unbiasing[slab.groups] * curvature
            moves *= pulls[slab.entries] / slab.spread(size)
            self.step[:, slab.groups] += np.add.reduceat(moves, slab.edges[:-1], axis=1)
