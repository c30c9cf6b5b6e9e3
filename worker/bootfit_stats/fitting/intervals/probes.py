"""The rise of chi-squared at one error below and above each parameter, minimised over the rest.

That takes two fits for each parameter. Where there are too many, a cheap estimate picks those that get them.
"""

import numpy as np

from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.smooth.series import is_hidden
from bootfit_stats.fitting.solvers.batch import FastSolver, Fits
from bootfit_stats.fitting.solvers.levenberg_marquardt import minimise

_BUDGET = 1e8  # nanoseconds of estimated work
_FEWEST = 8  # parameters that are probed whatever it costs: one set of lanes
_MOST_CAREFUL = 8
_ITERATIONS = 60
_ENOUGH = 1e-3
_SIDES = np.array([-1.0, 1.0])


def lopsided_rises(fitted: Fitted, allowed: float) -> dict[int, tuple[float, float]]:
    """By parameter, the two rises where they differ by more than this ratio from each other or from 1."""
    problem, model, values, errors = fitted.problem, fitted.model, fitted.values, fitted.curvature.errors
    clear_of_bounds = (model.lower < values - errors) & (values + errors < model.upper)
    is_shown = np.array([not is_hidden(name) for name in model.names], dtype=np.bool_)
    probed = np.flatnonzero(is_shown & clear_of_bounds & (errors > 1e-9 * np.abs(values)))
    if not (len(probed) and len(problem.unknowns.nonlinear)):
        return {}
    affordable = max(_FEWEST, int(_BUDGET / (8 * problem.iteration_cost)))
    if len(probed) > affordable:
        probed = np.sort(probed[np.argsort(-_suspicions(fitted, probed), kind="stable")[:affordable]])

    rises, converged = _rises(fitted, probed)
    found, careful = {}, 0
    for row in np.flatnonzero(~(_lopsidedness(rises) < allowed)):
        index = int(probed[row])
        if not converged[row].all() and careful < _MOST_CAREFUL:
            careful += 1
            for side, place in enumerate(values[index] + _SIDES * errors[index]):
                rise = minimise(problem, fitted.solution, {index: place}, enough=_ENOUGH).chi2 - fitted.chi2
                rises[row, side] = min(rises[row, side], rise)
        if not _lopsidedness(rises[row]) < allowed:
            found[index] = float(rises[row, 0]), float(rises[row, 1])
    return found


def _lopsidedness(rises: Floats) -> Floats:
    """The largest ratio of the two rises on the last axis to each other and to 1."""
    least = np.minimum(rises.min(axis=-1), 1.0)
    return np.asarray(np.where(least > 0, np.maximum(rises.max(axis=-1), 1.0) / least, np.inf))


def _rises(fitted: Fitted, probed: Indices) -> tuple[Floats, Flags]:
    """[parameter, side], and which fits converged."""
    starts = np.repeat(fitted.solution[:, None], 2 * len(probed), axis=1)
    held = np.zeros(starts.shape, dtype=np.bool_)
    at = probed.repeat(2), np.arange(2 * len(probed))
    starts[at] += np.outer(fitted.curvature.errors[probed], _SIDES).ravel()
    held[at] = True
    solver = FastSolver(fitted.problem, absolute=_ENOUGH, errors=fitted.curvature.solution_errors)
    batch = solver.minimise(Fits(starts, held=held), _ITERATIONS)
    return batch.chi2.reshape(-1, 2) - fitted.chi2, (batch.converged & ~batch.singular).reshape(-1, 2)


def _suspicions(fitted: Fitted, probed: Indices) -> Floats:
    """How lopsided each parameter may be. One that all blocks share comes first, unless many do."""
    blocks, suspicions = fitted.problem.blocks, np.zeros(len(probed))
    is_shared = blocks.of_unknown[probed] < 0
    if is_shared.sum() <= _FEWEST // 2:
        suspicions[is_shared] = np.inf
    else:
        suspicions[is_shared] = [_along_a_line(fitted, index) for index in probed[is_shared]]
    for slot in np.unique(blocks.slots[probed[~is_shared]]):
        chosen = ~is_shared & (blocks.slots[probed] == slot)
        suspicions[chosen] = _within_blocks(fitted, probed[chosen])
    return suspicions


def _along_a_line(fitted: Fitted, index: int) -> float:
    """With the other unknowns following as the covariance says, and no fit."""
    problem, step = fitted.problem, fitted.curvature.solution_step_for(np.eye(1, len(fitted.values), index)[0])
    chi2 = [problem.chi2_parts(problem.evaluate(fitted.solution + side * step)[0]).sum() for side in _SIDES]
    return float(_lopsidedness(np.nan_to_num(np.array(chi2) - fitted.chi2, nan=np.inf)))


def _within_blocks(fitted: Fitted, local: Indices) -> Floats:
    """For one unknown of each of some blocks. With the shared ones held, two fits serve for all of the blocks."""
    problem, blocks = fitted.problem, fitted.problem.blocks
    starts = np.repeat(fitted.solution[:, None], 2, axis=1)
    starts[local] += np.outer(fitted.curvature.errors[local], _SIDES)
    held = np.zeros(starts.shape, dtype=np.bool_)
    held[local] = held[blocks.shared] = True
    ends = FastSolver(problem, absolute=_ENOUGH, alone=True).minimise(Fits(starts, held=held), _ITERATIONS).values
    below, above, centre = (
        np.bincount(blocks.of_datum, problem.chi2_parts(problem.evaluate(solution)[0]))[blocks.of_unknown[local]]
        for solution in (*ends.T, fitted.solution)
    )
    rises = np.nan_to_num(np.column_stack([below - centre, above - centre]), nan=np.inf)
    # Holding the shared unknowns steepens both sides alike.
    return np.nan_to_num(_lopsidedness(rises / np.sqrt(np.abs(rises.prod(axis=1, keepdims=True)))), nan=np.inf)
