"""The search for `per` parameters: each group is a small fit of its own, and all go through the kernel together."""

from collections.abc import Mapping, Sequence

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.components import members_of
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.problem.model import Model
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.fitting.problem.weights import Weights
from bootfit_stats.fitting.solvers.batch import Batch, FastSolver, Fits
from bootfit_stats.fitting.start_values.dimensions import Role
from bootfit_stats.fitting.start_values.guesses import Guesses
from bootfit_stats.fitting.start_values.search import ITERATIONS
from bootfit_stats.fitting.start_values.simpler import MOST_POINTS, shared

DRAWS, DESCENTS = 48, 5  # in a round, for each non-linear parameter of a group
_FEWEST_FITS = 8  # with fewer groups than this, each gets more guesses
_VALUES_AT_ONCE = 1 << 18
_SAME_DEPTH = 1e-3


def search_groups(
    problem: Problem,
    column: str,
    stems: Sequence[str],
    parts: Mapping[str, Role],
    values: Floats,
    rng: np.random.Generator,
    most: int | None = None,
) -> Floats:
    """The lowest values of these stems in each group of a column, with the others at `values`: [stem, group].

    A group keeps its `values` unless others are better. With `most`, only so many groups are searched.
    """
    model = problem.model
    groups = members_of(problem.inputs[len(model.variables) + model.columns.index(column)].astype(np.intp))
    if most is not None and len(groups) > most:
        groups = [groups[number] for number in rng.choice(len(groups), most, replace=False)]
    groups = [np.sort(rng.choice(one, MOST_POINTS, replace=False)) if len(one) > MOST_POINTS else one for one in groups]
    by_point = dict(zip(model.indices_of, values[model.owners(problem.inputs, list(model.indices_of))].T, strict=True))
    x = problem.points.x | {stem: held for stem, held in by_point.items() if stem not in stems}
    found = np.empty((len(stems), len(groups)))
    for alike in _alike(problem, groups):
        some = _Groups(problem, x, [groups[number] for number in alike], parts)
        names = some.model.names
        best = some.search(np.array([by_point[name][some.firsts] for name in names]), rng)
        found[:, alike] = best[[names.index(stem) for stem in stems]]
    return found


def _alike(problem: Problem, groups: Sequence[Indices]) -> list[Indices]:
    """Sets of groups with about the same size and range of x, which can share their guesses."""
    sizes = np.array([len(group) for group in groups])
    points, firsts = np.concatenate(groups), np.cumsum(sizes) - sizes
    keys = [np.ceil(np.log2(sizes))]
    for x in problem.points.x.values():
        low, high = np.minimum.reduceat(x[points], firsts), np.maximum.reduceat(x[points], firsts)
        octave = np.round(np.log2(np.where(high > low, high - low, np.inf)))
        keys += [octave, np.round((low + high) / 2 / 2**octave)]
    return members_of(np.unique(np.array(keys), axis=1, return_inverse=True)[1])


class _Groups:
    """Groups that are padded to one size with points of no weight. The held parameters are variables here."""

    def __init__(
        self, problem: Problem, x: Mapping[str, Floats], groups: Sequence[Indices], parts: Mapping[str, Role]
    ) -> None:
        sizes = np.array([len(group) for group in groups])
        rows = np.arange(sizes.max())[:, None]
        points = np.concatenate(groups)[np.cumsum(sizes) - sizes + rows % sizes]  # [row, group]
        self.firsts = points[0]
        first = Points({name: values[points[:, 0]] for name, values in x.items()}, problem.y[points[:, 0]], None)
        self.model = Model(
            problem.model.formula, {stem: shared(one) for stem, one in problem.model.given.items()}, first
        )
        own = Problem.of(self.model, first, Weights.independent(problem.weights.sigma[points[:, 0]]))
        self._solver = FastSolver(own, absolute=0, relative=1e-7)
        self._absolute = problem.absolute
        priors = np.ones((len(self.model.priors), len(groups)))
        self._inputs = np.array([values[points] for values in x.values()])
        self._data = np.vstack([problem.y[points], priors * own.y[len(rows) :, None]])
        weights = (rows < sizes) / problem.weights.sigma[points]
        self._weights = np.vstack([weights, priors / own.weights.sigma[len(rows) :, None]])
        largest = points[:, np.argmax(sizes)]
        # The spacing of x is that within one group, and its range that of all.
        scales = [
            np.append(values[largest], [values[points].min(), values[points].max()])
            for values in problem.points.x.values()
        ]
        self._guesses = Guesses(self.model, parts, scales, problem.y[points].ravel())

    def search(self, values: Floats, rng: np.random.Generator) -> Floats:
        """From [parameter, group] to the same."""
        shapes, groups = self.model.nonlinear, values.shape[1]
        more = max(1, len(shapes)) * max(1, _FEWEST_FITS // groups)
        draws = max(DRAWS * more, 8 * len(self._data) if self._guesses.is_periodic else 0)
        at_once = max(1, _VALUES_AT_ONCE // (draws * len(self._data)))
        values, quiet = values.copy(), np.zeros(groups, dtype=np.intp)
        lowest = np.full(groups, np.inf)
        patience = min(2 * len(shapes) - 1, 4) if len(shapes) else 1
        for _ in range(3 * patience):
            going = np.flatnonzero(quiet < patience)
            if not len(going):
                break
            fresh = self._guesses.draw(rng, draws)
            for chosen in np.split(going, range(at_once, len(going), at_once)):
                values[:, chosen], chi2, before = self._round(chosen, values[:, chosen], fresh, DESCENTS * more, rng)
                improved = ~(chi2 >= np.minimum(before, lowest[chosen]) * (1 - 1e-3))
                quiet[chosen], lowest[chosen] = np.where(improved, 0, quiet[chosen] + 1), chi2
        return values

    def _round(
        self, groups: Indices, values: Floats, fresh: Floats, descents: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Each group's best values and their chi-squared, and that below its `values`."""
        shapes, draws, each = self.model.nonlinear, fresh.shape[1], np.arange(len(groups))
        starts = np.repeat(fresh[:, None], len(groups), axis=1)  # [parameter, group, guess]
        if len(shapes) > 1:
            parents, others = np.repeat(values, draws // 2, axis=1), starts[:, :, : draws // 2].reshape(len(values), -1)
            starts[:, :, : draws // 2] = self._guesses.bred(parents, others, rng).reshape(len(values), len(groups), -1)
        chi2 = self._descend(groups, starts, 1).chi2.reshape(len(groups), draws)
        halves = np.split(np.arange(draws), [draws // 2])
        best = np.hstack(
            [some[np.argsort(chi2[:, some], axis=1, kind="stable")[:, : (descents + 1) // 2]] for some in halves]
        )
        batch = self._descend(
            groups, np.concatenate([values[:, :, None], starts[:, each[:, None], best]], axis=2), ITERATIONS
        )

        chi2 = batch.chi2.reshape(len(groups), -1)
        unit = 1.0 if self._absolute else chi2.min(axis=1, keepdims=True) / len(self._data) + 1e-26
        depths = chi2 / unit + (batch.singular | ~batch.converged).reshape(chi2.shape)
        tied = depths <= depths.min(axis=1, keepdims=True) + _SAME_DEPTH
        oddness = np.nan_to_num(self._guesses.oddness(batch.values), nan=np.inf).reshape(chi2.shape)
        winners = np.where(tied, oddness, np.inf).argmin(axis=1)
        return batch.values.reshape(len(values), len(groups), -1)[:, each, winners], chi2[each, winners], chi2[:, 0]

    def _descend(self, groups: Indices, starts: Floats, iterations: int) -> Batch:
        own = groups.repeat(starts.shape[2])
        fits = Fits(
            starts.reshape(len(starts), -1), self._data[:, own], None, self._weights[:, own], self._inputs[:, :, own]
        )
        return self._solver.minimise(fits, iterations)
