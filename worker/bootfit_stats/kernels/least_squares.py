"""The matrix product for the data of many fits. The last axis runs over the fits."""

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.jit import kernel


@kernel("f8[:, ::1](f8[:, ::1], f8[:, ::1])")
def product(matrix: Floats, columns: Floats) -> Floats:
    """A matrix product in which, unlike in BLAS, a column's bits do not depend on how many there are."""
    result = np.zeros((len(matrix), columns.shape[1]))
    for first in range(0, columns.shape[1], 512):
        for row in range(len(matrix)):
            target = result[row, first : first + 512]
            for inner in range(matrix.shape[1]):
                factor, source = matrix[row, inner], columns[inner, first : first + 512]
                if factor != 0:
                    for i in range(len(target)):
                        target[i] += factor * source[i]
    return result
