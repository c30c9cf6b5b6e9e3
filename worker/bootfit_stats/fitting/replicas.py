"""Refits of many replicas of a fit's data, a batch at a time."""

import numpy as np
from scipy.sparse import csr_array

from bootfit_stats.arrays import Floats
from bootfit_stats.estimates.responses import sparse_product
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.solvers.refits import refit
from bootfit_stats.kernels.draws import gaussians, poissons
from bootfit_stats.kernels.hashes import stream
from bootfit_stats.kernels.lanes import WIDTH

_VALUES_AT_ONCE = 1 << 18  # of replicas' data held in memory: 2 MB, which stays in the cache
_FEWEST_AT_ONCE = 32


def _at_once(data: int) -> int:
    """For a fit of so many data. They fill whole sets of the kernels' lanes."""
    return max(_FEWEST_AT_ONCE, _VALUES_AT_ONCE // data // WIDTH * WIDTH)


def refit_in_batches(fitted: Fitted, data: Floats) -> Floats:
    at_once = _at_once(len(data))
    batches = (np.ascontiguousarray(data[:, first : first + at_once]) for first in range(0, data.shape[1], at_once))
    return np.hstack([refit(fitted, batch) for batch in batches])


def simulated_refits(
    fitted: Fitted, factor: csr_array | None, seed: int, number: int, first: int, count: int
) -> Floats:
    """[parameter, replica]. `factor` is of the data's covariance, unless the weights are its inverse.

    Counts are drawn about the model, and all else about the data. `number` tells the fits of a job apart.
    """
    problem, key, found = fitted.problem, stream(seed, "simulate", number), []
    at_once = _at_once(len(problem.y))
    for start in range(first, first + count, at_once):
        size = min(at_once, first + count - start)
        if factor is None:
            data = problem.weights.noise(gaussians(len(problem.y), key, start, size))
        else:
            data = sparse_product(factor, gaussians(factor.shape[1], key, start, size))
        data += problem.y[:, None]
        if problem.floor:
            means = np.maximum(fitted.curvature.prediction[: problem.data_points], 0.0)
            data[: len(means)] = poissons(means, stream(seed, "simulated counts", number), start, size)
        found.append(refit(fitted, data))
    return np.hstack(found)
