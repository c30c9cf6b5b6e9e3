"""Matrix products in which, unlike in BLAS, a column's bits do not depend on how many columns there are."""

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.kernels.jit import kernel, step
from bootfit_stats.kernels.lanes import WIDTH, Strip, filled, multiply_add, narrow_strip, wide_strip


@step
def _multiply(matrix: Floats, ends: Indices, columns: Strip, result: Strip) -> None:
    """Two rows share each load. With more, their sums would not stay in AVX2's registers."""
    for row in range(0, len(matrix), 2):
        other = min(row + 1, len(matrix) - 1)
        upper, lower = matrix[row], matrix[other]
        above = below = filled(columns, 0.0)
        for inner in range(max(ends[row], ends[other])):
            value = columns[inner]
            above, below = multiply_add(upper[inner], value, above), multiply_add(lower[inner], value, below)
        result[row], result[other] = above, below


@kernel("f8[:, ::1](f8[:, ::1], f8[:, ::1])")
def product(matrix: Floats, columns: Floats) -> Floats:
    """The zeros that end a row of the matrix cost next to nothing, so a triangular one takes half the time."""
    count, ends = columns.shape[1], np.full(len(matrix), matrix.shape[1])
    for row in range(len(matrix)):
        while ends[row] and matrix[row, ends[row] - 1] == 0:
            ends[row] -= 1
    result = np.empty((len(matrix), count))
    if count < WIDTH:
        for first in range(count):
            _multiply(matrix, ends, narrow_strip(columns, first), narrow_strip(result, first))
        return result
    # Rows that lie far apart crowd each other out of the cache, so a strip that is read often is copied first.
    packed = np.empty((len(columns) if count > WIDTH and len(matrix) > 6 else 0, WIDTH))
    for start in range(0, count, WIDTH):
        first = min(start, count - WIDTH)
        source, copy = wide_strip(columns, first), wide_strip(packed, 0)
        for inner in range(len(packed)):
            copy[inner] = source[inner]
        _multiply(matrix, ends, copy if len(packed) else source, wide_strip(result, first))
    return result


@kernel("f8[:, ::1](f8[:, ::1], f8[::1], i8[::1], i8[::1], i8)")
def times_sparse(matrix: Floats, values: Floats, columns: Indices, edges: Indices, width: int) -> Floats:
    """The product with a matrix in compressed rows. A zero annuls even NaN, as in a product of sparse matrices."""
    result = np.zeros((len(matrix), width))
    for row in range(len(matrix)):
        for inner in range(matrix.shape[1]):
            if matrix[row, inner] != 0:
                for entry in range(edges[inner], edges[inner + 1]):
                    result[row, columns[entry]] += matrix[row, inner] * values[entry]
    return result


@kernel("Tuple((f8[::1], i8[::1], i8[::1]))(f8[:, ::1], i8[::1])")
def nonzero_entries(matrix: Floats, labels: Indices) -> tuple[Floats, Indices, Indices]:
    """A matrix in compressed rows: its values, the labels of their columns, and the edges of the rows."""
    edges = np.zeros(len(matrix) + 1, dtype=np.int64)
    for row in range(len(matrix)):
        edges[row + 1] = edges[row]
        for column in range(len(labels)):
            edges[row + 1] += matrix[row, column] != 0
    values, columns, entry = np.empty(edges[-1]), np.empty(edges[-1], dtype=np.int64), 0
    for row in range(len(matrix)):
        for column in range(len(labels)):
            if matrix[row, column] != 0:
                values[entry], columns[entry] = matrix[row, column], labels[column]
                entry += 1
    return values, columns, edges


@kernel("f8[:, :, ::1](f8[:, ::1], i8[::1], i8[::1], i8[::1], i8, f8[:, ::1])")
def counted_sums(
    columns: Floats, firsts: Indices, ends: Indices, units: Indices, origin: int, counts: Floats
) -> Floats:
    """[column, range, replica]: sums over ranges of entries, with entry i taken counts[units[i] - origin] times."""
    sums = np.zeros((len(columns), len(firsts), counts.shape[1]))
    for column in range(len(columns)):
        for number in range(len(firsts)):
            total, values, entry, end = sums[column, number], columns[column], firsts[number], ends[number]
            while entry + 4 <= end:  # four at a time, or the loop waits on its own stores
                a, b, c, d = values[entry], values[entry + 1], values[entry + 2], values[entry + 3]
                p, q = counts[units[entry] - origin], counts[units[entry + 1] - origin]
                r, s = counts[units[entry + 2] - origin], counts[units[entry + 3] - origin]
                for i in range(len(total)):
                    total[i] += (a * p[i] + b * q[i]) + (c * r[i] + d * s[i])
                entry += 4
            for rest in range(entry, end):
                a, p = values[rest], counts[units[rest] - origin]
                for i in range(len(total)):
                    total[i] += a * p[i]
    return sums
