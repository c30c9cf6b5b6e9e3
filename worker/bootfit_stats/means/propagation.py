"""Error and bias from the derivatives of a function of means."""

import math

import numpy as np

from bootfit.schema.results import ErrorAndBias
from bootfit_stats.arrays import length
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
