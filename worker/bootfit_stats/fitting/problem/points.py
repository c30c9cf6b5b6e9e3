"""The points of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from bootfit.schema.results import Key
from bootfit.schema.specs import PointsSpec
from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.fitting.problem.weights import CovarianceBlock, Weights
from bootfit_stats.sampling.rows import KeyColumn, key_at

PART = "(part)"  # the variable that numbers the parts of a fit of several models


@dataclass(frozen=True, eq=False)
class Points:
    """`sigma` is None without error bars, and for counts; `covariance` is None unless chi-squared is to use one.

    The data are y, then the observed x of each variable in `sigma_x`. The covariance is a matrix or independent
    blocks, and covers y alone or all of the data. An error in x may be zero, where that x is exact.
    """

    x: dict[str, Floats]
    y: Floats
    sigma: Floats | None
    covariance: Floats | Sequence[CovarianceBlock] | None = None
    per: dict[str, KeyColumn] = field(default_factory=dict)
    sigma_x: dict[str, Floats] = field(default_factory=dict)
    likelihood: Literal["gaussian", "poisson"] = "gaussian"

    def __len__(self) -> int:
        return len(self.y)

    @property
    def data(self) -> Floats:
        return np.concatenate([self.y, *(self.x[name] for name in self.sigma_x)])

    def key(self, index: int) -> Key:
        return {name: float(values[index]) for name, values in self.x.items()} | key_at(self.per, index)

    def take(self, indices: Indices) -> "Points":
        return Points(
            {name: values[indices] for name, values in self.x.items()},
            self.y[indices],
            None if self.sigma is None else self.sigma[indices],
            self._covariance_of(indices),
            {name: column.take(indices) for name, column in self.per.items()},
            {name: errors[indices] for name, errors in self.sigma_x.items()},
            self.likelihood,
        )

    def weights(self, spec: PointsSpec) -> Weights:
        """Without error bars all points weigh the same, on the scale of y, until the scatter is known.

        Counts have a rough sigma until the model is known. An exact x has a sigma of 1, which has no effect.
        """
        if self.likelihood == "poisson":
            return Weights.independent(np.sqrt(np.maximum(self.y, 1.0)))
        sigma = np.full(len(self), 2.0 ** np.frexp(np.abs(self.y).max())[1]) if self.sigma is None else self.sigma
        sigma = np.concatenate([sigma, *self.sigma_x.values()])
        sigma[self._is_exact()] = 1.0
        if self.covariance is None:
            return Weights.independent(sigma)
        key = "correlated" if spec.is_raw else "covariance"
        return Weights.from_blocks(sigma, self.independent_blocks(), spec.svd_cut, key)

    def independent_blocks(self) -> list[CovarianceBlock]:
        """The covariance in as many blocks as its zeros allow, without the exact x."""
        blocks = self.covariance
        if isinstance(blocks, np.ndarray):
            blocks = [CovarianceBlock(np.arange(len(blocks)), blocks)]
        is_exact = self._is_exact()
        return [
            part for block in blocks or () for part in block.where(np.flatnonzero(~is_exact[block.indices])).parts()
        ]

    def _is_exact(self) -> Flags:
        return ~np.concatenate([np.ones(len(self)), *self.sigma_x.values()]).astype(np.bool_)

    def _covariance_of(self, indices: Indices) -> Floats | list[CovarianceBlock] | None:
        if self.covariance is None:
            return None
        kept = (len(self) * np.arange(1 + len(self.sigma_x))[:, None] + indices).ravel()
        if isinstance(self.covariance, np.ndarray):
            kept = kept[kept < len(self.covariance)]
            return np.asarray(self.covariance[np.ix_(kept, kept)])
        renumbered = np.full(len(self) * (1 + len(self.sigma_x)), -1)
        renumbered[kept] = np.arange(len(kept))
        blocks = (CovarianceBlock(renumbered[block.indices], block.matrix) for block in self.covariance)
        return [block.where(np.flatnonzero(block.indices >= 0)) for block in blocks if block.indices.max() >= 0]
