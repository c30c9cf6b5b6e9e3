"""The fast solver: many fits of one model at once, on the compiled kernels. Fits never affect each other."""

from dataclasses import dataclass

import numpy as np

from bootfit_stats.arrays import Flags, Floats
from bootfit_stats.fitting.problem import Problem
from bootfit_stats.kernels.least_squares import damped_steps, linearise

_TERMS_AT_ONCE = 1 << 19  # values of the model's terms held in memory: 4 MB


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
    model, count = problem.model, starts.shape[1]
    batch = Batch(
        np.full((len(model.names), count), np.nan),
        np.full(count, np.inf),
        np.zeros(count, dtype=np.bool_),
        np.zeros(count, dtype=np.bool_),
    )
    data = np.ascontiguousarray(data)
    weights = 1 / problem.weights.sigma
    lower, upper = model.lower[model.nonlinear, None], model.upper[model.nonlinear, None]
    at_once = max(1, _TERMS_AT_ONCE // (model.term_count * len(problem.y)))
    for first in range(0, count, at_once):
        fits = np.arange(first, min(first + at_once, count))
        trial = starts[:, fits]
        damping, expected = np.zeros(len(fits)), np.ones(len(fits))
        triangles = np.zeros((len(starts), len(starts) + 1, len(fits)))
        for _ in range(iterations):
            coefficients, fresh, chi2, singular = linearise(
                model.terms_by_fit.grid(trial, problem.inputs),
                model.slopes,
                len(model.linear),
                len(starts),
                data,
                fits if data.shape[1] > 1 else np.zeros_like(fits),
                weights,
                problem.weights.unmixing,
            )
            gain = sum(np.square(fresh[:, -1]), np.zeros(len(fits)))
            enough = absolute + relative * chi2
            fall = batch.chi2[fits] - chi2
            better = (fall > -enough) & np.isfinite(gain + chi2)
            moved = fits[better]
            batch.values[model.linear[:, None], moved] = coefficients[:, better]
            batch.values[model.nonlinear[:, None], moved] = trial[:, better]
            batch.chi2[moved], batch.singular[moved] = chi2[better], singular[better]
            batch.converged[fits] = better & (gain <= enough)

            going = np.flatnonzero(~batch.converged[fits] & np.isfinite(batch.chi2[fits]))
            if not len(going):
                break
            achieved = np.where(better, fall / expected, -1.0)
            stiffer = np.maximum(damping * np.where(better, 3.0, 10.0), 0.02)
            damping = np.where(achieved > 0.7, damping / 10, np.where(achieved > 0.3, damping, stiffer))[going]
            triangles = np.where(better, fresh, triangles).take(going, axis=2)
            fits = fits[going]
            steps, expected = damped_steps(triangles, damping)
            trial = np.clip(batch.values[model.nonlinear[:, None], fits] + steps, lower, upper)
    return batch
