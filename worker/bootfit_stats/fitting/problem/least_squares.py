"""One least-squares problem: a model, the values that it should meet, and their weights."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.problem import counts
from bootfit_stats.fitting.problem.blocks import Blocks, find_blocks
from bootfit_stats.fitting.problem.layouts import Layouts
from bootfit_stats.fitting.problem.model import Model
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.fitting.problem.unknowns import Unknowns
from bootfit_stats.fitting.problem.weights import Weights

_MOST_DENSE_WORK = 1e5  # data times unknowns squared, up to which blocks save nothing


@dataclass(frozen=True, eq=False)
class Problem:
    """`y` has all the data: the points' y, their observed x where uncertain, and the centres of the priors.

    `absolute` is False while the weights have no known scale. `floor` is the least variance of a count, and 0 if
    the points are no counts. A `solution` has a value for each of `unknowns`.
    """

    model: Model
    points: Points = field(repr=False)
    inputs: Floats
    unknowns: Unknowns
    y: Floats
    weights: Weights
    absolute: bool
    floor: float

    @staticmethod
    def of(model: Model, points: Points, weights: Weights) -> "Problem":
        numbers = [np.unique(points.per[name].values, return_inverse=True)[1] for name in model.columns]
        inputs = np.array([*points.x.values(), *numbers], dtype=np.float64)
        centres, widths = np.array(list(model.priors.values())).reshape(-1, 2).T
        y, unknowns = np.concatenate([points.data, centres]), Unknowns(model, points, inputs)
        floor = counts.FLOOR if points.likelihood == "poisson" else 0.0
        absolute = points.sigma is not None or points.covariance is not None or floor > 0
        return Problem(model, points, inputs, unknowns, y, weights.extended(widths), absolute, floor)

    @property
    def data_points(self) -> int:
        return len(self.points)

    @property
    def first_prior(self) -> int:
        return len(self.y) - len(self.model.priors)

    @property
    def ndof(self) -> int:
        return len(self.y) - self.unknowns.count

    @property
    def is_plain(self) -> bool:
        """Whether chi-squared is a sum of squares in the model's parameters alone."""
        return not (self.floor or self.points.sigma_x)

    @cached_property
    def blocks(self) -> Blocks:
        return find_blocks(self.unknowns, self.weights)

    @cached_property
    def layouts(self) -> Layouts:
        return Layouts(self.unknowns, self.weights)

    @cached_property
    def is_sparse(self) -> bool:
        """Whether to work block by block even where time matters little."""
        dense = len(self.y) * self.unknowns.count**2
        return bool(self.unknowns.families) and dense > _MOST_DENSE_WORK and dense > 4 * self.blocks.work()

    def with_data(self, y: Floats) -> "Problem":
        """Unlike `replace`, this keeps what has been worked out of the structure."""
        twin = copy.copy(self)
        object.__setattr__(twin, "y", y)
        return twin

    def completed(self, values: Floats) -> Floats:
        """A solution; where only the parameters are given, with the observed x for the true ones."""
        return (
            values
            if len(values) == self.unknowns.count
            else np.concatenate([values, self.y[self.data_points : self.first_prior]])
        )

    def evaluate(self, solution: Floats) -> tuple[Floats, Floats]:
        """The model of every datum, and its derivatives at the points: [symbol, point]."""
        return self.unknowns.summed(self.unknowns.terms_at(solution), solution)

    def weights_at(self, prediction: Floats) -> Weights:
        """Those of counts follow from the model."""
        if not self.floor:
            return self.weights
        points, sigma = self.data_points, self.weights.sigma.copy()
        sigma[:points] = np.sqrt(counts.variances(self.y[:points], prediction[:points], self.floor))
        return replace(self.weights, sigma=sigma)

    def sizes(self, values: Floats) -> Floats:
        """Of values like the data, in units of sigma, which is what their rounding goes by."""
        sizes, points = np.abs(values) / self.weights.sigma, self.data_points
        if self.floor:
            sizes[:points] = np.sqrt(np.abs(values[:points]))
        return sizes

    def chi2_parts(self, prediction: Floats) -> Floats:
        """Each datum's share of chi-squared."""
        parts, points = self.weights.whiten(self.y - prediction) ** 2, self.data_points
        if self.floor:
            parts[:points] = counts.deviances(self.y[:points], prediction[:points], self.floor)
        return parts

    def chi2_unit(self, chi2: float) -> float:
        """The rise in chi-squared that one standard deviation makes, near a minimum of this depth."""
        return 1.0 if self.absolute else chi2 / max(1, self.ndof) + 1e-26 * len(self.y)

    @cached_property
    def iteration_cost(self) -> float:
        """Nanoseconds for one iteration of one of many fits in the kernels, roughly."""
        terms, layouts = self.unknowns.terms, self.layouts
        mixed, cost = sum(len(block.indices) ** 2 for block in self.weights.blocks), 60.0
        for shape, *_, pieces in (layouts.whole, layouts.linear)[: 2 if terms.linear else 1]:
            width = shape.shape[1] - 1
            cost += width * (len(self.y) * (0.12 * width + 0.6) + 0.05 * mixed + 4 * len(pieces))
        return float(cost + self.data_points * (terms.cost + (12 if self.floor else 0)))
