"""Small loops around the solvers: guesses for many fits, which are the last axis, and the slopes of one fit."""

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.kernels.jit import kernel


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


@kernel("Tuple((f8[::1], f8[:, ::1]))(f8[:, ::1], intp[:, ::1], intp[:, ::1], intp, f8[::1])")
def sum_terms(terms: Floats, owners: Indices, slopes: Indices, linear: int, values: Floats) -> tuple[Floats, Floats]:
    """The model of one fit and its derivatives, [symbol, point], from the terms that `Terms` lays out."""
    points = len(owners)
    model, derivatives = np.empty(points), np.zeros((owners.shape[1], points))
    for point in range(points):
        total = terms[0, point]
        for symbol in range(linear):
            derivatives[symbol, point] = terms[1 + symbol, point]
            total += values[owners[point, symbol]] * terms[1 + symbol, point]
        model[point] = total
        for k in range(len(slopes)):
            factor = values[owners[point, slopes[k, 0] - 1]] if slopes[k, 0] else 1.0
            derivatives[linear + slopes[k, 1], point] += factor * terms[1 + linear + k, point]
    return model, derivatives


@kernel("f8[:, ::1](f8[:, ::1], intp[:, ::1], intp[::1], intp[::1], intp)")
def spread_slopes(derivatives: Floats, owners: Indices, observed: Indices, slots: Indices, width: int) -> Floats:
    """From [symbol, point] to [slot, datum]. Each datum after the points has a slope of 1 by what it observes."""
    points = len(owners)
    jacobian = np.zeros((width, points + len(observed)))
    for point in range(points):
        for symbol in range(owners.shape[1]):
            jacobian[slots[owners[point, symbol]], point] = derivatives[symbol, point]
    for datum in range(len(observed)):
        jacobian[slots[observed[datum]], points + datum] = 1.0
    return jacobian
