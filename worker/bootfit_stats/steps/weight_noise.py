"""The noise that a fit's weights bring with them, where they are estimated or cut."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from bootfit.schema.specs import PointsSpec
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.steps.window import Window


def noise_of_weights(fitted: Fitted, window: Window, spec: PointsSpec, *, has_automatic_bins: bool) -> csr_array | None:
    """A factor of the covariance that is to be added to the data's: [datum, direction]."""
    weights = fitted.problem.weights
    if spec.svd_cut is not None and (window.is_noisy or window.covariance is None):
        # Where the cut has raised the variances of a matrix that cannot be trusted, they count as raised.
        return _raised_by_cut(fitted) if weights.blocks else None
    errors = window.errors
    if errors is None or window.covariance is None or window.covariance.together or spec.weights == "smooth":
        return None
    # Weights from nu degrees of freedom each add 4 / nu to the variance (Meier, 1953). Automatic bins leave few.
    share = 4 * fitted.ndof / len(weights.sigma) / np.maximum(errors.bins - 1, 8)
    extra = np.where((errors.bin > 1) & has_automatic_bins, np.sqrt(share) * errors.error, 0.0)
    return csr_array(diags_array(extra)) if extra.any() else None


def _raised_by_cut(fitted: Fitted) -> csr_array:
    """A factor of what `svd_cut` added to the covariance."""
    weights, given = fitted.problem.weights, fitted.points.covariance
    assert given is not None
    count = fitted.problem.first_prior
    matrix = np.diag(weights.sigma[:count] ** 2)
    for indices, values in [(np.arange(len(given)), given)] if isinstance(given, np.ndarray) else given:
        matrix[np.ix_(indices, indices)] = values
    columns = []
    for block in weights.blocks:
        sigma = weights.sigma[block.indices]
        added, axes = np.linalg.eigh(
            block.mixing @ block.mixing.T - matrix[np.ix_(block.indices, block.indices)] / sigma / sigma[:, None]
        )
        columns.append(own := np.zeros((count, np.count_nonzero(added > 1e-13))))
        own[block.indices] = sigma[:, None] * axes[:, added > 1e-13] * np.sqrt(added[added > 1e-13])
    return csr_array(np.hstack(columns))
