"""One least-squares problem: a model, the values that it should meet, and their weights."""

from dataclasses import dataclass

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.problem.model import Model
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.fitting.problem.weights import Weights


@dataclass(frozen=True, eq=False)
class Problem:
    """The model's priors are the last points. `absolute` is False while the weights have no known scale."""

    model: Model
    inputs: Floats
    y: Floats
    weights: Weights
    absolute: bool

    @staticmethod
    def of(model: Model, points: Points, weights: Weights) -> "Problem":
        per = {name: [column.shown(i) for i in range(len(points))] for name, column in points.per.items()}
        centres, widths = np.array(list(model.priors.values())).reshape(-1, 2).T
        inputs = model.with_prior_points(model.inputs(points.x, per))
        y = np.concatenate([points.y, centres])
        return Problem(model, inputs, y, weights.extended(widths), absolute=points.sigma is not None)

    @property
    def data_points(self) -> int:
        return len(self.y) - len(self.model.priors)

    @property
    def ndof(self) -> int:
        return len(self.y) - len(self.model.names)

    def chi2_unit(self, chi2: float) -> float:
        """The rise in chi-squared that one standard deviation makes, near a minimum of this depth."""
        return 1.0 if self.absolute else chi2 / max(1, self.ndof) + 1e-26 * len(self.y)

    @property
    def iteration_cost(self) -> float:
        """Nanoseconds for one iteration of one fit in the kernels, roughly."""
        columns = len(self.model.names) + 1
        each_point = self.model.terms_by_fit.cost + 0.6 * self.model.term_count + 0.4 * columns**2
        return 60 + len(self.y) * each_point + 0.15 * columns * len(self.weights.mixing) ** 2
