"""Refit a model to many replicas of its data, with the weights of the central fit.

Each replica takes the first of these ways that leads to a minimum: a few steps from its first-order guess; the fast
solver from the central fit; the same with short steps at first; and the careful solver.
"""

import numpy as np

from bootfit_stats.arrays import Flags, Floats
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.intervals.curvature import Curvature
from bootfit_stats.fitting.solvers.batch import Batch, FastSolver, Fits
from bootfit_stats.fitting.solvers.kinks import holding_each
from bootfit_stats.fitting.solvers.levenberg_marquardt import minimise
from bootfit_stats.kernels.least_squares import first_order
from bootfit_stats.stopping import stop_if_unwanted

_ITERATIONS = 400
_CAREFUL_ITERATIONS = 100
_QUICK_ITERATIONS = 7
_MOST_GUESSED = 8  # non-linear parameters of a fit with many blocks; the guesses are not worked out by block
_ENOUGH = 1e-8  # in chi2: a ten-thousandth of an error bar
_CAUTION = 30.0  # the damping that makes a first step about a thirtieth of an error long
_FAR = 3.0  # in errors: a fit that is stuck beyond this has run off, if twice as far out chi2 is hardly higher
_FLAT = 1e-6
_TRIAL_REPLICAS = 48
_MOST_TRIED_COST = 1e5  # nanoseconds for an iteration, beyond which no trial is made
_TYPICAL_ITERATIONS = 3
CAREFUL_COST = 6e5  # nanoseconds for one small fit by the careful solver, roughly


def refit(fitted: Fitted, data: Floats) -> Floats:
    """From data[datum, replica] to [parameter, replica]. A replica that cannot be fitted is NaN.

    With `per` parameters, only those that have no minimum in it are.
    """
    stop_if_unwanted()  # a linear model's refits evaluate no formula
    return _Refitter(fitted).refit(np.ascontiguousarray(data))


def refit_cost(fitted: Fitted) -> float:
    """Nanoseconds for one replica, roughly. The steps are counted in a small trial, so the outcome is repeatable."""
    problem, model, rng = fitted.problem, fitted.model, np.random.default_rng(0)
    around = 30 + len(problem.y) * (1 if problem.is_sparse else 1 + 0.2 * len(model.names))
    is_unbounded = np.isinf(model.lower).all() and np.isinf(model.upper).all()
    if is_unbounded and not (len(problem.unknowns.nonlinear) or problem.is_sparse):
        return around
    if problem.iteration_cost > _MOST_TRIED_COST:
        return around + _TYPICAL_ITERATIONS * problem.iteration_cost
    data = problem.y[:, None] + problem.weights.noise(rng.standard_normal((len(problem.y), _TRIAL_REPLICAS)))
    if problem.floor:
        means = np.clip(fitted.curvature.prediction[: problem.data_points, None], 0, 1e15)
        data[: len(means)] = rng.poisson(means, (len(means), _TRIAL_REPLICAS))
    trial = _Refitter(fitted, is_trial=True)
    trial.refit(data)
    careful = 10 * CAREFUL_COST + 100 * problem.iteration_cost
    return around + (trial.steps * problem.iteration_cost + trial.left_over * careful) / _TRIAL_REPLICAS


class _Refitter:
    """It counts the fast solver's `steps`, and the replicas `left_over` for the careful one, which a trial skips."""

    def __init__(self, fitted: Fitted, *, is_trial: bool = False) -> None:
        self._fitted = fitted
        self._is_trial = is_trial
        self.steps = self.left_over = 0

    def refit(self, data: Floats) -> Floats:
        fitted = self._fitted
        if not fitted.problem.is_plain or (
            fitted.problem.is_sparse and not 0 < len(fitted.model.nonlinear) <= _MOST_GUESSED
        ):
            return self._from_the_centre(data)[: len(fitted.values)]
        values, settled = self._from_first_order(data)
        again = np.flatnonzero(~settled)
        if len(again):
            values[:, again] = self._from_the_centre(data[:, again])
        return values

    def _from_first_order(self, data: Floats) -> tuple[Floats, Flags]:
        """The parameters, and which replicas have settled at once."""
        fitted = self._fitted
        problem, curvature, weights = fitted.problem, fitted.curvature, fitted.problem.weights
        lower, upper = fitted.model.lower[:, None], fitted.model.upper[:, None]
        moved = fitted.model.nonlinear if len(fitted.model.nonlinear) else fitted.model.linear
        response = curvature.nonlinear_response if len(fitted.model.nonlinear) else curvature.response
        guesses, squares = first_order(response, fitted.values[moved], curvature.prediction, 1 / weights.sigma, data)
        if not len(fitted.model.nonlinear):
            return guesses, ((guesses >= lower) & (guesses <= upper) & np.isfinite(guesses)).all(axis=0)
        starts = np.zeros((len(fitted.values), data.shape[1]))
        starts[moved] = np.clip(guesses, lower[moved], upper[moved], out=guesses)
        solver = FastSolver(problem, absolute=10 * _ENOUGH, errors=curvature.errors)
        quick = solver.minimise(Fits(starts, data), _QUICK_ITERATIONS)
        self.steps += solver.steps_taken
        # A guess can land in another valley, so it counts only below the chi-squared of the central parameters.
        if weights.blocks:
            squares = weights.squares(data - curvature.prediction[:, None])
        return quick.values, quick.converged & ~quick.singular & (quick.chi2 <= squares)

    def _from_the_centre(self, data: Floats) -> Floats:
        fitted, unknowns = self._fitted, self._fitted.problem.unknowns
        batch, lost = self._descend(data, 0.0)
        values, settled, on_track = batch.values, batch.converged, self._is_on_track(batch)
        again = np.flatnonzero(~on_track | lost.any(axis=0))
        if len(again):
            # A fit that has run off may have leapt over its minimum. If it does so twice, it has none.
            second, lost[:, again] = self._descend(data[:, again], _CAUTION)
            values[:, again], on_track[again] = second.values, self._is_on_track(second)
            # The kernel also takes for singular a column that is too small to be squared.
            is_singular = second.singular & ~(fitted.curvature.errors > 1e100).any()
            settled[again] = np.where(on_track[again], second.converged, is_singular)
            settled[again] |= ~np.isfinite(data[:, again]).all(axis=0)
            for replica in np.flatnonzero(settled & ~on_track):
                may_keep_some = fitted.model.columns and np.isfinite(data[:, replica]).all()
                lost[:, replica] |= self._undetermined(data[:, replica], values[:, replica]) if may_keep_some else True
        if fitted.curvature.is_singular:
            # The fast solver holds an unknown that others can stand in for, which they cannot once at a bound.
            settled &= ~((values == unknowns.lower[:, None]) | (values == unknowns.upper[:, None])).any(axis=0)
        for replica in np.flatnonzero(~settled):
            self.left_over += 1
            if not self._is_trial:
                start = values[:, replica] if on_track[replica] else fitted.solution
                values[:, replica], lost[:, replica] = self._carefully(data[:, replica].copy(), start)
        # One group without a minimum must not cost all the others their replica.
        return np.where(lost if fitted.model.columns else lost.any(axis=0), np.nan, values)

    def _descend(self, data: Floats, damping: float) -> tuple[Batch, Flags]:
        """Also gives the unknowns that have run off to where chi-squared is flat: [unknown, replica]."""
        fitted, problem, errors = self._fitted, self._fitted.problem, self._fitted.curvature.solution_errors
        solver = FastSolver(problem, absolute=_ENOUGH, errors=errors)
        starts = np.broadcast_to(fitted.solution[:, None], (len(fitted.solution), data.shape[1]))
        batch, lost = solver.minimise(Fits(starts, data), _ITERATIONS, damping), np.zeros(starts.shape, dtype=np.bool_)
        if batch.stuck.any() and not problem.is_sparse:
            holding_each(problem, solver, batch, data, _ITERATIONS)
            for unknown in problem.unknowns.nonlinear:
                way = batch.values[unknown] - fitted.solution[unknown]
                further = batch.values[unknown] + way
                is_inside = (problem.unknowns.lower[unknown] < further) & (further < problem.unknowns.upper[unknown])
                far = np.flatnonzero(batch.stuck & is_inside & (np.abs(way) > _FAR * errors[unknown]))
                if len(far):
                    beyond = batch.values[:, far]
                    beyond[unknown] = further[far]
                    lost[unknown, far] = solver.minimise(Fits(beyond, data[:, far]), 1).chi2 < batch.chi2[far] + _FLAT
        self.steps += solver.steps_taken
        return batch, lost

    def _carefully(self, data: Floats, start: Floats) -> tuple[Floats, Flags | bool]:
        """The solution, and which of it has no minimum."""
        problem = self._fitted.problem.with_data(data)
        iterations = _ITERATIONS if problem.is_sparse else _CAREFUL_ITERATIONS
        minimum = minimise(problem, start, enough=_ENOUGH, iterations=iterations)
        if not minimum.converged or self._may_be_singular(minimum.solution[:, None])[0]:
            return minimum.solution, not minimum.converged
        return minimum.solution, self._undetermined(data, minimum.solution)

    def _undetermined(self, data: Floats, solution: Floats) -> Flags:
        return np.isnan(Curvature(self._fitted.problem.with_data(data), solution).solution_errors)

    def _is_on_track(self, batch: Batch) -> Flags:
        return np.isfinite(batch.chi2) & (~batch.singular | self._may_be_singular(batch.values))

    def _may_be_singular(self, values: Floats) -> Flags:
        """An amplitude at a bound of zero is a true minimum, although the shape of its term is then free."""
        model = self._fitted.model
        bounded = model.linear[(model.lower[model.linear] == 0) | (model.upper[model.linear] == 0)]
        return np.asarray((values[bounded] == 0).any(axis=0) | self._fitted.curvature.is_singular)
