"""Errors from the curvature of chi-squared at a minimum: the inverse of J'WJ, kept as a factor."""

from functools import cached_property

import numpy as np

from bootfit_stats.arrays import Floats, length
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.solvers.levenberg_marquardt import scaled_svd

_LEAK = 1e-6  # a quantity with more than this share along a flat direction is not determined


class Curvature:
    def __init__(self, problem: Problem, values: Floats) -> None:
        self._weights = problem.weights
        self.prediction, jacobian = problem.model.evaluate(problem.inputs, values)
        jacobian = problem.weights.whiten(jacobian)
        jacobian[~np.isfinite(jacobian).all(axis=1)] = 0.0
        # `span` has orthonormal rows: the ways in which the whitened model can move.
        self._scales, right, singular, self.span = scaled_svd(jacobian)
        self.rank = len(singular)
        self.factor = right[:, : self.rank] / singular / self._scales[:, None]  # times its transpose, the covariance
        self._flat = right[:, self.rank :]
        self.is_singular = self.rank < len(values)
        self._deviations = self._deviations_of(np.eye(len(values)))
        self.errors = np.array([length(row) for row in self._deviations])

    def errors_of(self, gradients: Floats) -> Floats:
        """For quantities with gradients[quantity, parameter]; NaN for one that the data does not fix."""
        return np.array([length(row) for row in self._deviations_of(gradients)])

    def step_for(self, gradient: Floats) -> Floats:
        """The change of the parameters that raises a quantity by its error, and chi-squared by 1."""
        deviations = gradient @ self.factor
        return self.factor @ (deviations / length(deviations))

    def covariance(self) -> Floats:
        return self._deviations[:, 1:] @ self._deviations[:, 1:].T + self._deviations[:, :1] + self._deviations[:, 0]

    def correlation(self) -> Floats:
        units = self._deviations / self.errors[:, None]
        matrix: Floats = np.clip(units @ units.T, -1, 1)
        np.fill_diagonal(matrix, np.round(matrix.diagonal()))
        return matrix

    @cached_property
    def response(self) -> Floats:
        """How the parameters move with each y, to first order: [parameter, point]."""
        by_white = self.factor @ self.span
        if mixed := len(self._weights.mixing):
            by_white[:, :mixed] = by_white[:, :mixed] @ self._weights.unmixing
        return np.ascontiguousarray(by_white / self._weights.sigma)

    def _deviations_of(self, gradients: Floats) -> Floats:
        """Rows whose products are covariances. A first column is NaN for what is undetermined, else 0."""
        scaled = gradients / self._scales
        leaks = np.abs(scaled @ self._flat).max(axis=1, initial=0.0) > _LEAK * np.abs(scaled).max(axis=1, initial=0.0)
        return np.column_stack([np.where(leaks, np.nan, 0.0), gradients @ self.factor])
