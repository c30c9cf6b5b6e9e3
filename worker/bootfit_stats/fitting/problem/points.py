"""The points of a fit, and how rows that are already points become them."""

from dataclasses import dataclass, field

import numpy as np

from bootfit.schema.formula import parse
from bootfit.schema.refusal import Refused
from bootfit.schema.results import Key
from bootfit.schema.specs import PointsSpec
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.fitting.problem.weights import Weights
from bootfit_stats.sampling.rows import KeyColumn, Rows, key_at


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


def given_points(spec: PointsSpec, rows: Rows) -> Points:
    sigma = covariance = None
    if spec.sigma is not None:
        sigma = rows.values(parse(spec.sigma, "sigma"))
        if (wrong := np.flatnonzero(sigma <= 0)).size:
            raise Refused(
                f"an error bar must be positive, but it is {sigma[wrong[0]]:g} in {rows.place(wrong[0])}"
                + (f" and not positive in {len(wrong) - 1:,} more rows" if len(wrong) > 1 else "")
                + "; mend the data, or leave such rows out with `where`",
                "sigma",
            )
    elif spec.covariance is not None:
        covariance = _covariance_of(rows, np.array(spec.covariance))
        sigma = np.sqrt(np.diag(covariance))
    x = {name: rows.values(formula) for name, formula in spec.variables().items()}
    per = {name: rows.key(formula) for name, formula in spec.per_columns().items()}
    return Points(x, rows.values(spec.y_formula()), sigma, covariance, per)


def _covariance_of(rows: Rows, matrix: Floats) -> Floats:
    """The matrix may cover all of the table's rows, or only those that `where` keeps."""
    if len(matrix) == len(rows):
        return matrix
    if len(matrix) == rows.table.rows:
        return matrix[np.ix_(rows.indices, rows.indices)]
    size = len(matrix)
    raise Refused(f"the matrix is {size} by {size}, but there are {len(rows):,} points", "covariance")
