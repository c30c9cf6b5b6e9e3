"""The errors of the points, with their correlations where the fit uses them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from bootfit.schema.refusal import Refused
from bootfit_stats.arrays import EPSILON, Floats
from bootfit_stats.kernels.least_squares import product

_UNCORRELATED = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Weights:
    """`mixing` is the Cholesky factor of the correlation matrix of the first len(mixing) points.

    The correlations are factorised, not the covariance, whose entries may span many decades.
    """

    sigma: Floats
    mixing: Floats

    @staticmethod
    def independent(sigma: Floats) -> "Weights":
        return Weights(sigma, _UNCORRELATED)

    @staticmethod
    def from_covariance(covariance: Floats, svd_cut: float | None, field: str) -> "Weights":
        variances = np.diag(covariance)
        if (variances <= 0).any():
            raise Refused(f"the covariance is not positive in row {np.argmax(variances <= 0)} (from 0)", field)
        sigma = np.sqrt(variances)
        correlation = covariance / sigma / sigma[:, None]
        if (skew := np.abs(correlation - correlation.T)).max() > 1e-6:
            row, column = np.unravel_index(skew.argmax(), skew.shape)
            raise Refused(f"the covariance is not symmetric: see row {row}, column {column} (from 0)", field)
        eigenvalues, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
        ratio = eigenvalues[0] / eigenvalues[-1]
        floored = np.maximum(eigenvalues, (svd_cut or 0.0) * eigenvalues[-1])
        # The cut mends noise and rounding. A matrix that is negative beyond it is no covariance at all.
        if ratio < -max(svd_cut or 0.0, 1e-6) or floored[0] <= 10 * len(sigma) * EPSILON * floored[-1]:
            advice = "check its entries" if ratio < -1e-3 else "use fewer points, or raise `svd_cut`"
            raise Refused(
                "the covariance is not positive definite: the smallest eigenvalue of the correlation matrix "
                f"is {ratio:.2g} of the largest; {advice}",
                field,
            )
        return Weights(sigma, np.linalg.cholesky((vectors * floored) @ vectors.T))

    @cached_property
    def unmixing(self) -> Floats:
        if not len(self.mixing):
            return _UNCORRELATED
        return np.ascontiguousarray(solve_triangular(self.mixing, np.eye(len(self.mixing)), lower=True))

    def extended(self, sigma: Floats) -> "Weights":
        """With further points, independent of all others."""
        return replace(self, sigma=np.concatenate([self.sigma, sigma]))

    def whiten(self, values: Floats) -> Floats:
        """Map the last axis to units in which the points are independent, with unit errors."""
        white = values / self.sigma
        if mixed := len(self.mixing):
            white[..., :mixed] = white[..., :mixed] @ self.unmixing.T
        return white

    def squares(self, residuals: Floats) -> Floats:
        """The chi-squared of each column of residuals[point, replica]."""
        white = residuals / self.sigma[:, None]
        if mixed := len(self.mixing):
            white[:mixed] = product(self.unmixing, white[:mixed])
        white *= white
        return np.asarray(product(np.ones((1, len(white))), white)[0])

    def noise(self, gaussians: Floats) -> Floats:
        """Give unit Gaussians, [point, replica], these errors and correlations. Changes its argument."""
        if mixed := len(self.mixing):
            gaussians[:mixed] = product(self.mixing, gaussians[:mixed])
        gaussians *= self.sigma[:, None]
        return gaussians
