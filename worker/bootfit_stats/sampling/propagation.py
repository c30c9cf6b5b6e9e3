"""Error and bias from the derivatives of a function of means."""

import math

import numpy as np

from bootfit.schema.results import ErrorAndBias
from bootfit_stats.arrays import length
from bootfit_stats.diagnostics.asymmetry import is_curved
from bootfit_stats.sampling.series import Series
from bootfit_stats.sampling.statistic import Expansion, Quantity


def propagate(quantity: Quantity, series: Series, expansion: Expansion) -> ErrorAndBias:
    if series.units < 2 or not math.isfinite(expansion.value):
        return ErrorAndBias(error=None, bias=None, corrected=None)
    unbiasing = series.units / (series.units - 1)
    sums = [series.sums[observable] for observable in quantity.uses]
    curvature = sum(expansion.hessian[i, j] * (sums[i] @ sums[j]) for i, j in np.argwhere(expansion.hessian))
    bias = 0.5 * unbiasing * float(curvature) / series.rows**2
    error = math.sqrt(unbiasing) * length(quantity.influence(series, expansion))
    return ErrorAndBias(error=error, bias=bias, corrected=expansion.value - bias)


def is_far_from_linear(quantity: Quantity, series: Series, expansion: Expansion) -> bool:
    """Move the means, in the likeliest way, so far that the quantity should move by one error."""
    pulls = quantity.influence(series, expansion)
    if not (error := length(pulls)) > 100 * expansion.rounding:
        return False
    pulls /= error
    step = [series.sums[observable] @ pulls / series.rows for observable in quantity.uses]
    return is_curved(*quantity.at(series, np.outer(step, [-1, 0, 1])))
