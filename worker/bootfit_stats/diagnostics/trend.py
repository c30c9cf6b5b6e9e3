"""Test the residuals for a smooth trend, which chi-squared alone is nearly blind to."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import stdtr

from bootfit_stats.arrays import Floats, Indices, length
from bootfit_stats.components import members_of
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.problem.points import PART
from bootfit_stats.kernels.trends import first_directions, legendre_terms

_FALSE_ALARM = 0.004
_TERMS = 2  # a symmetric misfit is invisible to the first further term, and shows in the second


def trend_significance(fitted: Fitted) -> dict[str, float]:
    """For each variable with a trend, by how many sigma the best further term differs from zero."""
    problem = fitted.problem
    residuals = problem.weights.whiten(problem.y - fitted.curvature.prediction)
    rounding = 1e-12 * length(problem.y / problem.weights.sigma)
    if fitted.ndof < (2 if fitted.has_error_bars else 3) or length(residuals) <= rounding:
        return {}
    found = {}
    variables = {name: x for name, x in fitted.points.x.items() if name != PART}
    part_of = fitted.points.x.get(PART)
    parts = [np.arange(len(fitted.points))] if part_of is None else members_of(part_of.astype(np.intp))
    squares = float(residuals @ residuals)
    for name, x in variables.items():
        pulls = [abs(float(term @ residuals)) for part in parts for term in _further_terms(fitted, x[part], part)]
        if not pulls:
            continue
        pull = max(pulls)
        scatter = math.sqrt(max(squares - pull**2, 1e-12) / (fitted.ndof - 1))
        by_scatter = 2 * stdtr(fitted.ndof - 1, -pull / scatter)
        # Error bars that are merely too small inflate every pull, so a trend must stand out of the scatter too.
        by_error_bars = math.erfc(pull / max(1.0, scatter) / math.sqrt(2))
        chance = by_error_bars if fitted.has_error_bars else by_scatter
        if chance * len(pulls) * len(variables) < _FALSE_ALARM:
            found[name] = pull if fitted.has_error_bars else pull / scatter
    return found


def _further_terms(fitted: Fitted, x: Floats, points: Indices) -> Iterator[Floats]:
    """Unit vectors: the lowest polynomials that the model cannot imitate already.

    They are taken in x itself, and in the rank of x with the size of the error bars, which suits data that
    spans decades.
    """
    distinct = np.unique(x)
    if len(distinct) < 2:
        return
    weights = fitted.problem.weights
    degree = min(len(distinct) - 1, len(fitted.values) + _TERMS, 20)
    by_value = legendre_terms(2 * (x - distinct[0]) / (distinct[-1] - distinct[0]) - 1, degree)
    by_rank = legendre_terms(2 * distinct.searchsorted(x) / (len(distinct) - 1) - 1, degree)
    # Smoothed, since a sigma that was estimated from skewed data rises and falls with its own point.
    smooth = first_directions(by_rank[:3], by_rank[:3], 3)
    by_rank *= np.exp(smooth @ np.log(weights.sigma[points]) @ smooth)
    for polynomials in (by_value, by_rank):
        terms = np.zeros((degree + 1, len(weights.sigma)))
        terms[:, points] = polynomials
        terms = weights.whiten(terms)
        yield from first_directions(np.ascontiguousarray(fitted.curvature.unexplained(terms)), terms, _TERMS)
