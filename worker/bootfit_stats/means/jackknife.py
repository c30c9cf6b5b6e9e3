"""The jackknife of a function of means, in time proportional to the number of units."""

import math

import numpy as np

from bootfit.schema.results import ErrorAndBias
from bootfit_stats.arrays import Floats, length
from bootfit_stats.means.series import Series
from bootfit_stats.means.statistic import Expansion, Quantity

_SLAB = 1 << 16  # units at a time, to keep the temporary arrays small


def leave_one_out(quantity: Quantity, series: Series, expansion: Expansion) -> Floats:
    """The change in the quantity as each unit is left out."""
    changes = np.empty(series.units)
    for first in range(0, series.units, _SLAB):
        slab = slice(first, first + _SLAB)
        moves = series.sums[quantity.uses, slab] / (series.counts[slab] - series.rows)
        direct = quantity.at(series, moves) - expansion.value
        # With many units or a large offset, the difference above is mostly rounding. Where it agrees with the
        # Taylor series to within that rounding, the series is the more exact of the two.
        taylor = expansion.gradient @ moves + 0.5 * np.sum(moves * (expansion.hessian @ moves), axis=0)
        changes[slab] = np.where(np.abs(direct - taylor) <= 4 * expansion.rounding, taylor, direct)
    return changes


def deviations(changes: Floats) -> Floats:
    """Scaled so that the product of two quantities' deviations is their covariance."""
    if len(changes) < 2:
        return np.full(len(changes), np.nan)
    return (changes - float(changes.mean())) * math.sqrt(1 - 1 / len(changes))


def jackknife(value: float, changes: Floats) -> ErrorAndBias:
    bias = (len(changes) - 1) * float(changes.mean())
    return ErrorAndBias(error=length(deviations(changes)), bias=bias, corrected=value - bias)
