"""Rows that are already points."""

import numpy as np

from bootfit.schema.formula import parse
from bootfit.schema.refusal import Refused
from bootfit.schema.specs import PointsSpec
from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.sampling.rows import Rows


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
