"""Start values for a model with smooth(), by differential evolution (Storn and Price, 1997).

Each guess is judged with a series that is laid over its own range of u, so no scale of u is favoured; the map's
centre and scale, as shares of that range, evolve with it. A guess that slides the curves apart is not admitted.
"""

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.problem.model import Model
from bootfit_stats.fitting.problem.weights import Weights
from bootfit_stats.fitting.smooth.overlap import LEAST_OVERLAP, Overlap
from bootfit_stats.fitting.smooth.series import Functions, Series, is_hidden
from bootfit_stats.fitting.start_values.dimensions import roles
from bootfit_stats.fitting.start_values.guesses import Guesses
from bootfit_stats.fitting.start_values.simpler import carried, plain_version, shared, thinned

STAND_IN = Series(3)  # enough terms that no parameter of the argument passes for a linear one

_DRAWS, _POPULATION = 150, 16  # for each non-linear parameter
_MOST_DRAWS, _MOST_POPULATION = 900, 64
_MOST_GENERATIONS = 60
_AT_ONCE = 64
_SHARPEST = 5e-4  # the least scale of a map, as a share of the range


def can_search(functions: Functions, problem: Problem) -> bool:
    """Whether the model is linear in the functions, once the members of each `per` parameter are one."""
    model = _simplified(problem, np.random.default_rng(0)).model
    return all(np.isin(one.places(model, STAND_IN.size), model.linear).all() for one in functions.all)


def best_guess(functions: Functions, problem: Problem, size: int, seed: int) -> Floats | None:
    """Values for a problem whose series are `STAND_IN`, judged with series of this size. None if none is finite."""
    rng = np.random.default_rng(seed)  # not the job's seed, which must not move the central fit
    small = _simplified(problem, rng)
    model, judge = small.model, _Judge(functions, small, size)
    stems = [stem for stem in model.stems if not is_hidden(stem)]
    parts = roles(functions.written, model.variables, stems, model.fixed)
    shapes, starts = len(model.nonlinear), model.starts[:, None]
    drawn = Guesses(model, parts, small.points.x.values(), small.points.y).draw(rng, min(_DRAWS * shapes, _MOST_DRAWS))
    drawn[:, ::3] = np.where(np.isnan(starts), drawn[:, ::3], starts)
    drawn = np.vstack([drawn, rng.beta(2, 2, (2 * len(functions), drawn.shape[1]))])
    lower, upper = (
        np.append(bound, [end] * 2 * len(functions))[:, None] for bound, end in ((model.lower, 0), (model.upper, 1))
    )
    chi2 = judge.chi2(drawn, np.full(drawn.shape[1], np.inf))
    kept = np.argsort(chi2, kind="stable")[: min(_POPULATION * shapes, _MOST_POPULATION)]
    values, chi2, count = drawn[:, kept], chi2[kept], len(kept)
    for _ in range(_MOST_GENERATIONS):
        order = np.argsort(chi2, kind="stable")
        if not chi2[order[count // 2]] > 1.02 * chi2[order[0]]:
            break
        good, (one, other) = order[rng.integers(1 + count // 4, size=count)], rng.integers(count, size=(2, count))
        step = rng.uniform(0.4, 1.0, count) * (values[:, good] - values + values[:, one] - values[:, other])
        trial = np.clip(values + step * (rng.random(values.shape) < 0.85), lower, upper)
        found = judge.chi2(trial, chi2)
        values, chi2 = np.where(found < chi2, trial, values), np.minimum(found, chi2)
    return carried(values[: len(model.names), chi2.argmin()], model, problem.model) if np.isfinite(chi2.min()) else None


def _simplified(problem: Problem, rng: np.random.Generator) -> Problem:
    small = thinned(plain_version(problem), rng, tied=False)
    model = Model(small.model.formula, {stem: shared(one) for stem, one in small.model.given.items()}, small.points)
    weights = Weights.independent(small.weights.sigma[: small.data_points])
    return Problem.of(model, small.points, weights)


class _Judge:
    def __init__(self, functions: Functions, problem: Problem, size: int) -> None:
        self._problem, model = problem, problem.model
        self._size = max(3, min(size, problem.data_points // (3 * len(functions))))
        linear = problem.unknowns.terms.symbols[: problem.unknowns.terms.linear]
        self._rows = [[1 + linear.index(one.coefficient(order)) for order in (0, 1)] for one in functions.all]
        self._other_rows = [1 + row for row, name in enumerate(linear) if not is_hidden(name)]
        self._overlaps = [Overlap(one, model, problem.points) for one in functions.all]

    def chi2(self, values: Floats, to_beat: Floats) -> Floats:
        """For values[parameter, guess], which end with the maps. A guess is tested for overlap if it would win."""
        firsts = range(0, values.shape[1], _AT_ONCE)
        return np.concatenate([self._chi2(values[:, at : at + _AT_ONCE], to_beat[at : at + _AT_ONCE]) for at in firsts])

    def _chi2(self, values: Floats, to_beat: Floats) -> Floats:
        problem, unknowns, count = self._problem, self._problem.unknowns, self._problem.data_points
        values, maps = np.split(values, [len(problem.model.names)])
        out = np.empty(len(unknowns.terms) * count * values.shape[1])
        terms = unknowns.terms.by_fit(unknowns.inputs, unknowns.owners, values, out).transpose(0, 2, 1)
        sigma = problem.weights.sigma[:count]
        target, rows = (problem.y[:count] - terms[0]) / sigma, list(terms[self._other_rows] / sigma)
        arguments = [terms[second] / terms[first] for first, second in self._rows]
        for (first, _), u, own in zip(self._rows, arguments, maps.reshape(len(arguments), 2, -1, 1), strict=True):
            z, factor = _mapped(u, *own), terms[first] / sigma
            rows += [factor, z * factor]
            for _ in range(2, self._size):
                rows.append(2 * z * rows[-1] - rows[-2])
        design = np.stack(rows, axis=1)
        normal, pull = design @ design.transpose(0, 2, 1), design @ target[:, :, None]
        is_sound = np.isfinite(normal.sum(axis=(1, 2)) + pull.sum(axis=(1, 2)))
        normal[~is_sound], diagonal = 0.0, np.arange(len(rows))
        normal[:, diagonal, diagonal] += 1e-10 * normal[:, diagonal, diagonal] + 1e-300
        chi2 = ((target - (np.linalg.solve(normal, pull).transpose(0, 2, 1) @ design)[:, 0]) ** 2).sum(axis=1)
        for index, (centre, width) in problem.model.priors.items():
            chi2 += ((values[index] - centre) / width) ** 2 * (index in problem.model.nonlinear)
        chi2[~(is_sound & np.isfinite(chi2))] = np.inf
        for guess in np.flatnonzero(chi2 < to_beat):
            if any(one.share(u[guess]) < LEAST_OVERLAP for one, u in zip(self._overlaps, arguments, strict=True)):
                chi2[guess] = np.inf
        return np.asarray(chi2)


def _mapped(u: Floats, place: Floats, sharpness: Floats) -> Floats:
    """u[guess, point] mapped to [-1, 1], about the quantile `place`. Both are in [0, 1], for each guess."""
    is_known = np.isfinite(u)
    ordered, last = np.sort(np.where(is_known, u, np.inf), axis=1), is_known.sum(axis=1, keepdims=True) - 1
    centre, high = (np.take_along_axis(ordered, at, axis=1) for at in (np.rint(place * last).astype(np.intp), last))
    low = ordered[:, :1]
    scale = (high - low) * _SHARPEST**sharpness
    z, first, end = (np.arcsinh((one - centre) / scale) for one in (np.where(is_known, u, centre), low, high))
    return np.asarray((2 * z - first - end) / (end - first))
