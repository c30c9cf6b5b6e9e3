"""Random values for the non-linear parameters, on the scales that the data sets."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.problem.model import Model
from bootfit_stats.fitting.start_values.dimensions import Role


class _Axis:
    """The extent of one variable."""

    def __init__(self, values: Floats) -> None:
        self.values = np.unique(values)
        low, high = self.values[[0, -1]].tolist()
        self.reach = max(abs(low), abs(high)) or 1.0
        self.span = high - low or self.reach

    @cached_property
    def spacing(self) -> float:
        gaps = self.values[1:] - self.values[:-1]
        return float(_quantiles(np.sort(gaps), 0.25)) if len(gaps) else self.span

    def lengths(self, rng: np.random.Generator, count: int) -> Floats:
        inside = _log_uniform(rng, self.spacing / 2, 10 * self.span, count)
        return _mixture(rng, [inside, inside, inside, self.reach * _log_uniform(rng, 0.03, 30, count)])

    def wavelengths(self, rng: np.random.Generator, count: int) -> Floats:
        """Periods, or periods over 2 pi, evenly spread in frequency up to the sampling's limit."""
        most_cycles = min(self.span / self.spacing, 2 * len(self.values)) / 2
        return self.span / rng.uniform(0, most_cycles, count) / np.where(rng.random(count) < 0.5, 1.0, 2 * math.pi)

    def places(self, rng: np.random.Generator, count: int) -> Floats:
        """Among the points, for a peak or a step; or beyond either end, for a singularity."""
        among = _quantiles(self.values, rng.random(count))
        beyond = self.span * _log_uniform(rng, 1e-4, 10, count)
        return _mixture(rng, [among, among, among, self.values[0] - beyond, self.values[-1] + beyond])


class Guesses:
    """For the non-linear parameters of `model`, on the scales of these points. `parts` are their roles, by stem."""

    def __init__(self, model: Model, parts: Mapping[str, Role], x: Iterable[Floats], y: Floats) -> None:
        self._model = model
        self._unknowns = [model.unknowns[index] for index in model.nonlinear]
        self._roles = parts
        self._axes = [_Axis(values) for values in x]
        self._y = _Axis(y)
        self.is_periodic = any(self._roles[unknown.stem].is_periodic for unknown in self._unknowns)
        # For each non-linear parameter, whether it is a position or a period.
        own = [parts[unknown.stem] for unknown in self._unknowns]
        self.has_many_minima = np.array(
            [(one.is_shift or one.is_periodic) and one.powers.any() for one in own], np.bool_
        )
        self._spans = np.array([*(axis.span for axis in self._axes), self._y.reach])

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """[parameter, guess], with zero for the linear ones. The members of a `per` parameter share their guesses."""
        drawn = np.zeros((len(self._model.names), count))
        for stem, given in {unknown.stem: unknown.given for unknown in self._unknowns}.items():
            role = self._roles[stem]
            values = self._by_role(role, rng, count) * np.where(rng.random(count) < 0.8, role.magnitude, 1.0)
            if given.prior:
                values = _mixture(rng, [values, rng.normal(*given.prior, count)])
            drawn[self._model.indices_of[stem]] = _within(values, given.bounds, rng)
        return drawn

    def bred(self, parents: Floats, fresh: Floats, rng: np.random.Generator) -> Floats:
        """Keep most of each good fit and guess the rest again: one misplaced peak, or one wrong period."""
        shapes, count = self._model.nonlinear, fresh.shape[1]
        kept = np.ones(fresh.shape, dtype=np.bool_)
        kept[shapes] = rng.random((len(shapes), count)) > rng.uniform(-1, 2.5, count) / len(shapes)
        odds = np.where(self.has_many_minima, 3.0, 1.0)
        kept[rng.choice(shapes, count, p=odds / odds.sum()), np.arange(count)] = False
        return np.where(kept, parents, fresh)

    def oddness(self, values: Floats) -> Floats:
        """Ranks equally deep minima, such as a width of either sign or an aliased frequency: values[parameter, fit].

        Best is the one nearest to the user's start; without one, that with small, positive, rising values.
        """
        total = 2.0 * (values[self._model.linear] < 0).sum(axis=0)
        emphases = 1.01 - 0.01 * np.arange(len(self._unknowns)) / max(1, len(self._unknowns) - 1)
        for row, unknown, emphasis in zip(values[self._model.nonlinear], self._unknowns, emphases, strict=True):
            role, start = self._roles[unknown.stem], unknown.start
            unit = role.magnitude * (self._spans**role.powers).prod()
            if not math.isnan(start):  # logarithmic, but it knows signs
                total += 100 * (np.arcsinh(1e4 * row / unit) - np.arcsinh(1e4 * start / unit)) ** 2
                continue
            is_period = role.is_periodic and not role.is_shift and role.powers.sum() > 0
            total += emphasis * np.log1p(np.abs(unit / row if is_period else row / unit))
            total += 0 if role.is_shift else 10 * (row < 0)
        return np.asarray(total)

    def _by_role(self, role: Role, rng: np.random.Generator, count: int) -> Floats:
        signs = np.where(rng.random(count) < 0.7, 1.0, -1.0)
        if not role.powers.any():
            wide = _log_uniform(rng, 1e-3, 1e3, count)
            return signs * _mixture(rng, [rng.uniform(0, 4, count), _log_uniform(rng, 0.05, 20, count), wide])
        values = signs * (self._y.reach * _log_uniform(rng, 0.03, 10, count)) ** role.powers[-1]
        for axis, power in zip(self._axes, role.powers, strict=False):
            if power:
                lengths = axis.lengths(rng, count)
                if role.is_periodic:
                    lengths = _mixture(rng, [lengths, axis.wavelengths(rng, count), axis.wavelengths(rng, count)])
                values *= lengths**power
        for axis, power in zip([*self._axes, self._y], role.powers, strict=True):
            if power == 1 and role.is_shift and np.count_nonzero(role.powers) == 1:
                return _mixture(rng, [values, *(sign * axis.places(rng, count) for sign in (1, 1, 1, 1, -1))])
        # The dimensions are only a guide where a formula has a power such as x^w, or a number with units.
        return _mixture(rng, [values, values, values, values * _log_uniform(rng, 1e-4, 1e4, count)])


def _quantiles(ordered: Floats, shares: Floats | float) -> Floats:
    return np.asarray(np.interp(shares * (len(ordered) - 1), np.arange(len(ordered)), ordered))


def _log_uniform(rng: np.random.Generator, low: float, high: float, count: int) -> Floats:
    return low * (high / low) ** rng.random(count)


def _mixture(rng: np.random.Generator, choices: list[Floats]) -> Floats:
    count = len(choices[0])
    return np.array(choices)[(len(choices) * rng.random(count)).astype(np.intp), np.arange(count)]


def _within(values: Floats, bounds: tuple[float, float], rng: np.random.Generator) -> Floats:
    """Mirror values into the bounds, or else place them anywhere between."""
    lower, upper = bounds
    if (lower, upper) == (-math.inf, math.inf):
        return values
    fractions = rng.random(len(values))
    for mirrored in (-values, (lower + np.abs(values) if lower > -math.inf else upper - np.abs(values))):
        values = np.where((values < lower) | (values > upper), mirrored, values)
    outside = (values < lower) | (values > upper)
    return np.where(outside, lower + (upper - lower) * fractions, values)
