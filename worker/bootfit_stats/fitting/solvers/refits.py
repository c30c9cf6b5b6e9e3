"""Refit a model to many replicas of its data, with the weights of the central fit."""

import numpy as np

from bootfit_stats.arrays import Flags, Floats
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.intervals.curvature import Curvature
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.solvers.batch import FastSolver, Fits
from bootfit_stats.fitting.solvers.levenberg_marquardt import minimise
from bootfit_stats.kernels.least_squares import product
from bootfit_stats.stopping import stop_if_unwanted

_ITERATIONS = 400
_CAREFUL_ITERATIONS = 100
_QUICK_ITERATIONS = 7
_ENOUGH = 1e-8  # in chi2: a ten-thousandth of an error bar
_TYPICAL_ITERATIONS = 3
CAREFUL_COST = 6e5  # nanoseconds for one small fit by the careful solver, roughly


def refit(fitted: Fitted, data: Floats) -> Floats:
    """From data[datum, replica] to [parameter, replica]. A replica that cannot be fitted is NaN."""
    stop_if_unwanted()  # a linear model's refits evaluate no formula
    problem, errors = fitted.problem, fitted.curvature.solution_errors
    if problem.is_plain and not problem.is_sparse:
        values, settled = _from_first_order(fitted, data)
    else:
        values, settled = np.empty((len(errors), data.shape[1])), np.zeros(data.shape[1], dtype=np.bool_)
    again = np.flatnonzero(~settled)
    if len(again):
        values[:, again] = np.nan
        again = again[np.isfinite(data[:, again]).all(axis=0)]
        values[:, again] = _from_the_centre(fitted, data[:, again])
    return values[: len(fitted.values)]


def _from_first_order(fitted: Fitted, data: Floats) -> tuple[Floats, Flags]:
    """The parameters, and which replicas have settled at once."""
    problem, model = fitted.problem, fitted.model
    residuals = data - fitted.curvature.prediction[:, None]
    lower, upper = model.lower[:, None], model.upper[:, None]
    if not len(model.nonlinear):
        values = fitted.values[:, None] + product(fitted.curvature.response, residuals)
        return values, ((values >= lower) & (values <= upper) & np.isfinite(values)).all(axis=0)
    guesses = np.repeat(fitted.values[:, None], data.shape[1], axis=1)
    guesses[model.nonlinear] += product(fitted.curvature.response[model.nonlinear], residuals)
    solver = FastSolver(problem, absolute=10 * _ENOUGH, errors=fitted.curvature.errors)
    quick = solver.minimise(Fits(np.clip(guesses, lower, upper, out=guesses), data), _QUICK_ITERATIONS)
    # A first-order guess can land in another valley. It counts only below the chi-squared of the central parameters.
    return quick.values, quick.converged & ~quick.singular & (quick.chi2 <= problem.weights.squares(residuals))


def _from_the_centre(fitted: Fitted, data: Floats) -> Floats:
    problem, curvature = fitted.problem, fitted.curvature
    starts = np.repeat(fitted.solution[:, None], data.shape[1], axis=1)
    solver = FastSolver(problem, absolute=_ENOUGH, errors=curvature.solution_errors)
    batch = solver.minimise(Fits(starts, data), _ITERATIONS)
    values = batch.values
    # A fit that has turned singular may have leapt over its minimum onto a plateau.
    on_track = np.isfinite(batch.chi2) & (curvature.is_singular | ~batch.singular | _is_switched_off(problem, values))
    for replica in np.flatnonzero(~(batch.converged & on_track)):
        own = problem.with_data(data[:, replica].copy())
        start = values[:, replica] if on_track[replica] else fitted.solution
        minimum = minimise(own, start, enough=_ENOUGH, iterations=_CAREFUL_ITERATIONS)
        may_be_singular = curvature.is_singular or _is_switched_off(problem, minimum.solution[:, None])[0]
        found = minimum.converged and (may_be_singular or not Curvature(own, minimum.solution).is_singular)
        values[:, replica] = minimum.solution if found else np.nan
    return values


def _is_switched_off(problem: Problem, values: Floats) -> Flags:
    """Whether an amplitude is at a bound of zero. That is a true minimum, although the term's shape is then free."""
    linear = problem.model.linear
    at_zero = (problem.model.lower[linear] == 0) | (problem.model.upper[linear] == 0)
    return np.asarray((values[linear[at_zero]] == 0).any(axis=0))


def refit_cost(fitted: Fitted) -> float:
    """Nanoseconds for one replica, roughly."""
    return _TYPICAL_ITERATIONS * fitted.problem.iteration_cost
