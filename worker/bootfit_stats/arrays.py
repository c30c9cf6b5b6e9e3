"""The array types that the statistics pass around."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dnrm2

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)


def length(vector: Floats) -> float:
    """The Euclidean norm, without the overflow or underflow that squaring 1e200 or 1e-200 brings."""
    return float(dnrm2(vector)) if len(vector) else 0.0
