"""The jackknife of a function of means, in time proportional to the number of units."""

import math

import numpy as np

from bootfit.schema.results import ErrorAndBias
from bootfit_stats.arrays import Floats, length
from bootfit_stats.means.series import SLAB, Series
from bootfit_stats.means.statistic import Expansion, Quantity


def _leave_one_out(quantity: Quantity, series: Series, expansion: Expansion) -> Floats:
    """The change in the quantity as each unit is left out."""
    changes = np.empty(series.units)
    for first in range(0, series.units, SLAB):
        slab = slice(first, first + SLAB)
        moves = series.sums[quantity.uses, slab] / (series.counts[slab] - series.rows)
        direct = quantity.at(series, moves) - expansion.value
        # With many units or a large offset, the difference above is mostly rounding. Where it agrees with the
        # Taylor series to within that rounding, the series is the more exact of the two.
        taylor = expansion.gradient @ moves + 0.5 * np.sum(moves * (expansion.hessian @ moves), axis=0)
        changes[slab] = np.where(np.abs(direct - taylor) <= 4 * expansion.rounding, taylor, direct)
    return changes


def jackknife(quantity: Quantity, series: Series, expansion: Expansion) -> tuple[ErrorAndBias, Floats]:
    """With each unit's deviation, scaled so that the product of two quantities' deviations is their covariance."""
    deviations = _leave_one_out(quantity, series, expansion)
    mean = float(deviations.mean()) if series.units > 1 else math.nan
    deviations -= mean
    deviations *= math.sqrt(1 - 1 / series.units)
    bias = (series.units - 1) * mean
    return ErrorAndBias(error=length(deviations), bias=bias, corrected=expansion.value - bias), deviations
