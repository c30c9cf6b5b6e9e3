"""Euclidean norms, without the overflow or underflow that squaring 1e200 or 1e-200 brings."""

import math

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.jit import kernel, step


@step
def norm(values: Floats) -> float:
    largest = squares = 0.0
    for i in range(len(values)):
        largest = max(largest, abs(values[i]))
    shrink = min(1 / largest, 1e300) if largest < math.inf else 1.0
    for i in range(len(values)):
        squares += (values[i] * shrink) ** 2
    return math.sqrt(squares) / shrink


@kernel("f8[::1](f8[:, :])")
def norms(rows: Floats) -> Floats:
    found = np.empty(len(rows))
    for row in range(len(rows)):
        found[row] = norm(rows[row])
    return found
