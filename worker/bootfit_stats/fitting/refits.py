"""Refit a model to many replicas of its points, with the weights of the central fit."""

from dataclasses import replace

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.batch import minimise_many
from bootfit_stats.fitting.central import is_regular
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.solver import minimise
from bootfit_stats.kernels.least_squares import product

_ITERATIONS = 40
_ENOUGH = 1e-8  # in chi2: a ten-thousandth of an error bar
_TYPICAL_ITERATIONS = 4
CAREFUL_COST = 6e5  # nanoseconds for one small fit by the careful solver, roughly


def refit(fitted: Fitted, data: Floats) -> Floats:
    """From data[point, replica] to [parameter, replica]. A replica that cannot be fitted is NaN."""
    problem, model = fitted.problem, fitted.model
    if len(model.nonlinear):
        starts = np.broadcast_to(fitted.values[model.nonlinear, None], (len(model.nonlinear), data.shape[1]))
        batch = minimise_many(problem, data, starts, _ITERATIONS, absolute=_ENOUGH)
        values = batch.values
        # A fit that has turned singular may have leapt over its minimum onto a plateau.
        on_track = np.isfinite(batch.chi2) & (fitted.curvature.is_singular | ~batch.singular)
        settled = batch.converged & on_track
    else:
        values = fitted.values[:, None] + product(
            fitted.curvature.response(), data - fitted.curvature.prediction[:, None]
        )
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


def refit_cost(fitted: Fitted) -> float:
    """Nanoseconds for one replica, roughly. Those that meet a bound need the careful solver."""
    model = fitted.model
    room = np.minimum(fitted.values - model.lower, model.upper - fitted.values) / fitted.curvature.errors
    careful = min(1.0, float(np.nansum(0.5 * np.exp(-0.5 * room**2))))
    if len(model.nonlinear):
        return _TYPICAL_ITERATIONS * fitted.problem.iteration_cost + careful * CAREFUL_COST
    return len(fitted.problem.y) * (2 + 0.3 * len(model.names)) + careful * CAREFUL_COST
