"""A polynomial is fitted with x mapped to [-1, 1], where no offset or unit of x costs it digits."""

import math
from dataclasses import replace

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.fitting.selection.evidence import centre_and_half_range


def on_unit_range(points: Points, degree: int) -> tuple[Points, Floats]:
    """The mapped points, and the matrix from the coefficients of the mapped x to those of x itself."""
    ((name, x),) = points.x.items()
    centre, half_range = centre_and_half_range(x)
    matrix = np.zeros((degree + 1, degree + 1))
    for j in range(degree + 1):
        for k in range(j + 1):
            matrix[k, j] = math.comb(j, k) * np.float64(-centre / half_range) ** (j - k) / np.float64(half_range) ** k
    return replace(points, x={name: (x - centre) / half_range}), matrix
