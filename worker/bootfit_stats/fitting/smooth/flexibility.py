"""The choice of a series for each smooth(): its map and its size, by Akaike's criterion.

The model is made linear in all of its parameters about their present values. One QR factorisation then gives the
chi-squared of every size for one map.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.problem.weights import Weights
from bootfit_stats.fitting.smooth.series import Functions, Series

FEWEST_TERMS = 2
# Beyond the best size: what the criterion leaves out is as large as the noise, and would be a bias. Functions that
# share their points hide each other's misfit, so they get twice as many.
_SPARE_TERMS = 2
_MOST_COMPARED = 1500  # rows on which maps are compared
_LEAST_NEW = 1e-8  # the share of a term that the terms before it must leave unexplained


@dataclass(frozen=True, eq=False)
class Choice:
    """`coefficients` are start values, by name."""

    series: list[Series]
    coefficients: dict[str, float]


def choose(
    functions: Functions, problem: Problem, series: Sequence[Series], solution: Floats, most: int, *, is_fit: bool
) -> Choice:
    """`problem` has these series, and a new one has at `most` so many terms.

    `is_fit` is False while the solution has its linear parameters at zero.
    """
    model, values, count = problem.model, solution[: len(problem.model.names)], problem.data_points
    prediction, jacobian = model.evaluate(problem.inputs, values)
    jacobian[~np.isfinite(jacobian)] = 0.0
    weights, priors = _weights(problem, solution, prediction if is_fit else problem.y[:count]), list(model.priors)

    def white(rows: Floats) -> Floats:
        return weights.whiten(np.pad(rows, ((0, 0), (0, len(priors)))))

    places = [one.places(model, own.size) for one, own in zip(functions.all, series, strict=True)]
    hidden, slopes = np.concatenate(places), weights.whiten(np.hstack([jacobian, np.eye(len(values))[:, priors]]))
    excess = np.concatenate([problem.y[:count] - prediction, problem.y[problem.first_prior :] - values[priors]])
    target = weights.whiten(excess) + values[hidden] @ slopes[hidden]
    others, bases, chosen = np.delete(slopes, hidden, axis=0), [slopes[own] for own in places], list(series)
    for index, function in enumerate(functions.all):
        factor, u = function.seen_in(model, series[index], jacobian)
        if np.isnan(u).all():
            continue
        rest = np.vstack([others, *bases[:index], *bases[index + 1 :]])
        sizer = _Sizer(u, factor, weights, target, rest, problem.absolute, most)
        chosen[index] = sizer.best(spare=_SPARE_TERMS * min(sum(one.part == function.part for one in functions.all), 2))
        bases[index] = white(chosen[index].terms(np.nan_to_num(u)) * factor)
    names = [
        one.coefficient(order) for one, own in zip(functions.all, chosen, strict=True) for order in range(own.size)
    ]
    return Choice(chosen, dict(zip(names, np.linalg.lstsq(np.vstack(bases).T, target)[0].tolist(), strict=True)))


def _weights(problem: Problem, solution: Floats, means: Floats) -> Weights:
    """Of the points and the priors. Errors in x count as errors in y, through the model's slope."""
    count, uncertain = problem.data_points, problem.points.sigma_x
    if problem.is_plain:
        return problem.weights
    variances = np.maximum(means, 1.0) if problem.floor else problem.weights.sigma[:count] ** 2
    if uncertain:
        slopes = problem.evaluate(problem.completed(solution))[1][-len(uncertain) :]
        variances = variances + np.nansum((slopes * np.array(list(uncertain.values()))) ** 2, axis=0)
    return Weights.independent(np.concatenate([np.sqrt(variances), problem.weights.sigma[problem.first_prior :]]))


class _Sizer:
    """For one function. `target` and `rest`, the derivatives by all else, are whitened."""

    def __init__(
        self, u: Floats, factor: Floats, weights: Weights, target: Floats, rest: Floats, absolute: bool, most: int
    ) -> None:
        self._known = known = np.unique(u[np.isfinite(u)])
        padding = 0, len(target) - len(u)
        self._u, self._factor = np.pad(np.nan_to_num(u), padding), np.pad(factor, padding)
        self._weights, self._absolute = weights, absolute
        rest = rest[rest.any(axis=1)]
        self._span = np.linalg.qr((rest / np.abs(rest).max(axis=1, initial=0.0)[:, None]).T)[0].T
        self._target = target - (self._span @ target) @ self._span
        self._freedom = len(target) - len(self._span)
        self._rest, self._whole_target = rest, target
        room = min(most, 4 * math.sqrt(len(known)), len(known) / 2 + 1, 0.7 * self._freedom)
        self._most = max(FEWEST_TERMS, int(room))

    def best(self, spare: int) -> Series:
        series = self._thinned()._best_map()
        chi2 = self._chi2(series)
        size = int(self._costs(series, chi2, self._unit(chi2)).argmin()) + FEWEST_TERMS + spare
        return series._replace(size=min(size, len(chi2) + FEWEST_TERMS - 1))

    def _thinned(self) -> "_Sizer":
        if len(self._target) <= _MOST_COMPARED or self._weights.blocks:
            return self
        kept = np.sort(np.random.default_rng(0).choice(len(self._target), _MOST_COMPARED, replace=False))
        weights, rest = Weights.independent(self._weights.sigma[kept]), self._rest[:, kept]
        u, factor = self._u[kept], self._factor[kept]
        few = _Sizer(u, factor, weights, self._whole_target[kept], rest, self._absolute, self._most)
        few._known = self._known
        return few

    def _best_map(self) -> Series:
        """First the centre, then the scale, then both more finely."""
        known, tried = self._known, dict[Series, Floats]()

        def scales(centre: float, *shares: float) -> Floats:
            distances = np.abs(known - centre)
            return np.asarray(np.quantile(distances[distances > 0], shares))

        def best_of(maps: Sequence[tuple[float, float]]) -> Series:
            for centre, scale in maps:
                if (series := Series.over(known, self._most, centre, scale)) not in tried:
                    tried[series] = self._chi2(series)
            unit = min(map(self._unit, tried.values()))
            return min(tried, key=lambda series: self._costs(series, tried[series], unit).min())

        if len(known) < 2:
            return Series(FEWEST_TERMS, float(known[0]))
        centres = [*np.quantile(known, [0.1, 0.3, 0.5, 0.7, 0.9]), *[0.0] * bool(abs(known).min() < np.ptp(known))]
        centre = best_of([(centre, scales(centre, 0.3)[0]) for centre in centres]).centre
        best = best_of([(centre, scale) for scale in (*scales(centre, 0.03, 0.12, 0.6, 0.9), 2 * np.ptp(known))])
        best = best_of([(centre + side * min(best.scale, np.ptp(known)) / 2, best.scale) for side in (-1, 1)])
        return best_of([(best.centre, best.scale * ratio) for ratio in (1 / 1.6, 1.6)])

    def _chi2(self, series: Series) -> Floats:
        """For each size from the least up, as far as the points tell the terms apart."""
        terms = self._weights.whiten(series.terms(self._u) * self._factor)
        lengths = np.linalg.norm(terms, axis=1)
        terms -= (terms @ self._span.T) @ self._span
        triangle = np.asarray(np.linalg.qr(np.vstack([terms, self._target]).T, mode="r"))
        last = np.pad(triangle[:, -1], (0, series.size + 1 - len(triangle)))
        chi2 = np.cumsum(last[::-1] ** 2)[::-1][FEWEST_TERMS:]
        # The first few may be lost to parameters that they can stand in for, which is for the fit to report.
        is_lost = np.abs(triangle.diagonal()[: series.size]) < _LEAST_NEW * lengths[: len(triangle)]
        lost = np.flatnonzero(is_lost[2:] & is_lost[1:-1] & is_lost[:-2])
        return chi2[: max(1, lost[0] - 1)] if len(lost) else chi2

    def _unit(self, chi2: Floats) -> float:
        """The variance of a whitened point. If no series fits, error bars that are too small must not buy terms.

        It is taken at the size that generalised cross-validation picks (Craven and Wahba, 1979).
        """
        freedom = np.maximum(self._freedom - FEWEST_TERMS - np.arange(len(chi2)), 1)
        scatter = float((chi2 / freedom)[np.argmin(chi2 / freedom**2)])
        return max(scatter, 1.0 if self._absolute else 1e-26)

    def _costs(self, series: Series, chi2: Floats, unit: float) -> Floats:
        """A series can swing wildly between neighbours that are over half a wave apart, so that is charged for too."""
        sizes = FEWEST_TERMS + np.arange(len(chi2))
        gaps = -np.diff(series.angles(self._known))
        unseen = np.maximum(np.outer(sizes, gaps[gaps * sizes[-1] > math.pi]) - math.pi, 0.0).sum(axis=1)
        return np.asarray(chi2 / unit + 2 * sizes + unseen)
