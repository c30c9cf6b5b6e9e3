"""Whether a parameter means the same thing in two candidates, and relabelling one so that it does.

Two decays can trade names, and a width its sign, with no change in the fit. Which way a search lands is an accident.
"""

from collections.abc import Callable

import numpy as np

from bootfit.schema.refusal import Refused
from bootfit_stats.arrays import Floats, length
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.problem.model import Model
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.fitting.problem.weights import Weights
from bootfit_stats.fitting.solvers.levenberg_marquardt import minimise
from bootfit_stats.fitting.start_values.best_fit import SAME_DEPTH

_MOST_TRIALS = 60


def relabelled(fitted: Fitted, reference: Fitted, descend: Callable[[Floats], Fitted]) -> Fitted:
    """The equally good minimum whose parameters lie nearest to the reference's of the same names."""
    names, known = fitted.model.names, reference.model.names
    own = np.array([index for index, name in enumerate(names) if name in known], dtype=np.intp)
    theirs = [known.index(names[index]) for index in own]
    targets = reference.values[theirs]

    def distances(one: Fitted) -> Floats:
        size = np.nan_to_num(np.hypot(one.curvature.errors[own], reference.curvature.errors[theirs]))
        return np.asarray(np.abs(one.values[own] - targets) / (size + np.abs(one.values[own]) + np.abs(targets)))

    trials = 0
    for place in np.flatnonzero(np.isin(own, fitted.model.nonlinear)):
        index, values = own[place], fitted.values
        # A parameter is worth trying if it, or its negative, lies nearer to the target than the one so named.
        gaps = np.abs(np.abs(values) - abs(targets[place]))
        nearer = [other for other in fitted.model.nonlinear if other != index and gaps[other] < gaps[index]]
        starts = [*sorted(nearer, key=gaps.__getitem__), *[index] * bool(values[index] * targets[place] < 0)]
        if abs(values[index] - targets[place]) > 3 * np.nan_to_num(fitted.curvature.errors[index]):
            starts += [other for other in fitted.model.nonlinear if other != index and other not in nearer][:3]
        for other in starts[: max(0, _MOST_TRIALS - trials)]:
            trials, start = trials + 1, values.copy()
            start[other], start[index] = values[index], targets[place]
            start[own[np.isin(own, fitted.model.nonlinear) & (own != other)]] = targets[
                np.isin(own, fitted.model.nonlinear) & (own != other)
            ]
            try:
                trial = descend(start)
            except Refused:  # the model is not finite there
                continue
            is_as_good = trial.best_fit.converged and abs(trial.chi2 - fitted.chi2) < 10 * SAME_DEPTH + fitted.rounding
            is_same_curve = (
                length(fitted.problem.weights.whiten(trial.curvature.prediction - fitted.curvature.prediction)) < 0.1
            )
            if is_as_good and is_same_curve and np.nansum(distances(trial)) < np.nansum(distances(fitted)) - 1e-3:
                fitted = trial
                break
    return fitted


def imitation(fitted: Fitted, other: Fitted) -> Floats | None:
    """The values with which one model is exactly the other's fitted curve, at its own points, if there are any."""
    count, model = len(fitted.points), fitted.model
    if set(other.model.columns) - set(model.columns):
        return None
    per = {name: list(map(column.shown, range(count))) for name, column in fitted.points.per.items()}
    curve = other.model.values_at(other.model.inputs(fitted.points.x, per), other.values)
    if not np.isfinite(curve).all():
        return None
    points = Points(fitted.points.x, curve, sigma := fitted.problem.weights.sigma[:count], per=fitted.points.per)
    free = {stem: given.model_copy(update={"prior": None}) for stem, given in model.given.items()}
    problem = Problem.of(Model(model.formula, free, points), points, Weights.independent(sigma))
    theirs = dict(zip(other.model.names, other.values, strict=True))
    alike = np.array([theirs.get(name, own) for name, own in zip(model.names, fitted.values, strict=True)])
    for start in (alike, fitted.values) if problem.ndof > 0 else ():
        if (minimum := minimise(problem, start)).chi2 <= (1e-9 * length(curve / sigma)) ** 2:
            return minimum.values
    return None


def acts_alike(one: Floats, other: Floats) -> bool:
    """Whether a parameter moves two models in much the same way, given its derivative at the same points in each."""
    return length(one - other) < 0.6 * max(length(one), length(other))
