"""The linear algebra of many small fits at once. The last axis of every array runs over the fits."""

import math

import numpy as np

from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.kernels.jit import inlined, kernel, step

BLOCK = 64
DEPENDENT = 1e-24  # a column with less than this share of its square left is a mix of earlier ones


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


@step
def _whiten(column: Floats, weights: Floats, unmixing: Floats, width: int) -> None:
    for point in range(len(weights)):
        weight = weights[point]
        for i in range(width):
            column[point, i] *= weight
    # The matrix is lower triangular, so going upwards needs no second array.
    for point in range(len(unmixing) - 1, -1, -1):
        target, diagonal = column[point], unmixing[point, point]
        for i in range(width):
            target[i] *= diagonal
        for earlier in range(point):
            factor = unmixing[point, earlier]
            for i in range(width):
                target[i] += factor * column[earlier, i]


@inlined
def _dot(left: Floats, right: Floats, total: Floats, width: int) -> None:
    for i in range(width):
        total[i] = 0.0
    for point in range(len(left)):
        for i in range(width):
            total[i] += left[point, i] * right[point, i]


@inlined
def _remove(unit: Floats, column: Floats, overlap: Floats, width: int) -> None:
    """Take a unit vector's part out of a column."""
    _dot(unit, column, overlap, width)
    for point in range(len(unit)):
        for i in range(width):
            column[point, i] -= overlap[i] * unit[point, i]


@step
def _orthonormalise(work: Floats, column: int, factor: Floats, scratch: Floats, width: int) -> None:
    """One column of modified Gram-Schmidt; the last column of `work` is the residual."""
    vector, norm = work[column], factor[column, column]
    _dot(vector, vector, scratch, width)
    for earlier in range(column):
        _remove(work[earlier], vector, factor[earlier, column], width)
    _dot(vector, vector, norm, width)
    for i in range(width):
        dependent = norm[i] <= DEPENDENT * scratch[i]
        norm[i] = 0.0 if dependent else math.sqrt(norm[i])
        scratch[i] = 0.0 if dependent else 1 / norm[i]
    for point in range(len(vector)):
        for i in range(width):
            vector[point, i] *= scratch[i]
    _remove(vector, work[-1], factor[column, -1], width)


@kernel(
    "Tuple((f8[:, ::1], f8[:, :, ::1], f8[::1], b1[::1]))"
    "(f8[:, :, ::1], intp[:, ::1], i8, i8, f8[:, ::1], intp[::1], f8[::1], f8[:, ::1])"
)
def linearise(
    terms: Floats,
    slopes: Indices,
    linear: int,
    nonlinear: int,
    data: Floats,
    chosen: Indices,
    weights: Floats,
    unmixing: Floats,
) -> tuple[Floats, Floats, Floats, Flags]:
    """Solve for the linear parameters, and reduce what is left to a triangle (variable projection).

    `terms` and `slopes` are as `Model` lays them out. Fit i is to column chosen[i] of `data`. Gives the linear
    parameters, the triangle with its right-hand side as a last column, chi-squared, and which are singular.
    """
    points, count = terms.shape[1:]
    size = linear + nonlinear
    coefficients = np.empty((linear, count))
    triangles = np.zeros((nonlinear, nonlinear + 1, count))
    chi2 = np.empty(count)
    singular = np.zeros(count, dtype=np.bool_)
    block = min(BLOCK, count)
    work = np.empty((size + 1, points, block))
    factor = np.empty((size, size + 1, block))
    solved = np.ones((1 + linear, block))  # the offset's coefficient stays 1
    scratch = np.empty(block)
    for first in range(0, count, BLOCK):
        width = min(BLOCK, count - first)
        last = first + width
        for point in range(points):
            offset, among = terms[0, point, first:last], chosen[first:last]
            for i in range(width):
                work[size, point, i] = data[point, among[i]] - offset[i]
        _whiten(work[size], weights, unmixing, width)
        for column in range(linear):
            for point in range(points):
                source = terms[1 + column, point, first:last]
                for i in range(width):
                    work[column, point, i] = source[i]
            _whiten(work[column], weights, unmixing, width)
            _orthonormalise(work, column, factor, scratch, width)
        _dot(work[size], work[size], chi2[first:last], width)
        for column in range(linear - 1, -1, -1):
            for i in range(width):
                scratch[i] = factor[column, size, i]
            for later in range(column + 1, linear):
                for i in range(width):
                    scratch[i] -= factor[column, later, i] * solved[1 + later, i]
            for i in range(width):
                pivot = factor[column, column, i]
                solved[1 + column, i] = scratch[i] / pivot if pivot != 0 else 0.0
                coefficients[column, first + i] = solved[1 + column, i]
        work[linear:size] = 0.0
        for slope in range(len(slopes)):
            coefficient, target = solved[slopes[slope, 0]], work[linear + slopes[slope, 1]]
            for point in range(points):
                source = terms[1 + linear + slope, point, first:last]
                for i in range(width):
                    target[point, i] += coefficient[i] * source[i]
        for column in range(linear, size):
            _whiten(work[column], weights, unmixing, width)
            _orthonormalise(work, column, factor, scratch, width)
        for row in range(nonlinear):
            for column in range(row, nonlinear + 1):
                for i in range(width):
                    triangles[row, column, first + i] = factor[linear + row, linear + column, i]
        for column in range(size):
            for i in range(width):
                singular[first + i] |= factor[column, column, i] == 0
    return coefficients, triangles, chi2, singular


@inlined
def _damped_step(triangle: Floats, damping: float, work: Floats, move: Floats) -> float:
    """Fill `move` with a Levenberg-Marquardt step, and give the fall in chi-squared that it should bring."""
    size = len(triangle)
    for row in range(size):
        for column in range(size + 1):
            work[row, column] = triangle[row, column]
    # Givens rotations fold each row of the damping, held in the last row of `work`, into the triangle.
    for damped in range(size if damping > 0 else 0):
        for column in range(size + 1):
            work[size, column] = 0.0
        for row in range(damped + 1):
            work[size, damped] += triangle[row, damped] ** 2
        work[size, damped] = math.sqrt(damping * work[size, damped])
        for row in range(damped, size):
            if work[size, row] != 0:
                radius = math.sqrt(work[row, row] ** 2 + work[size, row] ** 2)
                cosine, sine = work[row, row] / radius, work[size, row] / radius
                for column in range(row, size + 1):
                    upper, lower = work[row, column], work[size, column]
                    work[row, column] = cosine * upper + sine * lower
                    work[size, column] = cosine * lower - sine * upper
    fall = 0.0
    for row in range(size - 1, -1, -1):
        rest = work[row, size]
        for column in range(row + 1, size):
            rest -= work[row, column] * move[column]
        move[row] = rest / work[row, row] if work[row, row] != 0 else 0.0
        moved = 0.0
        for column in range(row, size):
            moved += triangle[row, column] * move[column]
        fall += moved * (2 * triangle[row, size] - moved)
    return fall


@kernel(
    "Tuple((intp[::1], f8[:, ::1]))(intp[::1], f8[:, ::1], Tuple((f8[:, ::1], f8[:, :, ::1], f8[::1], b1[::1])),"
    " Tuple((f8[:, ::1], f8[::1], b1[::1], b1[::1])), Tuple((f8[:, :, ::1], f8[::1], f8[::1])), f8[:, ::1], f8, f8)"
)
def advance(
    fits: Indices,
    trial: Floats,
    linearised: tuple[Floats, Floats, Floats, Flags],
    best: tuple[Floats, Floats, Flags, Flags],
    memory: tuple[Floats, Floats, Floats],
    bounds: Floats,
    absolute: float,
    relative: float,
) -> tuple[Indices, Floats]:
    """Keep each fit's trial if it is lower. Gives the fits that go on, and their next trials.

    `best` has each fit's parameters (the non-linear ones first), chi-squared, and whether it has converged and is
    singular. `memory` has its triangle, its damping, and the fall that its last step should have brought.
    """
    coefficients, triangles, chi2, singular = linearised
    values, lowest, converged, is_singular = best
    kept, damping, expected = memory
    size = len(trial)
    work, move = np.empty((size + 1, size + 1)), np.empty(size)
    going, following = np.empty_like(fits), np.empty_like(trial)
    count = 0
    for i in range(len(fits)):
        fit, gain = fits[i], 0.0
        for row in range(size):
            gain += triangles[row, size, i] ** 2
        enough, fall = absolute + relative * chi2[i], lowest[fit] - chi2[i]
        if fall > -enough and math.isfinite(gain + chi2[i]):
            for row in range(size):
                values[row, fit] = trial[row, i]
            for row in range(len(coefficients)):
                values[size + row, fit] = coefficients[row, i]
            lowest[fit], is_singular[fit], converged[fit] = chi2[i], singular[i], gain <= enough
            if gain <= enough:
                continue
            for row in range(size):
                for column in range(size + 1):
                    kept[fit, row, column] = triangles[row, column, i]
            if fall > 0.7 * expected[fit]:
                damping[fit] /= 10
            elif fall < 0.3 * expected[fit]:
                damping[fit] = max(3 * damping[fit], 0.02)
        elif math.isinf(lowest[fit]):
            continue
        else:
            damping[fit] = max(10 * damping[fit], 0.02)
        expected[fit] = _damped_step(kept[fit], damping[fit], work, move)
        for row in range(size):
            following[row, count] = min(max(values[row, fit] + move[row], bounds[0, row]), bounds[1, row])
        going[count] = fit
        count += 1
    return going[:count], following[:, :count].copy()
