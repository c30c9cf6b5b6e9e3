"""A model fitted to points: the problem, its minimum and the curvature there."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from bootfit.schema.formula import Formula
from bootfit.schema.refusal import Refused
from bootfit.schema.specs import PointsSpec
from bootfit_stats.arrays import EPSILON, Floats, length
from bootfit_stats.fitting.intervals.curvature import Curvature, curvature_at
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.problem.model import Model
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.fitting.problem.weights import Correlated, Weights
from bootfit_stats.fitting.solvers.levenberg_marquardt import minimise
from bootfit_stats.fitting.start_values.best_fit import BestFit, descend_from, find_minimum
from bootfit_stats.fitting.start_values.strategy import search_cost


class Fitted:
    """Without error bars, `problem` has the scatter for its sigma, so that it can be treated like any other.

    For counts it has the root of the fitted model, and `chi2` is the deviance. `values` are the parameters, which
    `solution` follows with any true x. With `start`, which is either of these, the fit goes downhill without a search.
    """

    def __init__(
        self,
        formula: Formula,
        spec: PointsSpec,
        points: Points,
        best_fit: BestFit | None = None,
        *,
        start: Floats | None = None,
    ) -> None:
        problem = Problem.of(Model(formula, spec.parameters, points), points, points.weights(spec))
        _require_enough_points(problem)
        self._take(problem, best_fit or (find_minimum(problem) if start is None else descend_from(problem, start)))

    @staticmethod
    def at(problem: Problem, best_fit: BestFit) -> "Fitted":
        """For a problem that is built already, and whose minimum is known."""
        fitted = Fitted.__new__(Fitted)
        fitted._take(problem, best_fit)
        return fitted

    def _take(self, problem: Problem, best_fit: BestFit) -> None:
        self.points, self.model, self.best_fit = problem.points, problem.model, best_fit
        self.solution = np.array(self.best_fit.values)
        self.values = self.solution[: len(self.model.names)]
        self.curvature = curvature_at(problem, self.solution)
        self.ndof = len(problem.y) - self.curvature.rank
        self.has_error_bars = problem.absolute
        self.chi2, self.rounding = _depth(problem, best_fit)
        self.reported_chi2 = self.chi2
        if not self.has_error_bars:
            unit = float(problem.weights.sigma[0])
            self.reported_chi2 = self.chi2 * unit * unit
            scatter = max(math.sqrt(self.chi2 / self.ndof), EPSILON * length(problem.y / unit) / len(problem.y), 1e-150)
            weights = Weights.independent(np.full(len(problem.y), scatter * unit))
            problem = replace(problem, weights=weights, absolute=True)
            self.curvature = Curvature(problem, self.solution)
            self.chi2 /= scatter**2
            self.rounding /= scatter**2
        elif problem.floor:
            problem = replace(problem, weights=problem.weights_at(self.curvature.prediction))
        self.problem = problem

    @property
    def true_x(self) -> dict[str, Floats]:
        """For each uncertain variable, the fitted x of each point."""
        fitted = self.solution[len(self.values) :].reshape(-1, len(self.points))
        uncertain = zip(self.points.sigma_x.items(), fitted, strict=True)
        return {name: np.where(errors > 0, true, self.points.x[name]) for (name, errors), true in uncertain}

    @property
    def q(self) -> float | None:
        return float(chdtrc(self.ndof, self.chi2)) if self.has_error_bars and self.ndof else None


def _depth(problem: Problem, best_fit: BestFit) -> tuple[float, float]:
    """Chi-squared and its rounding, from the solver, whose residuals keep more digits than y less the model does."""
    if best_fit.chi2 is not None and best_fit.rounding is not None:
        return best_fit.chi2, best_fit.rounding
    shapes = {int(index): best_fit.values[index] for index in problem.unknowns.nonlinear}
    minimum = minimise(problem, np.array(best_fit.values), held=shapes)
    return minimum.chi2, minimum.rounding


def central_cost(formula: Formula, spec: PointsSpec, points: Points) -> float:
    """Nanoseconds that `Fitted` will take with its search, roughly. This takes a small part of that."""
    # Only the shape of the correlations matters here, so they are not factorised.
    blocks = tuple(Correlated(block.indices, block.matrix) for block in points.independent_blocks())
    weights = Weights(np.ones(len(points.data)), blocks)
    problem = Problem.of(Model(formula, spec.parameters, points), points, weights)
    return sum(1e5 + 0.3 * len(block.indices) ** 3 for block in blocks) + search_cost(problem)


def _require_enough_points(problem: Problem) -> None:
    points, parameters = problem.data_points, len(problem.model.names)
    if problem.ndof < 0:
        cause = f"{points} point{'s' * (points != 1)} cannot fix {parameters} parameters"
    elif problem.ndof == 0 and not problem.absolute:
        cause = (
            f"{points} points without error bars leave no scatter to estimate errors from, with {parameters} parameters"
        )
    else:
        return
    raise Refused(f"{cause}; add points, or fix a parameter", problem.model.formula.field)
