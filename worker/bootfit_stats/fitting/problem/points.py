"""The points of a fit."""

from dataclasses import dataclass, field

import numpy as np

from bootfit.schema.results import Key
from bootfit.schema.specs import PointsSpec
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.fitting.problem.weights import Weights
from bootfit_stats.sampling.rows import KeyColumn, key_at


@dataclass(frozen=True, eq=False)
class Points:
    """`sigma` is None without error bars; `covariance` is None unless chi-squared is to use one."""

    x: dict[str, Floats]
    y: Floats
    sigma: Floats | None
    covariance: Floats | None = None
    per: dict[str, KeyColumn] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.y)

    def key(self, index: int) -> Key:
        return {name: float(values[index]) for name, values in self.x.items()} | key_at(self.per, index)

    def take(self, indices: Indices) -> "Points":
        return Points(
            {name: values[indices] for name, values in self.x.items()},
            self.y[indices],
            None if self.sigma is None else self.sigma[indices],
            None if self.covariance is None else self.covariance[np.ix_(indices, indices)],
            {name: column.take(indices) for name, column in self.per.items()},
        )

    def weights(self, spec: PointsSpec) -> Weights:
        """Without error bars all points weigh the same, on the scale of y, until the scatter is known."""
        if self.covariance is not None:
            return Weights.from_covariance(self.covariance, spec.svd_cut, "correlated" if spec.is_raw else "covariance")
        if self.sigma is not None:
            return Weights.independent(self.sigma)
        return Weights.independent(np.full(len(self), 2.0 ** np.frexp(np.abs(self.y).max())[1]))
