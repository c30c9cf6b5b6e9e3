"""The shift that weights cause when they are taken from the data: a point that fell low then counts for more.

To first order the parameters move by R (dw / w) r, with R their response to the points and r the residuals.
"""

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.covariance import Together
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.smooth_weights import smooth_basis

_NOTABLE = 0.35  # errors; a smaller shift leaves a one-sigma interval its cover to within 2.5%
_SIGMAS = 3.5  # by which the estimate of a shift must differ from zero
_NOISY, _FLAGGED_ALREADY = 0.12, 0.22  # shares of a variance; beyond the second, the points have `few_bins`
_FEWEST_POINTS = 8
_MOST_VALUES = 1 << 23

SMOOTH = 'Set weights = "smooth", which takes them from the trend of the error bars, and not from each point\'s own.'
_UNCORRELATED = 'Fit uncorrelated with weights = "smooth"; the errors and Q still include the correlations.'
_COUNTS = 'These seem to be counts: set likelihood = "poisson", and give no `sigma`.'


def diagnose_measured_weights(
    fitted: Fitted, skewness: Floats, bins: Floats, together: list[Together], errors: Floats, findings: Findings
) -> None:
    """For sigmas from each point's own rows. `skewness` is that of each point, as Cov(y, sigma^2) / sigma^3."""
    problem, count = fitted.problem, fitted.problem.data_points
    sigma = problem.weights.sigma
    pull, doubt = np.zeros((2, len(sigma)))
    share = max(0.0, fitted.ndof / count) if fitted.ndof < count else 1.0
    pull[:count], doubt[:count] = share * skewness * sigma[:count], share * 6**0.5 * sigma[:count] / bins
    response = fitted.curvature.response
    noise = np.zeros(len(response))
    for one in together if sum(one.deviations.shape[1] for one in together) * len(sigma) <= _MOST_VALUES else ():
        deviations = np.zeros((one.deviations.shape[1], len(sigma)))
        deviations[:, one.members] = one.deviations.T
        white = problem.weights.whiten(deviations)
        products = white * fitted.curvature.unexplained(white)
        each_bin = deviations * (products.sum(axis=1, keepdims=True) if problem.weights.blocks else products)
        pull[one.members], doubt[one.members] = each_bin.sum(axis=0)[one.members], 0.0
        noise += ((each_bin @ response.T / errors) ** 2).sum(axis=0)
    noise += ((response * doubt / errors[:, None]) ** 2).sum(axis=1)
    shifts = -(response @ pull) / errors
    # Weights from nu degrees of freedom each add 4 / nu to the variance (Meier, 1953), unless that was made up for.
    excess = 4 * share / max(1.0, float(np.median(bins)) - 1)
    if not together and _NOISY < excess < _FLAGGED_ALREADY and np.allclose(errors, fitted.curvature.errors, rtol=0.01):
        finding = f"each point's weight comes from only about {np.median(bins):.0f} bins"
        advice = f"Their noise makes the errors about {100 * (1 - (1 + excess) ** -0.5):.0f}% too small. {SMOOTH}"
        findings.add("noisy_covariance", finding, advice)
    cause = "each point's sigma comes from its own skewed rows"
    remedy = _UNCORRELATED if problem.weights.blocks else SMOOTH
    _flag(fitted, np.where(np.abs(shifts) > _SIGMAS * np.sqrt(noise), shifts, 0.0), errors, cause, remedy, findings)


def diagnose_given_weights(fitted: Fitted, errors: Floats, findings: Findings) -> None:
    """For error bars that rise and fall with their points, as sqrt(y) does. That shows in a regression of ln sigma."""
    count = fitted.problem.data_points
    y, sigma, model = fitted.points.y, fitted.problem.weights.sigma[:count], fitted.curvature.prediction[:count]
    if count < _FEWEST_POINTS or sigma.min() == sigma.max() or not np.isfinite(model).all():
        return
    basis = smooth_basis(fitted.points, model)
    logs = np.log(sigma) - basis @ (basis.T @ np.log(sigma))
    residuals = y - model
    ratios = np.log(np.maximum(y / model, 0.5 * np.min(np.abs(y), where=y != 0, initial=np.inf) / np.abs(model)))
    best, follows = 0.0, np.zeros(count)
    for measure in (residuals / np.exp(np.log(sigma) - logs), *([ratios] if (y * model >= 0).all() else [])):
        own = measure - basis @ (basis.T @ measure)
        slope = own @ logs / (own @ own)
        scatter = np.sqrt(((logs - slope * own) ** 2).sum() / (count - basis.shape[1] - 1))
        if (sigmas := float(abs(slope) * np.sqrt(own @ own) / max(scatter, 1e-9))) > best:
            best, follows = sigmas, slope * measure
    # A model that misses leaves smooth residuals, which follow any smooth sigma by accident.
    if best < (6 if (fitted.q or 0) > 1e-3 else 50):
        return
    pull = np.zeros(len(fitted.problem.y))
    pull[:count] = residuals * -np.expm1(2 * follows)
    shifts = fitted.curvature.response @ pull / errors
    are_counts = (y == np.round(y)).all() and np.median(np.abs(sigma**2 / np.maximum(y, 1) - 1)) < 0.1
    _flag(fitted, shifts, errors, "each sigma follows its own y", _COUNTS if are_counts else SMOOTH, findings)


def _flag(fitted: Fitted, shifts: Floats, errors: Floats, cause: str, remedy: str, findings: Findings) -> None:
    for index in np.flatnonzero(np.abs(shifts) > _NOTABLE):
        findings.add(
            "biased_weights",
            f"{fitted.model.names[index]} is too {'high' if shifts[index] > 0 else 'low'} by about "
            f"{abs(shifts[index]) * errors[index]:.2g}, which is {abs(shifts[index]):.1f} of its error",
            f"The cause is that {cause}, so that a point's weight depends on where it fell. {remedy}",
        )
