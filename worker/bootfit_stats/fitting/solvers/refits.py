"""Refit a model to many replicas of its points, with the weights of the central fit."""

from dataclasses import replace

import numpy as np

from bootfit_stats.arrays import Flags, Floats
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.solvers.batch import minimise_many
from bootfit_stats.fitting.solvers.levenberg_marquardt import minimise
from bootfit_stats.fitting.start_values.best_fit import is_regular
from bootfit_stats.kernels.least_squares import product
from bootfit_stats.stopping import stop_if_unwanted

_ITERATIONS = 40
_ENOUGH = 1e-8  # in chi2: a ten-thousandth of an error bar
_QUICK_ITERATIONS = 7
_TYPICAL_ITERATIONS = 3
CAREFUL_COST = 6e5  # nanoseconds for one small fit by the careful solver, roughly


def refit(fitted: Fitted, data: Floats) -> Floats:
    """From data[point, replica] to [parameter, replica]. A replica that cannot be fitted is NaN."""
    stop_if_unwanted()  # a linear model's refits evaluate no formula
    problem, model = fitted.problem, fitted.model
    residuals = data - fitted.curvature.prediction[:, None]
    if len(model.nonlinear):
        values, on_track, settled = _by_the_fast_solver(fitted, data, residuals)
    else:
        values = fitted.values[:, None] + product(fitted.curvature.response, residuals)
        on_track, settled = np.ones((2, data.shape[1]), dtype=np.bool_)
    settled &= ((values >= model.lower[:, None]) & (values <= model.upper[:, None])).all(axis=0)
    usable = np.isfinite(data).all(axis=0)
    values[:, ~usable] = np.nan
    for replica in np.flatnonzero(usable & ~settled):
        start = values[:, replica] if on_track[replica] else fitted.values
        minimum = minimise(replace(problem, y=data[:, replica].copy()), start, enough=_ENOUGH, iterations=_ITERATIONS)
        found = minimum.converged if fitted.curvature.is_singular else is_regular(problem, minimum)
        values[:, replica] = minimum.values if found else np.nan
    return values


def _by_the_fast_solver(fitted: Fitted, data: Floats, residuals: Floats) -> tuple[Floats, Flags, Flags]:
    """The parameters, which replicas are on the way to a minimum, and which are there."""
    problem, shapes = fitted.problem, fitted.model.nonlinear
    central = fitted.values[shapes, None]
    guesses = central + product(fitted.curvature.response[shapes], residuals)
    guesses = np.clip(guesses, fitted.model.lower[shapes, None], fitted.model.upper[shapes, None])
    quick = minimise_many(problem, data, guesses, _QUICK_ITERATIONS, absolute=10 * _ENOUGH)
    # A first-order guess can land in another valley. What does not settle at once, and below the chi-squared of the
    # central parameters, goes again from those, step by step.
    settled = quick.converged & ~quick.singular & (quick.chi2 <= problem.weights.squares(residuals))
    values, on_track, again = quick.values, settled.copy(), np.flatnonzero(~settled)
    slow = minimise_many(problem, data[:, again], np.repeat(central, len(again), axis=1), _ITERATIONS, absolute=_ENOUGH)
    values[:, again] = slow.values
    # A fit that has turned singular may have leapt over its minimum onto a plateau.
    on_track[again] = np.isfinite(slow.chi2) & (fitted.curvature.is_singular | ~slow.singular)
    settled[again] = slow.converged & on_track[again]
    return values, on_track, settled


def refit_cost(fitted: Fitted) -> float:
    """Nanoseconds for one replica, roughly. Those that meet a bound need the careful solver."""
    model = fitted.model
    room = np.minimum(fitted.values - model.lower, model.upper - fitted.values) / fitted.curvature.errors
    careful = min(1.0, float(np.nansum(0.5 * np.exp(-0.5 * room**2))))
    if len(model.nonlinear):
        return _TYPICAL_ITERATIONS * fitted.problem.iteration_cost + careful * CAREFUL_COST
    return len(fitted.problem.y) * (2 + 0.3 * len(model.names)) + careful * CAREFUL_COST
