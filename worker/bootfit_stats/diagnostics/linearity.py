"""Whether formulas of estimates are near enough to linear for first-order errors, where no bootstrap tells."""

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.diagnostics.asymmetry import is_curved
from bootfit_stats.estimates.covariance import Covariance
from bootfit_stats.estimates.formulas import RowFormula
from bootfit_stats.estimates.responses import Estimates
from bootfit_stats.estimates.table import LACKING

_MOST_ROWS = 1000


def curved_rows(formula: RowFormula, rows: Indices, errors: Floats, estimates: Estimates) -> Indices:
    """Move the inputs, in the likeliest way, so far that each row should move by its error. Of very many rows, the
    least certain are tried."""
    doubt = errors / np.abs(formula.values[rows])
    chosen = np.sort(np.flatnonzero(doubt > 1e-9)[np.argsort(-doubt[doubt > 1e-9], kind="stable")][:_MOST_ROWS])
    if formula.is_linear or not len(rows := rows[chosen]):
        return rows[:0]
    jacobian, inputs = formula.jacobian(rows)
    factor = Covariance.of(estimates, inputs).factor
    directions = jacobian @ factor
    moves = np.zeros((len(formula.input_numbers), len(rows)))
    for move, numbers in zip(moves, formula.input_numbers[:, rows], strict=True):
        own = factor[np.minimum(np.searchsorted(inputs, numbers), len(inputs) - 1)]
        move[:] = np.where(numbers == LACKING, 0.0, own.multiply(directions).sum(axis=1) / errors[chosen])
    return np.asarray(rows[is_curved(formula.moved(rows, -moves), formula.values[rows], formula.moved(rows, moves))])
