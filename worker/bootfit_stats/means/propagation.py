"""Error and bias from the derivatives of a function of means."""

import math

import numpy as np

from bootfit.schema.results import ErrorAndBias
from bootfit_stats.arrays import length
from bootfit_stats.limits import is_curved
from bootfit_stats.means.series import Series
from bootfit_stats.means.statistic import Expansion, Quantity


def propagate(quantity: Quantity, series: Series, expansion: Expansion) -> ErrorAndBias:
    if series.units < 2 or not math.isfinite(expansion.value):
        return ErrorAndBias(error=None, bias=None, corrected=None)
    unbiasing = series.units / (series.units - 1)
    moves = series.sums[quantity.uses] / series.rows
    bias = 0.5 * unbiasing * float(np.sum(expansion.hessian * (moves @ moves.T))) if expansion.hessian.any() else 0.0
    error = math.sqrt(unbiasing) * length(quantity.influence(series, expansion))
    return ErrorAndBias(error=error, bias=bias, corrected=expansion.value - bias)


def is_far_from_linear(quantity: Quantity, series: Series, expansion: Expansion) -> bool:
    """Move the means, in the likeliest way, so far that the quantity should move by one error."""
    pulls = quantity.influence(series, expansion)
    if not (error := length(pulls)) > 100 * expansion.rounding:
        return False
    step = series.sums[quantity.uses] @ (pulls / error) / series.rows
    return is_curved(*quantity.at(series, np.outer(step, [-1, 0, 1])))
