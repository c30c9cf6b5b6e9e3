"""Whether formulas of estimates are near enough to linear for first-order errors, where no bootstrap tells."""

import numpy as np

from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.diagnostics.asymmetry import is_curved
from bootfit_stats.estimates.covariance import Covariance
from bootfit_stats.estimates.formulas import RowFormula
from bootfit_stats.estimates.responses import Estimates

_MOST_ROWS = 1000


def curved_rows(formula: RowFormula, rows: Indices, errors: Floats, estimates: Estimates) -> Flags:
    """Move the inputs, in the likeliest way, so far that each row should move by its error. Of very many rows, the
    least certain are tried."""
    doubt, found = errors / np.abs(formula.values[rows]), np.zeros(len(rows), dtype=np.bool_)
    chosen = np.sort(np.flatnonzero(doubt > 1e-9)[np.argsort(-doubt[doubt > 1e-9], kind="stable")][:_MOST_ROWS])
    if formula.is_linear or not len(rows := rows[chosen]):
        return found
    jacobian, inputs = formula.jacobian(rows)
    factor = Covariance.of(estimates, inputs).factor
    numbers = formula.input_numbers[:, rows]
    slots, places = np.nonzero(np.isin(numbers, inputs))
    own = factor[np.searchsorted(inputs, numbers[slots, places])]
    moves = np.zeros(numbers.shape)
    moves[slots, places] = own.multiply((jacobian @ factor)[places]).sum(axis=1) / errors[chosen[places]]
    found[chosen] = is_curved(formula.moved(rows, -moves), formula.values[rows], formula.moved(rows, moves))
    return found
