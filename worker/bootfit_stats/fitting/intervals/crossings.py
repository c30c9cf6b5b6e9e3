"""Walk away from the minimum along a line of held parameters, minimising over the rest, to a given rise."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bootfit.schema.results import LimitState
from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.intervals.gauss_newton import GaussNewton
from bootfit_stats.fitting.solvers.batch import FastSolver, Fits
from bootfit_stats.fitting.solvers.levenberg_marquardt import minimise
from bootfit_stats.fitting.start_values.best_fit import SAME_DEPTH

_FAR = 1e6  # in errors; a walk that has levelled off by then never rises
_TOLERANCE = 1e-5  # in the root of the rise, so in errors
_MOST_STEPS = 150
_SPACING = 0.08  # of the places searched for a hump, in errors; beyond `_EVEN` errors it grows with the distance
_EVEN = 3.0
_MOST_HUMPS = 5
_MOST_SUSPECTS = 6  # that the careful solver looks at. Where it clears so many, the fast one is out of its depth


class LowerPoint(Exception):
    """The walk came upon a chi-squared below the minimum's."""

    def __init__(self, values: Floats) -> None:
        super().__init__()
        self.values = values


@dataclass(frozen=True, eq=False)
class Stop:
    """A place on the walk. `rise` is Delta chi-squared, infinite where the model is not finite.

    `values` are the parameters, then any true x.
    """

    distance: float
    rise: float
    values: Floats

    @property
    def height(self) -> float:
        """Grows in step with the distance where chi-squared is a parabola."""
        return math.sqrt(max(self.rise, 0.0))


@dataclass(frozen=True, eq=False)
class Crossing:
    """`checked` is False if the rise there is not the one asked for, because chi-squared jumps."""

    state: LimitState
    stop: Stop
    checked: bool = True


class Walk:
    """Parameter i is held at origin[i] + distance * heading[i]; a heading should be about one error long."""

    def __init__(self, fitted: Fitted, origin: Floats, heading: Mapping[int, float], *, may_restart: bool) -> None:
        self._fitted = fitted
        self._origin = origin
        self._heading = heading
        self._may_restart = may_restart
        self._tolerance = max(_TOLERANCE, min(0.1 * fitted.rounding, 1e-3))
        self._bounds = {i: (fitted.model.upper if step > 0 else fitted.model.lower)[i] for i, step in heading.items()}
        self._room = min((self._bounds[i] - origin[i]) / step for i, step in heading.items() if step)
        self._gauss_newton = GaussNewton(fitted, list(heading))
        self._is_tame = True  # the short cut has served at every stop so far
        self.stops = [Stop(0.0, 0.0, origin) if origin is fitted.solution else self.visit(0.0, origin)]
        self._clear = 0.0  # up to this distance, no hump is hidden between the stops

    def visit(self, distance: float, start: Floats, *, carefully: bool = False) -> Stop:
        held = {i: float(self._origin[i] + distance * step) for i, step in self._heading.items()}
        for i, step in self._heading.items():
            if step and distance >= (self._bounds[i] - self._origin[i]) / step:
                held[i] = float(self._bounds[i])
        minimum = self._gauss_newton.minimise(start, held) if self._is_tame and not carefully else None
        self._is_tame &= carefully or minimum is not None
        minimum = minimum or minimise(self._fitted.problem, start, held, enough=1e-7, iterations=100)
        rise = minimum.chi2 - self._fitted.chi2
        if self._may_restart and rise < -SAME_DEPTH - 10 * self._fitted.rounding:
            raise LowerPoint(minimum.solution)
        return Stop(distance, rise, minimum.solution)

    def floor_at(self, distance: float) -> Stop:
        """A place within the walk so far."""
        return self.visit(distance, min(self.stops, key=lambda stop: abs(stop.distance - distance)).values)

    def cross(self, rise: float, stride: float = 0.5) -> Crossing:
        """The first place beyond the stops so far where chi-squared has risen by this much."""
        crossing = self._stride_on(rise, stride)
        for _ in range(_MOST_HUMPS):
            if (hump := self._hump_before(crossing.stop, rise)) is None:
                break
            self.stops = [stop for stop in self.stops if stop.distance < hump.distance]
            crossing = self._stride_on(rise, stride, hump)
        return crossing

    def _hump_before(self, end: Stop, rise: float) -> Stop | None:
        """The first of many places between the stops, if any, at which chi-squared has risen by more."""
        begin, self._clear = self._clear, end.distance
        if self._is_parabola():
            return None
        low, high = (math.asinh(distance / _EVEN) for distance in (begin, end.distance))
        distances = _EVEN * np.sinh(np.arange(low, high, _SPACING / _EVEN)[1:])
        distances = distances[distances < end.distance - 0.5 * _SPACING]
        if not (len(distances) and len(self._fitted.problem.unknowns.nonlinear)):
            return None  # a linear model's chi-squared is convex
        ceiling = rise + 200 * self._tolerance * math.sqrt(rise)
        rises, values = self._glance(distances, ceiling)
        # A hump may only just reach the level, so the tops of high ones get a closer look.
        inner = rises[1:-1]
        tops = np.flatnonzero((inner > np.maximum(rises[:-2], rises[2:])) & (inner > 0.7 * rise) & (inner < ceiling))
        if len(tops):
            closer = np.linspace(distances[tops], distances[tops + 2], 18)[1:-1].ravel()
            more_rises, more_values = self._glance(closer, ceiling)
            distances, rises = np.append(distances, closer), np.append(rises, more_rises)
            values = np.hstack([values, more_values])
        for suspect in sorted(np.flatnonzero(~(rises < ceiling)), key=distances.__getitem__)[:_MOST_SUSPECTS]:
            distance = float(distances[suspect])
            lowest = min(
                self.visit(distance, values[:, suspect], carefully=True),
                self.floor_at(distance),
                key=lambda stop: stop.rise,
            )
            if lowest.rise >= ceiling:
                self._clear = float(distances[distances < distance].max(initial=begin))
                return lowest
        return None

    def _is_parabola(self) -> bool:
        """Whether the stops lie close together, and each is about as much higher as it is further."""
        steps = [(b.distance - a.distance, b.height - a.height) for a, b in itertools.pairwise(self.stops)]
        return all(length < 1 and abs(climb - length) < 0.25 * length + 0.01 for length, climb in steps)

    def _glance(self, distances: Floats, ceiling: float) -> tuple[Floats, Floats]:
        """The rises and values at many places, each minimised only until it is below the ceiling. Most are at once."""
        known = np.array([stop.distance for stop in self.stops])
        after = np.clip(np.searchsorted(known, distances), 1, len(known) - 1)
        shares = np.clip((distances - known[after - 1]) / np.maximum(known[after] - known[after - 1], 1e-300), 0, 1)
        values = np.array([stop.values for stop in self.stops]).T
        starts = values[:, after - 1] + shares * (values[:, after] - values[:, after - 1])
        held = np.zeros(starts.shape, dtype=np.bool_)
        held[list(self._heading)] = True
        solver = FastSolver(self._fitted.problem, absolute=1e-4, low_enough=self._fitted.chi2 + ceiling)
        batch = solver.minimise(Fits(starts, held=held), 30)
        return batch.chi2 - self._fitted.chi2, batch.values

    def _stride_on(self, rise: float, stride: float, beyond: Stop | None = None) -> Crossing:
        """Some place at which chi-squared has risen by this much. `beyond` is one where it is known to be higher."""
        goal = math.sqrt(rise)
        for _ in range(_MOST_STEPS):
            inner = self.stops[-1]
            if inner.distance >= self._room:
                return Crossing("bound", inner)
            if inner.distance >= _FAR and inner.rise - self.stops[-2].rise < 1e-3:
                return Crossing("open", inner)
            outer = beyond or self.visit(min(self._next_distance(goal, stride), self._room), inner.values)
            beyond = None
            if outer.height < goal - self._tolerance:
                self.stops.append(outer)
                continue
            inner, outer = self._narrow(inner, outer, goal)
            is_parabola = self._is_parabola()
            if self._is_tame and is_parabola and abs(outer.height - goal) <= self._tolerance:
                self.stops.append(outer)
                return Crossing("crossed", outer)
            # The check. Beyond the short cut, a long step may have left the valley floor, and so may the whole walk.
            starts = [outer.values, *(() if self._is_tame or is_parabola else (inner.values, self._fitted.solution))]
            checks = [self.visit(outer.distance, start, carefully=True) for start in starts]
            lowest = min(checks, key=lambda stop: stop.rise)
            if math.isinf(lowest.rise):
                if inner is not self.stops[-1]:
                    self.stops.append(inner)
                return Crossing("bound", inner)
            if lowest.height < goal - 100 * self._tolerance:
                self.stops.append(lowest)
                continue
            checked = lowest.height < goal + 100 * self._tolerance
            self.stops.append(lowest if checked else inner)
            return Crossing("crossed", lowest, checked)
        return Crossing("crossed", self.stops[-1], checked=False)

    def _next_distance(self, goal: float, stride: float) -> float:
        last = self.stops[-1]
        if len(self.stops) == 1:
            return min(stride, abs(goal - last.height) + 0.01)
        before = self.stops[-2]
        slope = (last.height - before.height) / max(last.distance - before.distance, 1e-300)
        wanted = min(stride, goal - last.height + 0.01) / slope if slope > 0 else math.inf
        return last.distance + min(max(wanted, 0.01 * last.distance), max(2 * last.distance, 1e-9))

    def _narrow(self, inner: Stop, outer: Stop, goal: float) -> tuple[Stop, Stop]:
        """Close in on the crossing, by interpolation while that makes headway and otherwise by halving."""
        stalled = 0
        for _ in range(_MOST_STEPS):
            width = outer.distance - inner.distance
            if abs(outer.height - goal) <= self._tolerance or width <= 1e-10 * outer.distance:
                break
            fraction = (goal - inner.height) / (outer.height - inner.height)
            fraction = min(max(fraction, 1e-6), 1.0) if stalled < 3 and fraction > 0 else 0.5
            middle = self.visit(inner.distance + fraction * width, inner.values)
            inner, outer = (middle, outer) if middle.height < goal - self._tolerance else (inner, middle)
            stalled = stalled + 1 if outer.distance - inner.distance > 0.51 * width else 0
        return inner, outer
