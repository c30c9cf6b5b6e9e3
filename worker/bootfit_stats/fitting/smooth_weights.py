"""Weights from the trend of the points' variances, which do not depend on where any one point fell."""

import numpy as np
from numpy.polynomial.legendre import legvander

from bootfit_stats.arrays import Floats, length
from bootfit_stats.fitting.problem.points import Points

_POINTS_FOR_EACH = 4  # term; the bias that remains is about the terms' share of the points
_MOST_GROUPS = 50
_ITERATIONS = 100


def smooth_basis(points: Points, model: Floats) -> Floats:
    """Orthonormal columns: ln |model|, and low polynomials in the ranks of the variables and of the model."""
    ranks = [np.unique_inverse(values).inverse_indices for values in (*points.x.values(), model)]
    polynomials = [legvander(2 * rank / max(1, rank.max()) - 1, 3).T for rank in ranks]
    terms = [np.ones(len(model)), *([np.log(np.abs(model))] if (model > 0).all() or (model < 0).all() else [])]
    terms += [polynomial[degree] for degree in (1, 2, 3) for polynomial in polynomials]
    for column in points.per.values():
        members = np.unique(column.values)
        terms += [1.0 * (column.values == member) for member in members if len(members) <= _MOST_GROUPS]
    basis = np.empty((0, len(model)))
    for term in terms:
        rest = term - (basis @ term) @ basis
        if length(rest) > 1e-6 * length(term) and len(basis) < max(2, len(model) // _POINTS_FOR_EACH):
            basis = np.vstack([basis, rest / length(rest)])
    return basis.T


def smooth_sigma(points: Points, model: Floats, sigma: Floats, rows: Floats) -> Floats:
    """A gamma regression with a log link of the variance per row, by Fisher scoring. A sigma may be zero."""
    basis, unit = smooth_basis(points, model), sigma.max()
    variances = (sigma / unit) ** 2 * rows
    logs = basis @ (basis.T @ np.log(np.maximum(variances, variances[variances > 0].min())))
    for _ in range(_ITERATIONS):
        step = basis @ (basis.T @ (variances * np.exp(-logs) - 1))
        logs += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-9:
            break
    return np.asarray(unit * np.sqrt(np.exp(logs) / rows))
