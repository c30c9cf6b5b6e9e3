"""Minima at which a fit is stuck: its slope promises a fall that no step gives, as at the kink of abs(x - c).

The unknowns that are not to blame may not have settled, so they go on while others are held.
"""

import math

import numpy as np

from bootfit_stats.arrays import Flags, Floats
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.solvers.batch import Batch, FastSolver, Fits

_ROUNDS = 8
_SETTLED = 1e-6  # a fall in chi2 that moves no parameter by more than a thousandth of its error
_NUDGE = 1e-3  # in an unknown's error with all others held


def holding_each(problem: Problem, solver: FastSolver, batch: Batch, data: Floats, iterations: int) -> None:
    """Settle the batch's stuck fits, in place, with each non-linear unknown held in turn."""
    shapes, stuck = problem.unknowns.nonlinear, np.flatnonzero(batch.stuck)
    for _ in range(_ROUNDS):
        if not len(stuck):
            return
        values, own = batch.values[:, stuck], data[:, stuck]
        for unknown in shapes if len(shapes) > 1 else ():
            held = np.zeros(values.shape, dtype=np.bool_)
            held[unknown] = True
            values = solver.minimise(Fits(values, own, held), iterations).values
        end = solver.minimise(Fits(values, own), iterations)
        settled = end.converged | (batch.chi2[stuck] - end.chi2 < _SETTLED)
        batch.values[:, stuck], batch.chi2[stuck] = end.values, end.chi2
        batch.converged[stuck], batch.singular[stuck] = settled, end.singular
        stuck = stuck[~settled]


def holding_kinks(problem: Problem, solver: FastSolver, start: Floats, held: Flags, iterations: int) -> Batch:
    """One fit of many unknowns. Those that have come upon a kink are held for as long as it is their minimum."""
    kinks, lowest = np.zeros_like(held), math.inf
    for _ in range(_ROUNDS + len(start)):
        end = solver.minimise(Fits(start[:, None], held=(held | kinks)[:, None]), iterations)
        start, before, chi2 = end.values[:, 0], kinks, float(end.chi2[0])
        if math.isinf(chi2) or (end.converged[0] and not kinks.any()):
            break
        kinks = _on_kinks(problem, start)
        is_done = (end.converged[0] or end.stuck[0] or not kinks.any()) and (kinks == before).all()
        if is_done or (chi2 > lowest - _SETTLED and not (kinks & ~before).any()):
            break
        lowest = chi2
    return end


def _on_kinks(problem: Problem, solution: Floats) -> Flags:
    """The unknowns that a nudge either way meets with a far stronger pull back than their curvature explains."""
    unknowns, points = problem.unknowns, problem.data_points
    prediction, slopes = problem.evaluate(solution)
    weights, found = problem.weights_at(prediction), np.zeros(unknowns.count, dtype=np.bool_)
    for symbol in range(unknowns.terms.linear, len(slopes)):
        owners = unknowns.owners[:, symbol]
        sizes = np.sqrt(np.bincount(owners, (slopes[symbol] / weights.sigma[:points]) ** 2, unknowns.count))
        nudges, pulled_back = np.divide(_NUDGE, sizes, out=np.zeros_like(sizes), where=sizes > 0), sizes > 0
        for side in (-1, 1):
            nudged, own_slopes = problem.evaluate(solution + side * nudges)
            forces = weights.by_datum(weights.whiten(problem.y - nudged))
            pulls = np.bincount(owners, own_slopes[symbol] * forces[:points], unknowns.count)
            pulls[unknowns.observed] += forces[points:]
            pulled_back &= -side * pulls > 10 * _NUDGE * sizes
        found |= pulled_back
    return found
