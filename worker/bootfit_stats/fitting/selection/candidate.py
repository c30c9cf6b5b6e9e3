"""One candidate of a selection: its points, and its fit to them."""

import math
from dataclasses import replace

import numpy as np

from bootfit.schema.results import Estimate, Evidence
from bootfit.schema.specs import Option, SelectSpec
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.fitting.problem.weights import Weights
from bootfit_stats.fitting.selection.evidence import centre_and_half_range, evidence, has_evidence
from bootfit_stats.fitting.start_values.best_fit import BestFit


class Entry:
    """A polynomial is fitted with x mapped to [-1, 1], where no offset or unit of x costs it digits."""

    def __init__(
        self, option: Option, spec: SelectSpec, points: Points, used: Indices, best_fit: BestFit | None
    ) -> None:
        self.name = option.name
        self.used = used
        self._rescale = spec.rescale
        self._points = points = points.take(used)
        self._to_reported: Floats | None = None
        if option.degree is not None and not spec.parameters:
            ((name, x),) = points.x.items()
            centre, half_range = centre_and_half_range(x)
            points = replace(points, x={name: (x - centre) / half_range})
            self._to_reported = _to_powers_of_x(option.degree, centre, half_range)
        self.fitted = Fitted(option.model, spec, points, best_fit)

    def parameters(self) -> dict[str, Estimate]:
        fitted = self.fitted
        matrix = np.eye(len(fitted.values)) if self._to_reported is None else self._to_reported
        found = zip(fitted.model.names, matrix @ fitted.values, fitted.curvature.errors_of(matrix), strict=True)
        return fitted.in_order({name: Estimate(value=value, error=error) for name, value, error in found})

    def chi2(self, scatter: float | None) -> float:
        """`scatter` is the sigma that all candidates share, if the points have no error bars."""
        return self.fitted.chi2 * (1.0 if scatter is None else (self.fitted.problem.weights.sigma[0] / scatter) ** 2)

    def evidence(self, scatter: float | None) -> Evidence | None:
        if not has_evidence(self.fitted):
            return None
        problem = self.fitted.problem
        if self._to_reported is not None:
            problem = replace(problem, inputs=problem.model.inputs(self._points.x, {}))
        if scatter is not None:
            problem = replace(problem, weights=Weights.independent(np.full(len(problem.y), scatter)))
        return evidence(problem, self.chi2(scatter), rescale=self._rescale)


def _to_powers_of_x(degree: int, centre: float, half_range: float) -> Floats:
    """From the coefficients of ((x - centre) / half_range)^j to those of x^k."""
    matrix = np.zeros((degree + 1, degree + 1))
    for j in range(degree + 1):
        for k in range(j + 1):
            matrix[k, j] = math.comb(j, k) * np.float64(-centre / half_range) ** (j - k) / np.float64(half_range) ** k
    return matrix
