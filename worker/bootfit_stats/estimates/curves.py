"""Curves that later steps can call: a fitted model, or a function that is known at any place where it is asked."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.sparse import csr_array, eye_array, kron

from bootfit.schema.formula import Formula
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.responses import Estimates
from bootfit_stats.ranges import edges_of, marked

_ORDERS = (6, 9, 13, 19, 28, 42, 64, 96, 144, 216)
_ACCURACY, _LEAST_ACCURACY = 1e-7, 1e-5  # of the curve's range there
_NOTABLE = 0.4  # of the largest weight that a quantity gives a node


@dataclass(frozen=True, eq=False)
class ModelCurve:
    """`parameters` has the model's unknowns in each row of the table. Its other names are the row's keys."""

    model: Formula
    variables: Sequence[str]
    parameters: dict[str, Indices]


class TabulatedCurve(ABC):
    """A function of one variable, for each row of its table."""

    @abstractmethod
    def sketch(self, row: int, places: Floats) -> Floats:
        """Values that show its shape, and cost little."""

    @abstractmethod
    def estimates(self, row: int, places: Floats) -> Indices:
        """With values and replicas. A response costs much, so only a `combination` of them gets one."""

    @abstractmethod
    def combination(self, row: int, places: Floats, weights: Floats) -> tuple[Indices, Floats]:
        """New sources, whose sum moves as weights @ estimates does; and how far each estimate moves along with it."""

    @abstractmethod
    def diagnose(self, row: int, places: Floats, subject: str, findings: Findings) -> None:
        """Something that is reported rests on the curve at these places."""


Curve = ModelCurve | TabulatedCurve


@cache
def _transform(order: int) -> Floats:
    """From values at the Chebyshev nodes to coefficients."""
    matrix = chebvander(chebpts1(order), order - 1).T * (2 / order)
    matrix[0] /= 2
    return np.asarray(matrix)


class Interpolant:
    """Chebyshev series for a tabulated curve, one for each of some calls, over the range that the call asks for.

    Their coefficients[order, call] are estimates, so that searches and integrals treat the curve as they do a fitted
    model. They are NaN for a call that has no range, or whose range is `too_wide` for a series.
    """

    def __init__(self, curve: TabulatedCurve, rows: Indices, low: Floats, high: Floats, estimates: Estimates) -> None:
        self._curve = curve
        self._estimates = estimates
        self.rows = rows
        self.centre, self.reach = (low + high) / 2, (high - low) / 2
        orders = {call: self._order_for(call) for call in marked((rows >= 0) & np.isfinite(self.reach))}
        self.too_wide = [call for call, order in orders.items() if not order]
        self._calls = [call for call, order in orders.items() if order]
        self._rested_on: dict[int, Floats] = {}
        self.order = max([1, *orders.values()])
        self.coefficients = np.full((self.order, len(rows)), estimates.add_exact(np.full(1, np.nan))[0])
        if self._calls:
            nodes = np.concatenate([curve.estimates(rows[call], self._nodes(call, self.order)) for call in self._calls])
            transforms = csr_array(kron(eye_array(len(self._calls)), _transform(self.order)))
            self.coefficients[:, self._calls] = estimates.add_combination(transforms, nodes).reshape(-1, self.order).T

    def with_responses(self, slopes: Floats) -> Indices:
        """The coefficients again, with the responses that are right for a quantity that has these slopes by them."""
        estimates, transform, parts = self._estimates, _transform(self.order), []
        calls = [call for call in self._calls if slopes[:, call].any()]
        for call in calls:
            nodes, weights = self._nodes(call, self.order), np.nan_to_num(slopes[:, call] @ transform, nan=1.0)
            sources, moves = self._curve.combination(self.rows[call], nodes, weights)
            parts.append((np.outer(transform @ moves, np.ones(len(sources))).ravel(), np.tile(sources, self.order)))
            self._rested_on[call] = nodes[np.abs(weights) > _NOTABLE * np.abs(weights).max()]
        found = self.coefficients.copy()
        if calls:
            plain = self.coefficients[:, calls].T.ravel()
            edges = edges_of(np.repeat([len(sources) // self.order for _, sources in parts], self.order))
            entries = (*map(np.concatenate, zip(*parts, strict=True)), edges)
            response = csr_array(entries, shape=(len(plain), len(estimates.sources)))
            numbers = estimates.add(estimates.values(plain), response, lambda drawn: drawn.of(plain), lambda: 0.0)
            found[:, calls] = numbers.reshape(-1, self.order).T
        return found

    def diagnose(self, call: int, subject: str, findings: Findings) -> None:
        if call in self._rested_on:
            self._curve.diagnose(self.rows[call], self._rested_on[call], subject, findings)

    def _nodes(self, call: int, order: int) -> Floats:
        return np.asarray(self.centre[call] + self.reach[call] * (chebpts1(order) if order > 1 else np.zeros(1)))

    def _order_for(self, call: int) -> int:
        """0 if none will do."""
        if not self.reach[call]:
            return 1
        for order in _ORDERS:
            values = self._curve.sketch(self.rows[call], self._nodes(call, order))
            tail = np.abs(_transform(order) @ values)[-2 - order // 20 :].max() - 1e-13 * np.abs(values).max()
            if not np.isfinite(tail):
                return 0
            if tail <= (_ACCURACY if order < _ORDERS[-1] else _LEAST_ACCURACY) * np.ptp(values):
                return order
        return 0
