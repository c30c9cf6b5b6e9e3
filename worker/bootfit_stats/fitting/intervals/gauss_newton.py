"""A short cut for scans: minimise with some parameters held, where chi-squared is still nearly a parabola.

In units of the central fit's covariance the normal equations are then close to the identity, so they are safe, and
Gauss-Newton needs a step or two. Anywhere else this declines, and the careful solver takes over.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg.lapack import dposv

from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.solvers.levenberg_marquardt import Minimum

_MOST_STEPS = 5
_ENOUGH = 1e-5  # in chi2; the last step's gain is taken off, which leaves far less than this
_MOST_DISTORTION = 0.8  # of the normal equations; below 1, they are positive definite


class GaussNewton:
    def __init__(self, fitted: Fitted, held: Sequence[int]) -> None:
        self._problem = fitted.problem
        self._held = list(held)
        is_regular = fitted.best_fit.converged and not fitted.curvature.is_singular and fitted.rounding < 1e-7
        self._is_usable = is_regular and self._problem.is_plain and not self._problem.is_sparse
        if self._is_usable:
            units = fitted.curvature.factor / fitted.curvature.errors[:, None]
            left, singular, right = np.linalg.svd(units[self._held])
            # How all parameters follow the held ones, and the directions that leave those alone.
            following = (units @ right[: len(held)].T / singular) @ left.T
            self._following = following * fitted.curvature.errors[:, None] / fitted.curvature.errors[self._held]
            self._free = right[len(held) :] @ fitted.curvature.factor.T
            self._free[:, self._held] = 0.0
            self._identity = np.eye(len(self._free))

    def minimise(self, start: Floats, held: Mapping[int, float]) -> Minimum | None:
        if not self._is_usable:
            return None
        model = self._problem.model
        targets = [held[index] for index in self._held]
        values = start + self._following @ (targets - start[self._held])
        values[self._held] = targets
        for _ in range(_MOST_STEPS):
            products = self._products(values)
            chi2, pull, normal = products[0, 0], products[0, 1:], products[1:, 1:]
            distortion = (normal - self._identity).ravel()
            if not (distortion @ distortion < _MOST_DISTORTION**2 and chi2 < np.inf):
                return None
            step = dposv(normal, pull)[1] if len(pull) else pull
            values = values - step @ self._free
            if (gain := float(pull @ step)) <= _ENOUGH:
                within = ((model.lower <= values) & (values <= model.upper)).all()
                return Minimum(values, values, float(chi2) - gain, converged=True) if within else None
        return None

    def _products(self, values: Floats) -> Floats:
        """Of the whitened excess and slopes with each other."""
        problem = self._problem
        prediction, slopes = problem.evaluate(values)
        rows = problem.weights.whiten(
            np.vstack([prediction - problem.y, self._free @ problem.unknowns.jacobian(slopes)])
        )
        return np.asarray(rows @ rows.T)
