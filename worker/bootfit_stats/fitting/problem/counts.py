"""Poisson's likelihood as a least-squares problem.

The deviance of a count n about a mean m is  2 (m - n + n ln(n / m)),  whose slope is  2 (m - n) / variance  with the
variance m. Here the variance has a floor, below which the deviance goes on as a parabola. So it is finite for any m,
and a count of zero holds a mean at zero as a bound would, where it would otherwise draw it ever lower.
"""

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.descent import EMPTY_FLOOR

FLOOR = 1e-100


def variances(counts: Floats, means: Floats, floor: float) -> Floats:
    return np.maximum(means, np.where(counts > 0, floor, max(floor, EMPTY_FLOOR)))


def deviances(counts: Floats, means: Floats, floor: float) -> Floats:
    variance = variances(counts, means, floor)
    excess = counts - variance
    log_ratio = np.where(2 * counts > variance, np.log1p(excess / variance), np.log(counts / variance))
    below_floor = (variance - means) * (counts - means + excess) / variance
    return 2 * (np.where(counts > 0, counts * log_ratio, 0.0) - excess) + below_floor


def linearised(counts: Floats, means: Floats, floor: float) -> tuple[Floats, Floats]:
    """A sigma and a whitened residual for each count, which give the deviance's slope and a safe curvature.

    That is Fisher's, 1 / m, but for a count above its mean, where it is halfway to the true n / m^2.
    """
    variance = variances(counts, means, floor)
    stiffness = np.where((counts > variance) & (means == variance), 0.5 * (1 + counts / variance), 1.0)
    return np.sqrt(variance / stiffness), (counts - means) / np.sqrt(variance * stiffness)
