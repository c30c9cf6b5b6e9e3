"""The Bayesian evidence: of a fit with priors, and of a linear model under a prior whose width the data chooses."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import gammaln, xlogy

from bootfit.schema.results import Evidence
from bootfit_stats.arrays import Floats, length
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.problem.least_squares import Problem

_MOST_ITERATIONS = 10_000


def has_evidence(fitted: Fitted) -> bool:
    model = fitted.model
    bounded = np.isfinite(model.lower).any() or np.isfinite(model.upper).any()
    return bool(len(model.linear)) and not (len(model.nonlinear) or model.priors or bounded) and fitted.problem.is_plain


def log_evidence(fitted: Fitted) -> float | None:
    """ln of the chance density of the data, if every free parameter has a prior, in Laplace's approximation:

    -chi2 / 2 + ln det(posterior covariance) / 2 - ln det(covariance of data and priors) / 2 - points ln(2 pi) / 2

    Any true x count as parameters, with the observed x and their errors for priors.
    """
    problem, curvature = fitted.problem, fitted.curvature
    if len(fitted.model.priors) < len(fitted.values) or not len(fitted.values):
        return None
    count, weights = problem.data_points, problem.weights
    posterior = np.log(curvature.errors).sum() + np.linalg.slogdet(curvature.correlation())[1] / 2
    if fitted.points.sigma_x:
        if weights.blocks:
            return None
        # With the parameters held, each point's true x are independent of the others'.
        errors = np.array(list(fitted.points.sigma_x.values()))
        slopes = problem.evaluate(fitted.solution)[1][-len(errors) :]
        posterior -= np.log1p(((slopes * errors / weights.sigma[:count]) ** 2).sum(axis=0)).sum() / 2
    if problem.floor:
        counts = fitted.points.y
        data = (gammaln(counts + 1) + counts - xlogy(counts, counts)).sum()
    else:
        data = np.log(weights.sigma[:count]).sum() + sum(
            np.log(block.mixing.diagonal()).sum() for block in weights.blocks
        )
        data += count * math.log(2 * math.pi) / 2
    return float(posterior - fitted.chi2 / 2 - data - np.log(weights.sigma[problem.first_prior :]).sum())


def evidence(problem: Problem, chi2: float, *, rescale: bool) -> Evidence | None:
    """None if mapping the axes to [-1, 1] makes another model of it, which shows as another chi-squared."""
    if rescale:
        problem = _rescaled(problem)
    offset, *basis = problem.model.terms_by_point(problem.inputs)
    target, design = problem.weights.whiten(problem.y - offset), problem.weights.whiten(np.array(basis))
    if not (np.isfinite(target).all() and np.isfinite(design).all()):
        return None
    left, singular, _ = np.linalg.svd(design.T, full_matrices=False)
    along = left.T @ target
    least = length(target - left @ along) ** 2
    if rescale and abs(least - chi2) > 1e-6 * (1 + chi2):
        return None
    eigenvalues = singular**2
    gamma = _self_consistent_gamma(eigenvalues, along)
    if gamma is None:
        return Evidence(gamma=None, cost=None)
    # In the eigenbasis, chi2 and the prior's term together come to this sum.
    misfit = least + float(along**2 @ (gamma / (eigenvalues + gamma)))
    return Evidence(gamma=gamma, cost=misfit + float(np.log1p(eigenvalues / gamma).sum()) + 2 * math.log(gamma))


def _self_consistent_gamma(eigenvalues: Floats, along: Floats) -> float | None:
    """Iterate  gamma * sum(a^2) = sum(lambda / (lambda + gamma)). None if it runs away: the data shows no signal."""
    gamma = float(eigenvalues[0] / (along @ along))
    for _ in range(_MOST_ITERATIONS):
        if not 0 < gamma < 1e12 * eigenvalues[0]:
            return None
        shares = eigenvalues / (eigenvalues + gamma)
        last, gamma = gamma, float(shares.sum() / (along**2 @ (shares / (eigenvalues + gamma))))
        if abs(gamma - last) <= 1e-12 * gamma:
            return gamma
    return None


def _rescaled(problem: Problem) -> Problem:
    inputs = problem.inputs.copy()
    for row in inputs[: len(problem.model.variables)]:
        centre, half_range = centre_and_half_range(row)
        row[:] = (row - centre) / half_range
    centre, half_range = centre_and_half_range(problem.y)
    weights = replace(problem.weights, sigma=problem.weights.sigma / half_range)
    return replace(problem, inputs=inputs, y=(problem.y - centre) / half_range, weights=weights)


def centre_and_half_range(values: Floats) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    return (low + high) / 2, (high - low) / 2 or 1.0
