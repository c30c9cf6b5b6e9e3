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
        for slab, group in () if expansion.is_linear else slabs(sums.edges):
            moves = sums.values[expansion.uses, slab] / rows[group]
            curvature = np.zeros(moves.shape[1])
            for i, j in np.argwhere(expansion.hessian.any(axis=2)):
                curvature += expansion.hessian[i, j, group] * moves[i] * moves[j]
            terms = np.vstack([0.5 * unbiasing[group] * curvature, moves * (pulls[slab] / size[group])])
            own = np.arange(group[0], group[-1] + 1)
            totals = np.add.reduceat(terms, np.searchsorted(group, own), axis=1)
            self.bias[own] += totals[0]
            self.step[:, own] += totals[1:]
