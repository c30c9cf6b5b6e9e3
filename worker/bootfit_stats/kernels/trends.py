"""The polynomials against which a fit's residuals are tested."""

import math

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.jit import kernel, step
from bootfit_stats.kernels.norms import norm


@step
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel("f8[:, ::1](f8[::1], i8)")
def legendre_terms(x: Floats, degree: int) -> Floats:
    """The Legendre polynomials up to this degree, by Bonnet's recursion: [degree, x]."""
    terms = np.ones((degree + 1, len(x)))
    for n in range(degree):
        for i in range(len(x)):
            terms[n + 1, i] = ((2 * n + 1) * x[i] * terms[n, i] - n * terms[max(n - 1, 0), i]) / (n + 1)
    return terms


@kernel("f8[:, ::1](f8[:, ::1], f8[:, ::1], i8)")
def first_directions(rows: Floats, wholes: Floats, most: int) -> Floats:
    """Gram-Schmidt on the rows, until there are so many unit vectors.

    A row is passed over if little is left of it, compared with the same row of `wholes`.
    """
    found, count = np.empty((most, rows.shape[1])), 0
    for row in range(len(rows)):
        if count == most:
            break
        rest = found[count]
        for i in range(len(rest)):
            rest[i] = rows[row, i]
        for earlier in range(count):
            along = _dot(found[earlier], rest)
            for i in range(len(rest)):
                rest[i] -= along * found[earlier, i]
        size = norm(rest)
        if 1e-5 * norm(wholes[row]) < size < math.inf:
            for i in range(len(rest)):
                rest[i] /= size
            count += 1
    return found[:count]
