"""The search for start values: many guesses go downhill on the fast solver, and the best are bred again."""

from dataclasses import replace

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.problem.weights import Weights
from bootfit_stats.fitting.solvers.batch import Batch, minimise_many
from bootfit_stats.fitting.start_values.guesses import Guesses

_MOST_POINTS = 600
_BUDGET = 2e9  # nanoseconds of estimated work: an estimate, not a clock, so that the outcome is repeatable
_ITERATIONS = 25
_PARENTS = 4
_FINALISTS = 6


def search(problem: Problem, guesses: Guesses, given: Floats) -> list[Floats]:
    """The most promising starts, for all parameters. `given` has the user's non-linear ones, or NaN."""
    rng = np.random.default_rng(0)  # not the job's seed, which must not move the central fit
    problem = _thinned(problem, rng)
    shapes = len(given)
    descents = 24 * shapes
    draws = max(10 * descents, 12 * len(problem.y) if guesses.is_periodic else 0)
    round_cost = (draws + descents * _ITERATIONS) * problem.iteration_cost
    shrink = min(1.0, _BUDGET / 4 / round_cost)
    descents, draws = max(4, int(descents * shrink)), max(20, int(draws * shrink))

    found = np.empty((len(problem.model.names), 0)), np.empty(0)
    quiet = 0
    for _ in range(max(1, min(40, int(_BUDGET / (round_cost * shrink))))):
        starts = guesses.draw(rng, draws)
        half = draws // 2
        if len(found[1]) and shapes > 1:
            # Keep most of a good fit and guess the rest again: one misplaced peak, or one wrong period.
            parents = _distinct(*found, _PARENTS)[problem.model.nonlinear]
            inherited = parents[:, rng.integers(parents.shape[1], size=half)]
            kept = rng.random((shapes, half)) > rng.uniform(0.5, 2.5, half) / shapes
            kept[rng.integers(shapes, size=half), np.arange(half)] = False
            starts[:, :half] = np.where(kept, inherited, starts[:, :half])
        else:
            starts[:, :half] = np.where(np.isnan(given)[:, None], starts[:, :half], given[:, None])
        batch = _descend(problem, starts, descents)
        lowest = found[1].min(initial=np.inf)
        quiet = 0 if batch.chi2.min() < lowest * (1 - 1e-3) or np.isinf(lowest) else quiet + 1
        found = np.concatenate([found[0], batch.values], axis=1), np.concatenate([found[1], batch.chi2])
        if quiet >= min(2 * shapes - 1, 8):
            break
    return _finalists(problem, *found, guesses, given)


def _descend(problem: Problem, starts: Floats, descents: int) -> Batch:
    """Take the best starts of each half downhill: bred guesses would otherwise crowd the fresh ones out."""
    data = problem.y[:, None]
    chi2 = minimise_many(problem, data, starts, 1, absolute=0).chi2
    halves = np.array_split(np.arange(len(chi2)), 2)
    best = np.concatenate([half[np.argsort(chi2[half], kind="stable")[: descents // 2]] for half in halves])
    batch = minimise_many(problem, data, starts[:, best], _ITERATIONS, absolute=0, relative=1e-9)
    model = problem.model
    within = ((batch.values >= model.lower[:, None]) & (batch.values <= model.upper[:, None])).all(axis=0)
    # The fast solver does not bound linear parameters. Such a fit is only a last resort.
    return replace(batch, chi2=np.where(within, batch.chi2, batch.chi2 + 1e3 * (1 + batch.chi2)))


def _distinct(values: Floats, chi2: Floats, most: int) -> Floats:
    """The lowest fits that differ in depth."""
    order = np.argsort(chi2, kind="stable")
    order = order[np.isfinite(chi2[order])]
    fresh = np.diff(chi2[order], prepend=-np.inf) > 1e-4 * chi2[order]
    return values[:, order[fresh][:most]] if len(order) else values[:, :1]


def _finalists(problem: Problem, values: Floats, chi2: Floats, guesses: Guesses, given: Floats) -> list[Floats]:
    if not np.isfinite(chi2).any():
        return []
    tied = values[:, chi2 <= chi2.min() + 1e-3 * problem.chi2_unit(chi2.min())]
    plainest = tied[:, np.argmin(guesses.oddness(tied, given))]
    return [plainest, *_distinct(values, chi2, _FINALISTS).T]


def _thinned(problem: Problem, rng: np.random.Generator) -> Problem:
    """A random part of a large problem's points; evenly spaced ones would alias an oscillation."""
    if problem.data_points <= _MOST_POINTS:
        return problem
    sample = np.sort(rng.choice(problem.data_points, _MOST_POINTS, replace=False))
    kept = np.concatenate([sample, np.arange(problem.data_points, len(problem.y))])
    weights = Weights.independent(problem.weights.sigma[kept])
    return replace(problem, inputs=problem.inputs.take(kept, axis=1), y=problem.y[kept], weights=weights)
