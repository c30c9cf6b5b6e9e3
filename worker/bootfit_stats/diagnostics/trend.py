"""Test the residuals for a smooth trend, which chi-squared alone is nearly blind to."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import stdtr

from bootfit_stats.arrays import Floats, Indices, length
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.problem.points import PART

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
    part_of = fitted.points.x.get(PART, np.zeros(len(fitted.points)))
    parts = [np.flatnonzero(part_of == part) for part in np.unique(part_of)]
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
    distinct, ranks = np.unique(x, return_inverse=True)
    if len(distinct) < 2:
        return
    weights = fitted.problem.weights
    degree = min(len(distinct) - 1, len(fitted.values) + _TERMS, 20)
    by_rank = 2 * ranks / ranks.max() - 1
    # Smoothed, since a sigma that was estimated from skewed data rises and falls with its own point.
    smooth = legvander(by_rank, 2)
    typical_sigma = np.exp(smooth @ np.linalg.lstsq(smooth, np.log(weights.sigma[points]))[0])
    for abscissa, size in ((2 * (x - distinct[0]) / np.ptp(x) - 1, 1.0), (by_rank, typical_sigma)):
        terms = np.zeros((degree + 1, len(weights.sigma)))
        terms[:, points] = legvander(abscissa, degree).T * size
        span, terms = np.empty((0, len(weights.sigma))), weights.whiten(terms)
        for term, unexplained in zip(terms, fitted.curvature.unexplained(terms), strict=True):
            rest = unexplained - (span @ unexplained) @ span
            if length(rest) > 1e-5 * length(term):
                span = np.vstack([span, rest / length(rest)])
                yield span[-1]
                if len(span) == _TERMS:
                    break
