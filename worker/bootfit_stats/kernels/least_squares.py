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


@kernel("Tuple((f8[:, ::1], f8[::1]))(f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[:, ::1])")
def first_order(
    response: Floats, values: Floats, centre: Floats, weights: Floats, data: Floats
) -> tuple[Floats, Floats]:
    """values + response @ (data - centre), and the weighted sum of squares of data - centre, in one pass."""
    count = data.shape[1]
    moved, squares, residuals = np.zeros((len(response), count)), np.zeros(count), np.empty(256)
    for first in range(0, count, 256):
        total = squares[first : first + 256]
        for datum in range(len(data)):
            source, middle, weight = data[datum, first : first + 256], centre[datum], weights[datum]
            for i in range(len(total)):
                residuals[i] = source[i] - middle
                total[i] += (weight * residuals[i]) ** 2
            for row in range(len(response)):
                target, factor = moved[row, first : first + 256], response[row, datum]
                for i in range(len(total)):
                    target[i] += factor * residuals[i]
    for row in range(len(response)):
        moved[row] += values[row]
    return moved, squares
