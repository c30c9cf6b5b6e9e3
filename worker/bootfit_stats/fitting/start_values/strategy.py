"""Which searches a problem gets, and which of their outcomes are worth the careful solver's time."""

from collections.abc import Mapping

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.problem.model import Model
from bootfit_stats.fitting.solvers.batch import FastSolver, Fits
from bootfit_stats.fitting.start_values.dimensions import Role
from bootfit_stats.fitting.start_values.groups import DESCENTS, DRAWS, search_groups
from bootfit_stats.fitting.start_values.guesses import Guesses
from bootfit_stats.fitting.start_values.search import ITERATIONS, Effort, Found, search, sweep
from bootfit_stats.fitting.start_values.simpler import carried, thinned

# In nanoseconds of estimated work.
_BUDGET = 1e9
_BRIEF_BUDGET = 8e6
_SWEEP_BUDGET = 2e8

_FINALISTS = 6
_MOST_SEARCHED_TOGETHER = 6  # non-linear unknowns, where some are members of a `per` parameter
_MARGIN = 6.0  # in chi2: a minimum that is higher by more is neither the best nor its rival
_ALTERNATIONS = 4
_SAMPLED_GROUPS = 24


def promising_starts(
    problem: Problem, parts: Mapping[str, Role], known: Floats | None, *, briefly: bool, is_exact: bool
) -> list[Floats]:
    """Values of all parameters. `known` is the minimum below the start values; if `briefly`, it is not given again.

    `is_exact` is False if the problem only stands in for the one that is to be solved.
    """
    rng = np.random.default_rng(0)  # not the job's seed, which must not move the central fit
    model, columns = problem.model, _searched_columns(problem.model)
    tied = bool(columns) and len(model.nonlinear) > _MOST_SEARCHED_TOGETHER
    small = thinned(problem, rng, tied=tied)
    guesses = Guesses(small.model, parts, problem.points.x.values(), problem.points.y)
    budget = max(_BRIEF_BUDGET, 100 * problem.iteration_cost) if briefly else _BUDGET
    found = search(
        small, guesses, rng, min(budget, _BUDGET), None if known is None else carried(known, model, small.model)
    )
    finalists = _finalists(small, found, guesses, is_exact and small is problem, briefly and not tied)
    starts = [carried(values, small.model, model) for values in finalists]
    if known is not None and not tied and guesses.has_many_minima.any():
        # On all of the points, since a weak peak is lost in a part of them.
        whole = guesses if small is problem else Guesses(model, parts, problem.points.x.values(), problem.points.y)
        starts += _finalists(problem, sweep(problem, whole, rng, _SWEEP_BUDGET, known), whole, is_exact, True)
    if not columns:
        return starts

    seeds = [*([] if known is None else [known]), *starts[: 1 if briefly else 2]]
    if seeds and not briefly and len(model.column_of) < len(model.indices_of):
        seeds.append(_from_groups_alone(problem, next(iter(columns)), parts, seeds[-1], rng))
    ends: list[Floats] = []
    for seed in seeds:
        ends += _alternate(problem, columns, parts, seed, ends, rng)
    return [*([] if tied else starts), *ends]


def search_cost(problem: Problem) -> float:
    """Nanoseconds for the central fit and its search, roughly."""
    model, data, unknowns = problem.model, len(problem.y), problem.unknowns.count
    one_step = 3e4 + 8 * problem.iteration_cost
    curvature = 2.5e5 + 5 * (problem.blocks.work() if problem.is_sparse else data * (unknowns + 3) ** 2)
    if not len(model.nonlinear):
        return 3 * curvature + (2 if problem.is_plain else 15) * one_step
    columns = _searched_columns(model)
    small = thinned(
        problem, np.random.default_rng(0), tied=bool(columns) and len(model.nonlinear) > _MOST_SEARCHED_TOGETHER
    )
    has_starts = not np.isnan(model.starts[model.nonlinear]).any()
    effort = Effort.within(_BRIEF_BUDGET if has_starts else _BUDGET, small, is_periodic=False)
    shapes = sum(map(len, columns.values()))
    by_groups = (2 if has_starts else 6) * shapes**2 * (DRAWS + DESCENTS * ITERATIONS / 2) * problem.iteration_cost
    return (
        5 * curvature
        + (8 if has_starts else 16) * one_step
        + min(effort.rounds, effort.patience + 2) * effort.round_cost
        + by_groups
    )


def _searched_columns(model: Model) -> dict[str, list[str]]:
    """The `per` columns that have non-linear parameters, with those."""
    shapes = model.terms.symbols[model.terms.linear :]
    found = {column: [stem for stem in shapes if model.column_of.get(stem) == column] for column in model.columns}
    return {column: stems for column, stems in found.items() if stems}


def _finalists(problem: Problem, found: Found, guesses: Guesses, is_exact: bool, skips_first: bool) -> list[Floats]:
    """The plainest of the lowest, and then the lowest few that differ."""
    lowest = found.chi2.min()
    if not np.isfinite(lowest):
        return []
    unit = problem.chi2_unit(lowest)
    same = 1e-3 * unit
    is_near = found.chi2 < lowest + _MARGIN * unit + (0 if is_exact else lowest)
    is_elsewhere = np.abs(found.chi2 - found.chi2[0]) > same  # than the first descent's end
    if skips_first and not (is_near & is_elsewhere).any():
        return []
    tied = np.flatnonzero(found.chi2 <= lowest + same)
    plainest = tied[np.argmin(guesses.oddness(found.values[:, tied]))]
    others = np.array([one for one in found.distinct(_FINALISTS) if one not in tied], dtype=np.intp)
    if not skips_first:
        # One that is still on its way may yet come lower. The lowest stands in if the plainest is not regular.
        lowest_too = [] if found.converged[plainest] and len(tied) > 2 else [found.chi2.argmin()]
        return list(found.values[:, [plainest, *lowest_too, *others[(is_near | ~found.converged)[others]]]].T)
    chosen = np.array([plainest, *others[(is_near & found.converged)[others]]])
    return list(found.values[:, chosen[is_elsewhere[chosen]]].T)


def _from_groups_alone(
    problem: Problem, column: str, parts: Mapping[str, Role], values: Floats, rng: np.random.Generator
) -> Floats:
    """For each parameter the median over some groups, each of which is fitted with all of them free."""
    stems, values = list(problem.model.indices_of), values.copy()
    found = search_groups(problem, column, stems, parts, values, rng, _SAMPLED_GROUPS)
    for stem, row in zip(stems, found, strict=True):
        values[problem.model.indices_of[stem]] = np.sort(row)[len(row) // 2]
    return values


def _alternate(
    problem: Problem,
    columns: Mapping[str, list[str]],
    parts: Mapping[str, Role],
    values: Floats,
    ends: list[Floats],
    rng: np.random.Generator,
) -> list[Floats]:
    """Search each group with the shared parameters held, and go downhill in all together, until that gains nothing.

    Gives the end, or nothing if the way leads to one of the earlier `ends`.
    """
    model, solver = problem.model, FastSolver(problem, absolute=1e-6, relative=1e-10, alone=True)
    depths = solver.minimise(Fits(np.array(ends).T), 1).chi2 if ends else np.empty(0)
    first = solver.minimise(Fits(values[:, None]), 1)
    values, chi2 = first.values[:, 0].copy(), float(first.chi2[0])
    for _ in range(_ALTERNATIONS):
        for column in columns:
            stems = [stem for stem, own in model.column_of.items() if own == column]
            for stem, row in zip(stems, search_groups(problem, column, stems, parts, values, rng), strict=True):
                values[model.indices_of[stem]] = row
        end = solver.minimise(Fits(values[:, None]), 2 * ITERATIONS)
        values, before, chi2 = end.values[:, 0].copy(), chi2, float(end.chi2[0])
        same = 1e-3 * problem.chi2_unit(chi2)
        if (np.abs(depths - chi2) < same).any():
            return []
        if not chi2 < before - same:
            break
    return [values]
