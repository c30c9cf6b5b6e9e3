"""The linear algebra of many small fits at once. The last axis of every array runs over the fits."""

import math

import numpy as np

from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.kernels.jit import kernel, step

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


@step
def _dot(left: Floats, right: Floats, total: Floats, width: int) -> None:
    for i in range(width):
        total[i] = 0.0
    for point in range(len(left)):
        for i in range(width):
            total[i] += left[point, i] * right[point, i]


@step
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


@kernel("Tuple((f8[:, ::1], f8[::1]))(f8[:, :, ::1], f8[::1])")
def damped_steps(triangles: Floats, damping: Floats) -> tuple[Floats, Floats]:
    """Levenberg-Marquardt steps, and the fall in chi-squared that each should bring."""
    size, _, count = triangles.shape
    steps = np.zeros((size, count))
    falls = np.zeros(count)
    work = np.empty((size, size + 1))
    extra = np.empty(size + 1)
    for i in range(count):
        for row in range(size):
            for column in range(size + 1):
                work[row, column] = triangles[row, column, i]
        # Givens rotations fold each row of the damping into the triangle.
        for damped in range(size if damping[i] > 0 else 0):
            extra[:] = 0.0
            for row in range(damped + 1):
                extra[damped] += triangles[row, damped, i] ** 2
            extra[damped] = math.sqrt(damping[i] * extra[damped])
            for row in range(damped, size):
                if extra[row] != 0:
                    radius = math.sqrt(work[row, row] ** 2 + extra[row] ** 2)
                    cosine, sine = work[row, row] / radius, extra[row] / radius
                    for column in range(row, size + 1):
                        upper, lower = work[row, column], extra[column]
                        work[row, column] = cosine * upper + sine * lower
                        extra[column] = cosine * lower - sine * upper
        for row in range(size - 1, -1, -1):
            rest = work[row, size]
            for column in range(row + 1, size):
                rest -= work[row, column] * steps[column, i]
            steps[row, i] = rest / work[row, row] if work[row, row] != 0 else 0.0
        for row in range(size):
            moved = 0.0
            for column in range(row, size):
                moved += triangles[row, column, i] * steps[column, i]
            falls[i] += moved * (2 * triangles[row, size, i] - moved)
    return steps, falls
