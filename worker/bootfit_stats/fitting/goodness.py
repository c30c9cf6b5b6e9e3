"""Q for any weights. If they are not the inverse covariance of the data, chi-squared is a weighted sum of squares
of unit Gaussians, whose weights are the eigenvalues of the whitened covariance outside the model's span.

M. Bruno and R. Sommer, Comput. Phys. Commun. 285 (2023) 108643.
"""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtrc

from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.fitted import Fitted

_MOST_WORK = 4e9
_PROBES = 128


def weights_match(fitted: Fitted, factor: csr_array) -> bool:
    """Whether the weights are the inverse of the data's covariance, factor @ factor.T."""
    weights = fitted.problem.weights
    probe = np.random.default_rng(0).standard_normal(factor.shape[0]) * (np.diff(factor.indptr) > 0)
    return bool(np.allclose(weights.whiten(factor @ (factor.T @ weights.by_datum(probe.copy()))), probe, atol=1e-6))


def goodness_of_fit(fitted: Fitted, factor: csr_array) -> float:
    def outside(columns: Floats) -> Floats:
        return fitted.curvature.unexplained(fitted.problem.weights.whiten(columns.T))

    data, width = factor.shape
    if data * width * min(data, width) <= _MOST_WORK:
        return chance_to_exceed(fitted.chi2, np.linalg.svd(outside(factor.toarray()), compute_uv=False) ** 2)
    # With so many terms two moments will do (Satterthwaite), and random probes give those.
    probes = outside(factor @ np.random.default_rng(0).choice([-1.0, 1.0], (width, _PROBES)))
    products = probes @ probes.T
    mean, square = np.trace(products) / _PROBES, (products[np.triu_indices(_PROBES, 1)] ** 2).mean()
    return float(chdtrc(mean**2 / square, fitted.chi2 * mean / square))


def chance_to_exceed(x: float, eigenvalues: Floats) -> float:
    """P(sum of eigenvalue * z^2 > x), by inverting its Laplace transform along a hyperbola through the saddle point."""
    if not (x > 0 and eigenvalues.max(initial=0.0) > 0):
        return float(x <= 0)
    x, eigenvalues = x / eigenvalues.max(), eigenvalues / eigenvalues.max()
    # The pole at zero parts the two tails, and the smaller is the one to compute.
    is_upper = x > eigenvalues.sum()
    low, high = (0.0, 0.5) if is_upper else (-(len(eigenvalues) / 2 + 1) / x, 0.0)
    for _ in range(60):
        saddle = (low + high) / 2
        is_beyond = (eigenvalues / (1 - 2 * saddle * eigenvalues)).sum() - x - 1 / saddle > 0
        low, high = (low, saddle) if is_beyond else (saddle, high)
    width = 1 / math.sqrt(2 * ((eigenvalues / (1 - 2 * saddle * eigenvalues)) ** 2).sum() + 1 / saddle**2)
    step, bend = 0.05, 0.3
    u = np.arange(0, 9, step)
    s = saddle + width * (1j * np.sinh(u) + bend * (np.cosh(u) - 1))
    terms = np.exp(-0.5 * np.log1p(-2 * np.outer(s, eigenvalues)).sum(axis=1) - s * x) / s
    terms *= width * (1j * np.cosh(u) + bend * np.sinh(u))
    tail = float(terms.imag.sum() - terms[0].imag / 2) * step / math.pi
    return min(1.0, max(0.0, tail if is_upper else 1 + tail))
