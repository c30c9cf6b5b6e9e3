"""The array types that the statistics pass around, and the linear algebra that is cheaper by way of LAPACK."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dnrm2
from scipy.linalg.lapack import dgesdd

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Words = NDArray[np.uint64]

EPSILON = float(np.finfo(np.float64).eps)


def length(vector: Floats) -> float:
    """The Euclidean norm, without the overflow or underflow that squaring 1e200 or 1e-200 brings."""
    return float(dnrm2(vector)) if len(vector) else 0.0


def thin_svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """As numpy's without full matrices, whose wrapping takes longer than a small matrix does."""
    if 0 < matrix.size <= 1000:
        left, singular, right, failure = dgesdd(matrix, full_matrices=False)
        if not failure:
            return left, singular, right
    return np.linalg.svd(matrix, full_matrices=False)
