"""Derivatives of the complex Voigt function F = w(z) / (sigma sqrt(2 pi)), with z = (x + i gamma) / (sigma sqrt 2)."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.jit import kernel, step

FAR = 6.3  # |z| at which the recurrence and the asymptotic series lose equally many digits


@step
def _by_recurrence(order: int, z: complex, value: complex, inhomogeneous: complex) -> complex:
    """The derivative of a solution of w' = -2 z w + constant, from w(n+1) = -2 z w(n) - 2 n w(n-1)."""
    before = 0j
    for n in range(order):
        before, value = value, -2 * z * value + (-2 * n * before if n else inhomogeneous)
    return value


@step
def _by_series(order: int, position: complex, sigma: float) -> complex:
    """Term by term, from F = (i / pi) sum_k (2k - 1)!! sigma^2k / (x + i gamma)^(2k + 1)."""
    inverse = 1 / position
    term = 1j / math.pi * inverse
    for n in range(1, order + 1):
        term *= -n * inverse
    total, ratio = term, (sigma * inverse) * (sigma * inverse)
    for k in range(1, 38):
        term *= ratio * ((2 * k + order - 1) * (2 * k + order) / (2 * k))
        total += term
        if abs(term.real) + abs(term.imag) < 1e-18 * (abs(total.real) + abs(total.imag)):
            break
    return total


@kernel("c16[::1](i8, f8[:, ::1], c16[::1])")
def voigt_derivative(order: int, arguments: Floats, w: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The derivative of F by x, from rows x, sigma and gamma, and from the Faddeeva function w(z) within `FAR`."""
    result = np.full(len(w), complex(math.nan, math.nan))
    for i in range(len(w)):
        position, sigma = complex(arguments[0, i], arguments[2, i]), arguments[1, i]
        if not ((sigma >= 0 and position.imag >= 0 and position != 0) or (sigma > 0 and position == 0)):
            continue
        unit = 1 / (math.sqrt(2) * sigma)
        z, scale = position * unit, unit ** (order + 1) / math.sqrt(math.pi)
        if abs(position) * unit < FAR:
            result[i] = scale * _by_recurrence(order, z, w[i], 2j / math.sqrt(math.pi))
            continue
        result[i] = _by_series(order, position, sigma)
        if sigma > 0 and z.imag < 1 and abs(z.real) < 28:  # the Gaussian's own tail, which no power series holds
            result[i] += scale * _by_recurrence(order, z, cmath.exp(-z * z), 0j)
    return result
