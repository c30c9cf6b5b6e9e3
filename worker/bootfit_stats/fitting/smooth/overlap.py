"""How far the curves of a collapse overlap. Slid apart, any curves lie on one smooth function, which tests nothing."""

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.problem.model import Model
from bootfit_stats.fitting.problem.points import PART, Points
from bootfit_stats.fitting.smooth.series import Function
from bootfit_stats.ranges import edges_of

LEAST_OVERLAP = 0.25


class Overlap:
    """A curve runs along the argument's variable with the most values, at one value of the rest, such as one size."""

    def __init__(self, function: Function, model: Model, points: Points) -> None:
        names = function.names
        own = np.flatnonzero(points.x.get(PART, np.zeros(len(points))) == function.part)
        keys = sorted((x[own] for name, x in points.x.items() if name in names), key=lambda x: len(np.unique(x)))[:-1]
        keys += [points.per[column].values[own] for stem, column in model.column_of.items() if stem in names]
        curve = np.unique(np.array(keys).T, axis=0, return_inverse=True)[1] if keys else np.zeros(len(own), np.intp)
        self._order, self._firsts = own[np.argsort(curve, kind="stable")], edges_of(np.bincount(curve))[:-1]
        self._can_slide = 1 < len(self._firsts) <= len(own) / 2 and not names.isdisjoint(model.indices_of)

    def share(self, u: Floats) -> float:
        """Of the points, those within the range of another curve. u is NaN where the function has no effect."""
        if not self._can_slide:
            return 1.0
        u = u[self._order]
        lows, highs = (np.sort(end.reduceat(u, self._firsts)) for end in (np.fmin, np.fmax))
        u = u[np.isfinite(u)]
        covers = np.searchsorted(lows, u, side="right") - np.searchsorted(highs, u, side="left")
        return np.count_nonzero(covers > 1) / max(len(u), 1)
