"""The careful solver: Levenberg-Marquardt on the non-linear parameters, with the linear ones solved exactly.

Every step comes from an SVD of scaled columns. scipy's `least_squares` does not serve here: it treats bounds
with absolute tolerances, so units change its answer, and it cannot tell rounding from a failure to converge.
A fit with many blocks is too large for an SVD, and goes to the fast solver's QR factorisation, with every digit.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bootfit_stats.arrays import EPSILON, Flags, Floats, length, thin_svd
from bootfit_stats.fitting.problem import counts
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.solvers.batch import FastSolver, Fits
from bootfit_stats.fitting.solvers.kinks import holding_kinks

RANK_CUT = 1e-13  # singular values of scaled columns below this share of the largest are rounding
_CRAWL = 4  # iterations without headway that end a run


@dataclass(frozen=True, eq=False)
class Minimum:
    """`values` are the parameters, which `solution` follows with any true x.

    `chi2` is infinite if the model is not finite at the start.
    """

    values: Floats
    solution: Floats
    chi2: float
    converged: bool
    rounding: float = 0.0  # of chi2


@dataclass(frozen=True, eq=False)
class _State:
    """The fit with its linear parameters solved. `jacobian` is what they cannot absorb of the others'."""

    values: Floats
    chi2: float
    residuals: Floats
    jacobian: Floats
    rounding: float  # of chi2


def scaled_svd(columns: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """For columns[parameter, point]: their scales, then (right vectors, singular values, left vectors).

    The right vectors are columns, and all are given. Only the singular values above rounding are, with their
    left vectors as rows.
    """
    scales = np.abs(columns).max(axis=1, initial=0.0)
    scales[scales == 0] = 1.0
    left, singular, right = thin_svd((columns / scales[:, None]).T)
    rank = np.count_nonzero(singular > RANK_CUT * singular[:1])
    return scales, right.T, singular[:rank], left.T[:rank]


def minimise(
    problem: Problem, start: Floats, held: Mapping[int, float] | None = None, enough: float = 0.0, iterations: int = 400
) -> Minimum:
    """Go downhill from `start`, with the parameters in `held` at those values.

    It stops once chi-squared can fall by no more than `enough`, or than rounding lets it see.
    """
    lower, upper, named = problem.unknowns.lower.copy(), problem.unknowns.upper.copy(), problem.unknowns.named
    for index, value in (held or {}).items():
        lower[index] = upper[index] = value
    start = problem.completed(start).clip(lower, upper)
    if problem.is_sparse:
        return _by_blocks(problem, start, lower == upper, enough, iterations)
    state = _solve_linear(problem, start, lower, upper)
    if state is None:
        return Minimum(start[:named], start, math.inf, converged=False)
    descent = _Descent(problem, lower, upper, enough, iterations)
    everything = np.ones(len(problem.unknowns.nonlinear), dtype=np.bool_)
    state, outcome = descent.run(state, everything)
    # Stuck is where the slope promises a fall that no step gives: at a kink, as of abs(), or at a minimum where
    # the slope vanishes, as of a^2. The other parameters may not have settled, so each is held in turn.
    while outcome == "stuck" and len(everything) > 1:
        before = state.chi2
        for pinned in range(len(everything)):
            state, _ = descent.run(state, np.arange(len(everything)) != pinned)
        if before - state.chi2 <= descent.settled(state):
            break
        state, outcome = descent.run(state, everything)
    return Minimum(state.values[:named], state.values, state.chi2, outcome != "unfinished", state.rounding)


def _by_blocks(problem: Problem, start: Floats, held: Flags, enough: float, iterations: int) -> Minimum:
    solver = FastSolver(problem, absolute=enough, relative=1e-13 / len(problem.y), alone=True)
    end = holding_kinks(problem, solver, start, held, iterations)
    solution, chi2, converged = end.values[:, 0], float(end.chi2[0]), bool(end.converged[0] or end.stuck[0])
    if not converged and math.isfinite(chi2):
        # As in `_Descent`, a fit that could move no parameter by a thousandth of its error has settled.
        solver = FastSolver(problem, absolute=enough, relative=1e-6 / len(problem.y), alone=True)
        converged = bool(solver.minimise(Fits(end.values, held=held[:, None]), 1).converged[0])
    noise = 2 * EPSILON * problem.sizes(problem.y)
    rounding = _rounding(noise, math.sqrt(abs(chi2) / len(noise)), chi2)
    return Minimum(solution[: problem.unknowns.named], solution, chi2, converged, rounding)


def _rounding(noise: Floats, residuals: Floats | float, chi2: float) -> float:
    """Of chi-squared, from that of each whitened residual."""
    return 4 * length(noise * (np.abs(residuals) + noise)) + 4 * EPSILON * chi2


class _Descent:
    """Levenberg-Marquardt within bounds. All of its runs share one budget of iterations."""

    def __init__(self, problem: Problem, lower: Floats, upper: Floats, enough: float, iterations: int) -> None:
        self._problem = problem
        self._lower = lower
        self._upper = upper
        self._enough = enough
        self._iterations_left = iterations
        self._damping = 0.0
        self._met_edge = False  # of the region in which the model is finite

    def settled(self, state: _State) -> float:
        """A fall in chi-squared that moves no parameter by more than a thousandth of its error."""
        return max(self._enough, 1e-6 * state.chi2 / len(self._problem.y), 100 * state.rounding)

    def run(self, state: _State, allowed: Flags) -> tuple[_State, Literal["converged", "stuck", "unfinished"]]:
        scales = np.zeros(len(allowed))
        self._damping, last_gain, history = 1e-4, math.inf, [state.chi2]
        while (free := allowed & self._movable(state)).any():
            gain = length(scaled_svd(state.jacobian[free])[3] @ state.residuals) ** 2
            # Below rounding chi2 cannot judge a step, but the gain can: go on while it keeps falling.
            if gain <= max(self._enough, 1e-20 * state.chi2) or last_gain * 0.9 <= gain <= state.rounding:
                break
            last_gain, settled = gain, self.settled(state)
            if self._iterations_left <= 0:
                return state, "converged" if gain <= settled else "unfinished"
            self._iterations_left -= 1
            scales = np.maximum(scales, np.abs(state.jacobian).max(axis=1))
            moved = self._step(state, free, scales)
            state = moved or state
            history.append(state.chi2)
            crawls = len(history) > _CRAWL and history[-1 - _CRAWL] - state.chi2 < 0.1 * settled < 0.1 * gain
            if moved is None or crawls:
                return state, "converged" if gain <= settled else "unfinished" if self._met_edge else "stuck"
        return state, "converged"

    def _movable(self, state: _State) -> Flags:
        """A parameter at a bound stays there while chi-squared pushes it outwards."""
        shapes = self._problem.unknowns.nonlinear
        values, push = state.values[shapes], state.jacobian @ state.residuals
        pinned = ((values <= self._lower[shapes]) & (push <= 0)) | ((values >= self._upper[shapes]) & (push >= 0))
        return ~pinned & state.jacobian.any(axis=1)

    def _step(self, state: _State, free: Flags, scales: Floats) -> _State | None:
        """One step that lowers chi-squared, if any does."""
        left, singular, right = thin_svd((state.jacobian[free] / scales[free, None]).T)
        along = (left.T @ state.residuals) * (singular > RANK_CUT * singular[0])
        ratios = singular / singular[0]
        moving = self._problem.unknowns.nonlinear[free]
        growth, self._met_edge = 4.0, False
        while self._damping < 1e30:
            shrunk = ratios / (ratios**2 + self._damping)
            values = state.values.copy()
            values[moving] += right.T @ (along * shrunk) / singular[0] / scales[free]
            values = values.clip(self._lower, self._upper)
            if (values == state.values).all():
                break
            trial = _solve_linear(self._problem, values, self._lower, self._upper)
            self._met_edge |= trial is None
            expected = float(along**2 @ (ratios * shrunk * (2 - ratios * shrunk)))
            unresolved = expected <= state.rounding
            if trial is not None and trial.chi2 < state.chi2 + (state.rounding if unresolved else 0):
                achieved = 1.0 if unresolved else min((state.chi2 - trial.chi2) / expected, 1.0)
                self._damping = max(self._damping * max(0.1, 1 - (2 * achieved - 1) ** 3), 1e-30)
                return trial
            self._damping, growth = max(self._damping * growth, 1e-3 * ratios[-1] ** 2), 2 * growth
        return None


def _solve_linear(problem: Problem, values: Floats, lower: Floats, upper: Floats) -> _State | None:
    unknowns, linear, weights = problem.unknowns, problem.unknowns.linear, problem.weights
    terms, values = unknowns.terms_at(values), values.copy()
    if not (is_finite := np.isfinite(terms)).all():
        if not is_finite[: 1 + unknowns.terms.linear].all():
            return None
        terms[~is_finite] = 0.0  # an infinite slope, as of sqrt(a) at a = 0, gives no direction to go in
    values[linear] = 0.0
    offset, slopes = unknowns.summed(terms, values)
    target = weights.whiten(problem.y - offset)
    if problem.floor:
        points, weights = problem.data_points, replace(weights, sigma=weights.sigma.copy())
        weights.sigma[:points], target[:points] = counts.linearised(problem.y[:points], offset[:points], problem.floor)
    basis = weights.whiten(unknowns.jacobian(slopes)[linear])
    if not (np.isfinite(target).all() and np.isfinite(basis).all()):
        return None
    values[linear], span = _bounded_coefficients(basis, target, lower[linear], upper[linear])
    residuals = target - values[linear] @ basis
    residuals -= (span @ residuals) @ span
    whole = weights.whiten(unknowns.jacobian(unknowns.summed(terms, values)[1])[unknowns.nonlinear])
    jacobian = whole - (whole @ span.T) @ span
    jacobian[np.abs(jacobian).max(axis=1) <= RANK_CUT * np.abs(whole).max(axis=1)] = 0.0
    chi2 = float(problem.chi2_parts(offset).sum() if problem.floor else residuals @ residuals)
    if not (math.isfinite(chi2) and np.isfinite(jacobian).all()):
        return None
    noise = EPSILON * (problem.sizes(np.abs(problem.y) + np.abs(offset)) + np.abs(values[linear]) @ np.abs(basis))
    return _State(values, chi2, residuals, jacobian, _rounding(noise, residuals, chi2))


def _bounded_coefficients(basis: Floats, target: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The best coefficients within the bounds, and orthonormal rows that span the basis of those not at one."""

    def with_free(free: Flags, coefficients: Floats) -> tuple[Floats, Floats]:
        coefficients = np.where(free, 0.0, coefficients)
        if not free.any():
            return coefficients, np.empty((0, len(target)))
        scales, right, singular, span = scaled_svd(basis[free])
        for _ in range(2):  # the second pass takes out the first one's rounding
            coefficients[free] += (
                right[:, : len(singular)] @ (span @ (target - coefficients @ basis) / singular) / scales
            )
        return coefficients, span

    free = lower < upper
    coefficients, span = with_free(free, lower)
    if not ((coefficients < lower) | (coefficients > upper)).any():
        return coefficients, span

    from scipy.optimize import lsq_linear  # slow to import, and seldom needed

    scales = np.abs(basis[free]).max(axis=1) + np.finfo(np.float64).tiny
    rest = target - coefficients[~free] @ basis[~free]
    size = length(rest) or 1.0
    bounds = lower[free] * scales / size, upper[free] * scales / size
    if not (bounds[0] < bounds[1]).all():
        return np.clip(coefficients, lower, upper), span[:0]
    side = np.zeros(len(lower))
    side[free] = lsq_linear((basis[free] / scales[:, None]).T, rest / size, bounds, "bvls", tol=1e-14).active_mask
    coefficients, span = with_free(free & (side == 0), np.where(side > 0, upper, lower))
    return np.clip(coefficients, lower, upper), span
