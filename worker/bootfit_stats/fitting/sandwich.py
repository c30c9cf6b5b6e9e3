"""The errors of a fit whose weights are not the inverse covariance C of its data: R C R', with R its response."""

import numpy as np

from bootfit_stats.arrays import Floats, length
from bootfit_stats.estimates.covariance import narrowed
from bootfit_stats.fitting.intervals.curvature import Curvature
from bootfit_stats.kernels.norms import norms


class Sandwich:
    """It offers what `Curvature` does. `factor` times its transpose is the covariance of the parameters."""

    def __init__(self, curvature: Curvature, factor: Floats) -> None:
        self._curvature = curvature
        self.factor = narrowed(np.nan_to_num(factor))
        self.errors: Floats = norms(self.factor) + 0 * curvature.errors

    def errors_of(self, gradients: Floats) -> Floats:
        errors = norms(gradients @ self.factor)
        return np.asarray(errors + 0 * self._curvature.errors_of(gradients) if self._curvature.is_singular else errors)

    def step_for(self, gradient: Floats) -> Floats:
        deviations = gradient @ self.factor
        return self.factor @ (deviations / length(deviations))

    def covariance(self) -> Floats:
        return self.correlation() * self.errors * self.errors[:, None]

    def correlation(self) -> Floats:
        units = self.factor / np.where(self.errors == 0, 1.0, self.errors)[:, None]
        matrix: Floats = np.clip(units @ units.T, -1, 1)
        np.fill_diagonal(matrix, np.round(matrix.diagonal()))
        return matrix


Spread = Curvature | Sandwich
