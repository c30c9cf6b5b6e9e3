"""The search for start values: many guesses go downhill on the fast solver, and the best are bred again."""

from dataclasses import dataclass

import numpy as np

from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.solvers.batch import FastSolver, Fits
from bootfit_stats.fitting.start_values.guesses import Guesses
from bootfit_stats.kernels.lanes import WIDTH

ITERATIONS = 25
_PARENTS = 4
_SWEPT_PLACES = 400
_ROUND_COST = 5e5  # nanoseconds that a round spends outside the kernels


@dataclass(frozen=True, eq=False)
class Found:
    """Where descents ended: values[parameter, descent]."""

    values: Floats
    chi2: Floats
    converged: Flags

    def distinct(self, most: int) -> Indices:
        """The lowest that differ in depth."""
        order = np.argsort(self.chi2, kind="stable")
        order = order[np.isfinite(self.chi2[order])]
        return order[np.diff(self.chi2[order], prepend=-np.inf) > 1e-4 * self.chi2[order]][:most]


@dataclass(frozen=True)
class Effort:
    """`patience` is how many rounds in a row may bring nothing new."""

    draws: int
    descents: int
    rounds: int
    patience: int
    round_cost: float

    @staticmethod
    def within(budget: float, problem: Problem, *, is_periodic: bool) -> "Effort":
        """The budget is in nanoseconds by estimate, and not by the clock, so that the outcome is repeatable."""
        shapes = len(problem.model.nonlinear)
        descents = 32 * shapes
        draws = max(8 * descents, 12 * len(problem.y) if is_periodic else 0)
        shrink = min(
            1.0, budget / min(4, 2 * shapes - 1) / ((draws + descents * ITERATIONS / 2) * problem.iteration_cost)
        )
        descents, draws = max(16, int(descents * shrink)), max(64, int(draws * shrink))
        cost = _ROUND_COST + (draws + descents * ITERATIONS / 2) * problem.iteration_cost
        return Effort(draws, descents, max(1, min(40, int(budget / cost))), min(2 * shapes - 1, 8), cost)


def search(problem: Problem, guesses: Guesses, rng: np.random.Generator, budget: float, known: Floats | None) -> Found:
    """The first descent is from the `known` values, if there are any."""
    effort, shapes = Effort.within(budget, problem, is_periodic=guesses.is_periodic), problem.model.nonlinear
    solver, half = FastSolver(problem, absolute=0, relative=1e-9), effort.draws // 2
    found = Found(np.empty((len(problem.model.names), 0)), np.empty(0), np.empty(0, dtype=np.bool_))

    def descend(starts: Floats) -> Found:
        batch = solver.minimise(Fits(starts), ITERATIONS)
        return Found(
            np.concatenate([found.values, batch.values], axis=1),
            np.concatenate([found.chi2, batch.chi2]),
            np.concatenate([found.converged, batch.converged]),
        )

    if known is not None:
        found = descend(known[:, None])
    quiet = 0
    for number in range(effort.rounds):
        starts, lowest = guesses.draw(rng, effort.draws), found.chi2.min(initial=np.inf)
        if np.isfinite(lowest) and len(shapes) > 1:
            parents = found.values[:, found.distinct(_PARENTS)]
            starts[:, :half] = guesses.bred(
                parents[:, rng.integers(parents.shape[1], size=half)], starts[:, :half], rng
            )
        elif known is None and not number:
            given = problem.model.starts[:, None]
            starts[:, :half] = np.where(np.isnan(given), starts[:, :half], given)
        # The best of each half go downhill: bred guesses would otherwise crowd the fresh ones out.
        chi2 = solver.minimise(Fits(starts), 1).chi2
        best = [
            first + chi2[first:end].argsort(kind="stable")[: effort.descents // 2]
            for first, end in ((0, half), (half, effort.draws))
        ]
        found = descend(starts[:, np.concatenate(best)])
        quiet = 0 if found.chi2.min() < lowest * (1 - 1e-3) or np.isinf(lowest) else quiet + 1
        if quiet >= effort.patience:
            break
    return found


def sweep(problem: Problem, guesses: Guesses, rng: np.random.Generator, budget: float, known: Floats) -> Found:
    """Move each position or period alone through its range, and go downhill from the deepest dips on the way.

    That finds a lower minimum beside a known one in far fewer guesses. The first descent is from the `known` values.
    """
    swept, solver = problem.model.nonlinear[guesses.has_many_minima], FastSolver(problem, absolute=0, relative=1e-9)
    wanted = max(_SWEPT_PLACES, 12 * len(problem.y) if guesses.is_periodic else 0)
    count = min(wanted, max(16, int(budget / problem.iteration_cost / len(swept))))
    starts = np.tile(known[:, None, None], (1, len(swept), count))
    starts[swept, np.arange(len(swept))] = np.sort(guesses.draw(rng, count)[swept], axis=1)
    starts = starts.reshape(len(known), -1)
    chi2 = solver.minimise(Fits(starts), 1).chi2
    dips = 1 + np.flatnonzero((chi2[1:-1] < chi2[:-2]) & (chi2[1:-1] <= chi2[2:]))
    deepest = dips[np.argsort(chi2[dips], kind="stable")[: WIDTH - 1]]
    batch = solver.minimise(Fits(np.column_stack([known, starts[:, deepest]])), ITERATIONS)
    return Found(batch.values, batch.chi2, batch.converged & ~batch.singular)
