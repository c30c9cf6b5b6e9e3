"""The fast solver: many fits of one model at once, on the compiled kernels. Fits never affect each other."""

from dataclasses import dataclass

import numpy as np

from bootfit_stats.arrays import Flags, Floats
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.kernels.least_squares import advance, linearise

_TERMS_AT_ONCE = 1 << 18  # values of the model's terms held in memory: 2 MB
_FEWEST_AT_ONCE = 16  # below this, the kernels spend their time on starting loops


@dataclass(frozen=True, eq=False)
class Batch:
    """The lowest point that each fit reached: values[parameter, fit]. Bounds hold only for non-linear ones."""

    values: Floats
    chi2: Floats
    converged: Flags
    singular: Flags


def minimise_many(
    problem: Problem, data: Floats, starts: Floats, iterations: int, *, absolute: float, relative: float = 0.0
) -> Batch:
    """Fit i starts at the non-linear parameters starts[:, i]; `data` has a column for each fit, or one for all.

    A fit has converged once chi2 can fall by no more than `absolute` + `relative` * chi2.
    """
    model, (shapes, count) = problem.model, starts.shape
    values, chi2 = np.full((len(model.names), count), np.nan), np.full(count, np.inf)
    converged, singular = np.zeros((2, count), dtype=np.bool_)
    memory = np.empty((count, shapes, shapes + 1)), np.zeros(count), np.zeros(count)
    data, weights = np.ascontiguousarray(data), 1 / problem.weights.sigma
    bounds = np.array([model.lower[model.nonlinear], model.upper[model.nonlinear]])
    at_once = max(_FEWEST_AT_ONCE, _TERMS_AT_ONCE // (model.term_count * len(problem.y)))
    for first in range(0, count, at_once):
        fits = np.arange(first, min(first + at_once, count))
        trial = starts[:, first : first + at_once].copy()
        for _ in range(iterations):
            linearised = linearise(
                model.terms_by_fit.grid(trial, problem.inputs),
                model.slopes,
                len(model.linear),
                shapes,
                data,
                fits if data.shape[1] > 1 else np.zeros_like(fits),
                weights,
                problem.weights.unmixing,
            )
            best = values, chi2, converged, singular
            fits, trial = advance(fits, trial, linearised, best, memory, bounds, absolute, relative)
            if not len(fits):
                break
    return Batch(values[np.argsort([*model.nonlinear, *model.linear])], chi2, converged, singular)
