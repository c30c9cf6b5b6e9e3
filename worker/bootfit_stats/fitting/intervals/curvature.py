"""Errors from the curvature of chi-squared at a minimum: the inverse of J'WJ, kept as a factor.

With many blocks the factor has two parts: a sparse one for the local unknowns while the shared ones are held, and a
thin one for the shared unknowns, which the local ones follow. Whole matrices are then made only on request.
"""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from bootfit_stats.arrays import Floats, length, thin_svd
from bootfit_stats.fitting.intervals.elimination import LocalCurvature
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.solvers.levenberg_marquardt import RANK_CUT
from bootfit_stats.kernels.norms import norms

_LEAK = 1e-6  # a quantity with more than this share along a flat direction is not determined


class Curvature:
    """Gradients, errors and responses are of the model's parameters; any true x are minimised over.

    `prediction` is the model of every datum. `rank` counts the true x too.
    """

    def __init__(self, problem: Problem, values: Floats) -> None:
        unknowns = problem.unknowns
        self._named, self._nonlinear = unknowns.named, problem.model.nonlinear
        self.prediction, slopes = problem.evaluate(problem.completed(values))
        self._weights = problem.weights_at(self.prediction)
        shared = problem.blocks.shared if problem.is_sparse else np.arange(unknowns.count)
        columns = self._weights.whiten(unknowns.jacobian(slopes, problem.blocks.slots if problem.is_sparse else None))
        own, columns = columns[: len(columns) - len(shared)], columns[len(columns) - len(shared) :]
        self._local = local = LocalCurvature(own, problem.blocks) if len(own) else None

        columns[~np.isfinite(columns).all(axis=1)] = 0.0
        scales = np.abs(columns).max(axis=1, initial=0.0)
        scales[scales == 0] = 1.0
        self._scales = local.scales if local else np.empty(unknowns.count)
        self._scales[shared] = scales
        columns = columns.T / scales
        size = norms(columns.T).max(initial=0.0)
        if local:
            coupling = local.span @ columns
            columns -= local.span.T @ coupling
        left, singular, right = thin_svd(columns)
        rank = int(np.count_nonzero(singular > RANK_CUT * singular.max(initial=size)))
        directions = np.zeros((unknowns.count, len(shared)))
        directions[shared] = right.T
        if local:
            directions -= local.factor @ (coupling @ right.T)
        # These three are the thin part, for the scaled unknowns.
        self._factor, self._flat, self._span = (
            directions[:, :rank] / singular[:rank],
            directions[:, rank:],
            left.T[:rank],
        )
        self.rank = rank + (local.rank if local else 0)
        self.has_blocks = local is not None
        self.is_singular = self.rank < unknowns.count

    @cached_property
    def solution_errors(self) -> Floats:
        """Of the parameters, then of the true x; NaN for one that the data does not fix."""
        squares, leaks = (self._factor**2).sum(axis=1), np.abs(self._flat).max(axis=1, initial=0.0)
        if self._local:
            squares += (self._local.factor**2).sum(axis=1)
            leaks += abs(self._local.flat).sum(axis=1)
        return np.where(leaks > _LEAK, np.nan, np.sqrt(squares) / self._scales)

    @property
    def errors(self) -> Floats:
        return self.solution_errors[: self._named]

    @cached_property
    def factor(self) -> Floats:
        """[parameter, direction]. Times its transpose, it is the covariance."""
        parts = [*([self._local.factor[: self._named].toarray()] if self._local else []), self._factor[: self._named]]
        return np.asarray(np.hstack(parts) / self._scales[: self._named, None])

    @cached_property
    def span(self) -> Floats:
        """[direction, datum]. Its rows are orthonormal or zero: the ways in which the whitened model can move."""
        return np.vstack([self._local.span.toarray(), self._span]) if self._local else self._span

    @cached_property
    def response(self) -> Floats:
        """How the parameters move with each datum, to first order: [parameter, datum]."""
        return self._response_to(self.factor)

    @cached_property
    def nonlinear_response(self) -> Floats:
        """Its rows for the non-linear parameters."""
        return self.response_of((self._nonlinear[:, None] == np.arange(self._named)).astype(np.float64))

    def response_of(self, gradients: Floats) -> Floats:
        """The same for quantities with gradients[quantity, parameter]."""
        return self._response_to(self._deviations_of(gradients))

    def response_by_blocks(self) -> tuple[csr_array, Floats, Floats]:
        """The response as own + weights @ modes. `own` is that with the shared unknowns held."""
        assert self._local
        scales = self._scales[: self._named, None]
        own = self._local.factor[: self._named].multiply(1 / scales) @ self._local.span @ self._weights.whitening()
        return csr_array(own), self._factor[: self._named] / scales, self._weights.by_datum(self._span.copy())

    def unexplained(self, white: Floats) -> Floats:
        """What no change of the unknowns can imitate of whitened data, along the last axis."""
        if self._local:
            white = white - (self._local.span.T @ (self._local.span @ white.T)).T
        return np.asarray(white - (white @ self._span.T) @ self._span)

    def errors_of(self, gradients: Floats) -> Floats:
        """For quantities with gradients[quantity, parameter]; NaN for one that the data does not fix."""
        scaled = gradients / self._scales[: self._named]
        errors = norms(scaled @ self._factor[: self._named])
        if self._local:
            errors = np.hypot(errors, norms(scaled @ _without_empty_columns(self._local.factor[: self._named])))
        if self.is_singular:
            leaks = np.abs(scaled @ self._flat[: self._named]).max(axis=1, initial=0.0)
            if self._local:
                leaks += np.abs(scaled @ _without_empty_columns(self._local.flat[: self._named])).max(
                    axis=1, initial=0.0
                )
            errors[leaks > _LEAK * np.abs(scaled).max(axis=1, initial=0.0)] = np.nan
        return errors

    def step_for(self, gradient: Floats) -> Floats:
        """The change of the parameters that raises a quantity by its error, and chi-squared by 1."""
        return self.solution_step_for(gradient)[: self._named]

    def solution_step_for(self, gradient: Floats) -> Floats:
        """The same, with the change of the true x."""
        deviations = self._deviations_of(gradient[None])[0]
        own, thin = np.split(deviations / length(deviations), [len(deviations) - len(self._span)])
        return np.asarray((self._factor @ thin + (self._local.factor @ own if self._local else 0.0)) / self._scales)

    def covariance(self) -> Floats:
        return self._products(self._scales[: self._named])

    def correlation(self) -> Floats:
        matrix: Floats = self._products(self._scales[: self._named] * self.errors).clip(-1, 1)
        np.fill_diagonal(matrix, matrix.diagonal().round())
        return matrix

    def _products(self, divisors: Floats) -> Floats:
        """Of the rows of the scaled factor, each divided so; NaN for the parameters that are not determined."""
        divisors = np.where(np.isnan(self.errors), np.nan, divisors)
        thin = self._factor[: self._named] / divisors[:, None]
        products: Floats = thin @ thin.T
        if self._local:
            own = self._local.factor[: self._named]
            entries = (own @ own.T).tocoo()
            products[entries.row, entries.col] += entries.data / (divisors[entries.row] * divisors[entries.col])
        if (is_unknown := np.isnan(divisors)).any():
            products[is_unknown] = products[:, is_unknown] = np.nan
        return products

    def _deviations_of(self, gradients: Floats) -> Floats:
        """Rows whose products are covariances."""
        scaled = gradients / self._scales[: self._named]
        thin = scaled @ self._factor[: self._named]
        return np.hstack([scaled @ self._local.factor[: self._named], thin]) if self._local else thin

    def _response_to(self, deviations: Floats) -> Floats:
        own = deviations.shape[1] - len(self._span)
        by_white = deviations[:, own:] @ self._span
        if self._local:
            by_white += deviations[:, :own] @ self._local.span
        return np.ascontiguousarray(self._weights.by_datum(by_white))


def _without_empty_columns(matrix: csr_array) -> csr_array:
    """Each true x has a direction of its own, in which no parameter moves."""
    return matrix[:, np.unique(matrix.indices)]


_latest: WeakKeyDictionary[Problem, tuple[bytes, Curvature]] = WeakKeyDictionary()


def curvature_at(problem: Problem, solution: Floats) -> Curvature:
    """A problem's last one is kept, since the search has mostly just looked at the minimum that it reports."""
    found = _latest.get(problem)
    if found is None or found[0] != solution.tobytes():
        _latest[problem] = found = solution.tobytes(), Curvature(problem, solution)
    return found[1]
