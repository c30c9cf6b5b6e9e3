"""Curves that later steps can call: a fitted model, or a function that is known at any place where it is asked."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.sparse import block_diag, csr_array

from bootfit.schema.formula import Formula
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.responses import Estimates

_ORDERS = (6, 9, 13, 19, 28, 42, 64, 96, 144, 216)
_ACCURACY = 1e-7  # of the curve's range there


@dataclass(frozen=True, eq=False)
class ModelCurve:
    """`parameters` has the model's unknowns in each row of the table. Its other names are the row's keys."""

    model: Formula
    variables: Sequence[str]
    parameters: dict[str, Indices]


class TabulatedCurve(ABC):
    """A function of one variable, for each row of its table."""

    @abstractmethod
    def values(self, row: int, places: Floats) -> Floats: ...

    @abstractmethod
    def estimates(self, row: int, places: Floats) -> Indices: ...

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

    Their coefficients are estimates, so that searches and integrals treat the curve as they do a fitted model.
    """

    def __init__(self, curve: TabulatedCurve, rows: Indices, low: Floats, high: Floats, estimates: Estimates) -> None:
        self._curve = curve
        self.rows = rows
        self.centre, self.reach = (low + high) / 2, (high - low) / 2
        self._calls: list[int] = np.flatnonzero((rows >= 0) & np.isfinite(self.reach)).tolist()
        self.order = max((self._order_for(call) for call in self._calls), default=1)
        self.coefficients = np.full((self.order, len(rows)), -1)
        if self._calls:
            nodes = np.concatenate([curve.estimates(rows[call], self._nodes(call, self.order)) for call in self._calls])
            if self.order > 1:
                nodes = estimates.add_combination(
                    csr_array(block_diag([_transform(self.order)] * len(self._calls))), nodes
                )
            self.coefficients[:, self._calls] = nodes.reshape(-1, self.order).T

    def diagnose(self, call: int, slopes: Floats, subject: str, findings: Findings) -> None:
        """`slopes` are the derivatives of a quantity by the coefficients. They tell which nodes it rests on."""
        weights = np.abs(slopes @ _transform(self.order))
        if weights.max() > 0:
            places = self._nodes(call, self.order)[weights > 0.4 * weights.max()]
            self._curve.diagnose(self.rows[call], places, subject, findings)

    def _nodes(self, call: int, order: int) -> Floats:
        return np.asarray(self.centre[call] + self.reach[call] * (chebpts1(order) if order > 1 else np.zeros(1)))

    def _order_for(self, call: int) -> int:
        if not self.reach[call]:
            return 1
        for order in _ORDERS:
            values = self._curve.values(self.rows[call], self._nodes(call, order))
            tail = np.abs(_transform(order) @ values)[-2:].max()
            if not tail > _ACCURACY * np.ptp(values) + 1e-13 * np.abs(values).max():
                break
        return order
