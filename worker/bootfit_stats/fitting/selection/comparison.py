"""Comparing fits: the peak of Q, nested models, and the average by AIC weight."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtri

from bootfit.schema.results import Nesting
from bootfit_stats.arrays import Floats, length
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.solvers.levenberg_marquardt import minimise
from bootfit_stats.fitting.start_values.best_fit import POOR_Q


def first_peak(qs: Sequence[float]) -> int | None:
    """The first Q that is acceptable and not below its neighbours."""
    return next((i for i, q in enumerate(qs) if q > POOR_Q and q >= max(qs[max(0, i - 1) : i + 2])), None)


def weights_of(costs: Floats) -> Floats:
    """exp(-cost / 2), normalised."""
    weights = np.exp((costs.min() - costs) / 2)
    return np.asarray(weights / weights.sum())


def contains(larger: Fitted, smaller: Fitted) -> bool:
    """Whether, on the same points, one model can take the exact shape of another with fewer parameters."""
    if larger.curvature.rank <= smaller.curvature.rank or larger.model.priors or smaller.model.priors:
        return False
    # Off the best fit, where a parameter that happens to be zero would hide a difference.
    nudged = smaller.values + np.nan_to_num(smaller.curvature.errors) * np.linspace(0.1, 0.2, len(smaller.values))
    shape = smaller.model.evaluate(smaller.problem.inputs, np.clip(nudged, smaller.model.lower, smaller.model.upper))[0]
    shared = dict(zip(smaller.model.names, nudged, strict=True))
    start = np.array([shared.get(name, value) for name, value in zip(larger.model.names, larger.values, strict=True)])
    misfit = minimise(replace(larger.problem, y=shape), start).chi2
    return math.sqrt(misfit) <= 1e-11 * length(larger.problem.weights.whiten(shape))


def nesting(larger: Fitted, smaller: Fitted, name: str) -> Nesting:
    """Without error bars, the F test stands in for the chi-squared test."""
    extra = larger.curvature.rank - smaller.curvature.rank
    fall = smaller.reported_chi2 - larger.reported_chi2
    if larger.has_error_bars:
        p_value = float(chdtrc(extra, max(fall, 0.0)))
    else:
        p_value = float(fdtrc(extra, larger.ndof, max(fall, 0.0) / extra / larger.problem.weights.sigma[0] ** 2))
    sigmas = abs(float(ndtri(p_value / 2))) if p_value > 1e-300 or not larger.has_error_bars else math.sqrt(fall)
    return Nesting(contains=name, delta_chi2=fall, extra_parameters=extra, p_value=p_value, sigmas=sigmas)
