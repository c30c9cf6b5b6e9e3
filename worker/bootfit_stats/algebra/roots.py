"""solve(), argmax() and argmin(): a scan of the range for changes of sign, and then Newton's method.

Derivatives come from the implicit function theorem: where g(u, p) = 0, du/dp = -(dg/dp) / (dg/du). For an extremum,
g is the slope of the function.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bootfit_stats.algebra.bodies import Body
from bootfit_stats.algebra.derivatives import derivative, gradient
from bootfit_stats.algebra.failures import Fallible, Reason
from bootfit_stats.algebra.graph import ONE, ZERO, Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.arrays import EPSILON, Flags, Floats, Indices
from bootfit_stats.kernels.instructions import Op

# Where a range is scanned: evenly, and ever closer to its ends, for ranges that span decades.
_NEAR_END = 4.0 ** np.arange(-19, -3)
_SHARES = np.concatenate([[0], _NEAR_END, np.arange(1, 64) / 64, 1 - _NEAR_END[::-1], [1]])
_SCANNED_AT_ONCE, _FOLLOWED_AT_ONCE = 2048, 8192  # lanes, so that the work stays in the cache
_LAST_STEP = 1e-8  # Newton's method squares the error, so after a step this small only rounding is left
_MOST_STEPS, _MOST_FREE_STEPS = 120, 10
_MOST_ZOOMS = 8
_FEW_PARAMETERS = 12


def search(graph: Graph, name: str, function: int, variable: int, low: int, high: int) -> int:
    """The node for solve, argmax or argmin."""
    body = Body(graph, graph.apply(Op.NEG, function) if name == "argmin" else function, variable)
    ends = [graph.apply(Op.MIN, low, high), graph.apply(Op.MAX, low, high)]
    return graph.call((_Root if name == "solve" else _Maximum)(name, body), [*ends, *body.arguments])


class _Brackets(NamedTuple):
    """Pairs of places between which g changes sign; it rises from `below` to `above`, whichever is the larger."""

    lane: Indices
    below: Floats
    above: Floats


@dataclass(frozen=True)
class _Search(Fallible):
    """Its arguments are the ends of the range, and then the body's."""

    name: str
    body: Body

    @abstractmethod
    def _vanishing(self, body: Body) -> int:
        """The body's node for g."""

    @abstractmethod
    def _search(self, arguments: Floats, near: Floats) -> tuple[Floats, Indices]:
        """Scan the whole range."""

    @property
    def cost(self) -> float:  # type: ignore[override]
        return 30 * (self._newton.cost + 5)  # between a scan and a few steps from a start

    def partial(self, graph: Graph, node: int, arguments: Sequence[int], index: int) -> int:
        if index < 2:
            return graph.constant(0.0)
        body = self.body
        by_parameter, by_variable = (
            body.inline(graph, self._slope(by), node, arguments[2:])
            for by in (body.parameters[index - 2], body.variable)
        )
        slope = graph.apply(Op.DIV, graph.apply(Op.NEG, by_parameter), by_variable)
        return graph.apply(Op.ADD, slope, graph.apply(Op.NIL, node))

    def _slope(self, by: int) -> int:
        """Of g, in the body. A long sum or series has many parameters, and one sweep gives the slopes by all."""
        body = self.body
        if by == body.variable or len(body.parameters) <= _FEW_PARAMETERS or body.graph.calls:
            return derivative(body.graph, self._vanishing(body), by)
        return self._gradient.get(by, ZERO)

    @cached_property
    def _gradient(self) -> dict[int, int]:
        return gradient(self.body.graph, self._vanishing(self.body))

    def attempt(self, arguments: Floats, start: Floats | None) -> tuple[Floats, Indices]:
        count = arguments.shape[1]
        values, reasons = np.full(count, np.nan), np.zeros(count, dtype=np.intp)
        for first in range(0, 0 if start is None else count, _FOLLOWED_AT_ONCE):
            assert start is not None
            part = slice(first, first + _FOLLOWED_AT_ONCE)
            values[part] = self._follow(arguments[:, part], start[part])
        left = np.flatnonzero(np.isnan(values))
        left = left[~np.isnan(arguments[:2, left]).any(axis=0)]
        for first in range(0, len(left), _SCANNED_AT_ONCE):
            lanes = left[first : first + _SCANNED_AT_ONCE]
            near = np.full(len(lanes), np.nan) if start is None else start[lanes]
            values[lanes], reasons[lanes] = self._search(arguments[:, lanes], near)
        failed = np.flatnonzero(reasons)
        reasons[failed[np.isnan(arguments[:, failed]).any(axis=0)]] = Reason.NONE
        return values, reasons

    def _suits(self, slope: Floats) -> Flags:
        """Whether a zero of g with this slope is what is looked for."""
        return np.abs(slope) < np.inf

    @cached_property
    def _newton(self) -> Program:
        """From u and the parameters, to g and its slope."""
        body = self.body.duplicate()
        g = self._vanishing(body)
        outputs = [g, derivative(body.graph, g, body.variable)]
        return Program(body.graph, outputs, [body.variable, *body.parameters], quick=True)

    @cached_property
    def _scanner(self) -> Program:
        """From the arguments and a share of the range, to u, g and the function."""
        body = self.body.duplicate()
        graph = body.graph
        low, high, share = (graph.input(key) for key in ("low", "high", "share"))
        u = graph.apply(
            Op.ADD, graph.apply(Op.MUL, low, graph.apply(Op.SUB, ONE, share)), graph.apply(Op.MUL, high, share)
        )
        functions = [
            graph.copy(graph, node, {body.variable: u}) for node in dict.fromkeys([self._vanishing(body), body.root])
        ]
        return Program(graph, [u, *functions], [low, high, *body.parameters], [share], quick=True)

    def _follow(self, arguments: Floats, start: Floats) -> Floats:
        """Plain Newton steps, as long as they shrink fast enough to be heading for the nearest zero; else NaN."""
        state = np.concatenate([start[None], arguments[2:]])
        low, high = arguments[:2]
        found, lanes = np.full(len(start), np.nan), np.arange(len(start))
        allowed, going = (high - low) / 8, np.ones(len(start), dtype=np.bool_)
        for _ in range(_MOST_FREE_STEPS):
            g, slope = self._newton(state)
            step = g / slope
            u = state[0] = state[0] - step
            size = np.abs(step)
            going &= (size <= allowed) & (low <= u) & (u <= high) & self._suits(slope)
            done = going & (size <= _tolerance(u, (high - low) / 64))
            found[lanes[done]] = u[done]
            going &= ~done
            allowed = size / 2
            if not (remaining := np.count_nonzero(going)):
                break
            if 2 * remaining < len(going):
                state, low, high, lanes, allowed, going = _only(going, state, low, high, lanes, allowed, going)
        return found

    def _refine(self, brackets: _Brackets, arguments: Floats) -> tuple[Floats, Flags]:
        """Newton steps inside each bracket, or halving where they fail. Gives the place, and whether g is zero there.

        At a pole g slopes against its change of sign, and at a jump a Newton step stays large.
        """
        lane, below, above = brackets
        state = np.concatenate([[(below + above) / 2], arguments[2:, lane]])
        cell, direction = np.abs(above - below), np.sign(above - below)
        places, is_zero = state[0].copy(), cell == 0
        which = np.flatnonzero(cell > 0)
        state, below, above, cell, direction = _only(which, state, below, above, cell, direction)
        last = cell
        for _ in range(_MOST_STEPS):
            if not len(which):
                break
            u = state[0]
            g, slope = self._newton(state)
            below, above = np.where(g < 0, u, below), np.where(g < 0, above, u)
            step = np.where(g == 0, 0.0, np.where((slope * direction > 0) & np.isfinite(slope), g / slope, np.nan))
            size, newton, middle = np.abs(step), u - step, (below + above) / 2
            has_converged = size <= _tolerance(u, cell)
            is_inside = (np.minimum(below, above) < newton) & (newton < np.maximum(below, above))
            following = np.where(has_converged | (is_inside & (size <= last / 2)), newton, middle)
            places[which] = following
            is_zero[which] = size <= 10 * _LAST_STEP * np.maximum(np.abs(u), cell)  # where rounding hides the rest
            going = ~has_converged & (middle != below) & (middle != above)
            last, state[0] = np.abs(following - u), following
            if not going.all():
                which, state, below, above, cell, direction, last = _only(
                    going, which, state, below, above, cell, direction, last
                )
        return places, is_zero


def _only(lanes: Flags | Indices, *arrays: Any) -> list[Any]:
    return [array[..., lanes] for array in arrays]


def _tolerance(u: Floats, scale: Floats) -> Floats:
    size = np.abs(u)
    return _LAST_STEP * np.minimum(size, scale) + 2 * EPSILON * size


def _sign_changes(u: Floats, g: Floats) -> tuple[_Brackets, Flags]:
    """From u[place, lane] and g there: the brackets, and whether g rises in each. Zeros are passed over."""
    last_signed = np.maximum.accumulate(np.where(g != 0, np.arange(len(g))[:, None], 0)) if (g == 0).any() else None
    before = g[:-1] if last_signed is None else np.take_along_axis(g, last_signed[:-1], axis=0)
    place, lane = np.nonzero(((before < 0) & (g[1:] > 0)) | ((before > 0) & (g[1:] < 0)))
    left, right = u[place if last_signed is None else last_signed[place, lane], lane], u[place + 1, lane]
    rises = g[place + 1, lane] > 0
    return _Brackets(lane, np.where(rises, left, right), np.where(rises, right, left)), rises


def _best(lane: Indices, merit: Floats) -> Indices:
    """For each lane that occurs, the index of its entry with the highest merit."""
    order = np.lexsort([-merit, lane])
    return order[np.diff(lane[order], prepend=-1) > 0]


class _Root(_Search):
    def _vanishing(self, body: Body) -> int:
        return body.root

    def _search(self, arguments: Floats, near: Floats) -> tuple[Floats, Indices]:
        u, g = self._scanner.grid(arguments, _SHARES[None])
        parts = _sign_changes(u, g)[0], _touches(u, g), self._beside_gaps(u, g, arguments)
        brackets = _Brackets._make(map(np.concatenate, zip(*parts, strict=True)))
        places, is_zero = self._refine(brackets, arguments)
        lane, places = brackets.lane[is_zero], places[is_zero]
        values = np.full(len(near), np.nan)
        nearest = _best(lane, -np.abs(places - near[lane]))
        values[lane[nearest]] = places[nearest]
        reasons = np.where(np.isnan(g).all(axis=0), Reason.UNDEFINED, Reason.NO_ROOT)
        reasons[brackets.lane] = Reason.POLE
        reasons[lane] = Reason.NONE
        is_other = np.abs(places - values[lane]) > 10 * _LAST_STEP * np.abs(places)
        reasons[lane[is_other & np.isnan(near[lane])]] = Reason.SEVERAL_ROOTS
        return np.where(reasons == Reason.NONE, values, np.nan), reasons

    def _beside_gaps(self, u: Floats, g: Floats, arguments: Floats) -> _Brackets:
        """Changes of sign between the last place at which g is defined and the edge of its domain."""
        undefined = np.isnan(g)
        place, lane = np.nonzero(undefined[:-1] != undefined[1:])
        defined = place + undefined[place, lane]
        inside, outside, sign = u[defined, lane], u[2 * place + 1 - defined, lane], np.sign(g[defined, lane])
        state = np.concatenate([inside[None], arguments[2:, lane]])
        has_changed = np.zeros(len(lane), dtype=np.bool_)
        for _ in range(30 if len(lane) else 0):
            state[0] = (inside + outside) / 2
            signs = np.sign(self._newton(state)[0])
            inside = np.where((signs == sign) & ~has_changed, state[0], inside)
            outside = np.where((signs != sign) & ~has_changed, state[0], outside)
            has_changed |= signs * sign < 0
        below, above = np.where(sign < 0, inside, outside), np.where(sign < 0, outside, inside)
        return _Brackets(lane[has_changed], below[has_changed], above[has_changed])


def _touches(u: Floats, g: Floats) -> _Brackets:
    """Scanned places at which g is exactly zero and keeps its sign. A long run of zeros is underflow, not a root."""
    is_zero = g == 0
    for end, near in ((0, slice(1, len(_NEAR_END) + 1)), (-1, slice(-len(_NEAR_END) - 1, -1))):
        is_zero[near] &= ~is_zero[end]
    place, lane = np.nonzero(is_zero)
    beyond = len(_NEAR_END) + 1
    left = g[np.where(place == 0, beyond, np.where(place == len(g) - 1, -beyond - 1, place - 1)), lane]
    right = np.where(place % (len(g) - 1) == 0, left, g[np.minimum(place + 1, len(g) - 1), lane])
    alone = np.sign(left) * np.sign(right) > 0
    return _Brackets(lane[alone], u[place[alone], lane[alone]], u[place[alone], lane[alone]])


class _Maximum(_Search):
    def _vanishing(self, body: Body) -> int:
        return derivative(body.graph, body.root, body.variable)

    def _suits(self, slope: Floats) -> Flags:
        return (slope < 0) & (slope > -np.inf)

    @cached_property
    def _height(self) -> Program:
        return Program(self.body.graph, [self.body.root], [self.body.variable, *self.body.parameters], quick=True)

    def _search(self, arguments: Floats, near: Floats, zooms: int = 0) -> tuple[Floats, Indices]:
        scanned = self._scanner.grid(arguments, _SHARES[None])
        u, g, f = scanned[0], scanned[1], np.where(np.isnan(scanned[-1]), -np.inf, scanned[-1])
        brackets, rises = _sign_changes(u, g)
        brackets = _Brackets(*_only(~rises, *brackets))
        places, is_smooth = self._refine(brackets, arguments)
        state = np.concatenate([places[None], arguments[2:, brackets.lane]])
        heights = self._height(state)[0]
        is_smooth &= self._suits(self._newton(state)[1])
        best = _best(brackets.lane, heights)
        lanes, top = np.arange(len(near)), f.argmax(axis=0)
        highest = f[top, lanes]
        rounding = np.where(np.isfinite(highest), 1e-12 * np.abs(highest), 0.0)
        best = best[heights[best] >= (highest - rounding)[brackets.lane[best]]]

        values = np.full(len(near), np.nan)
        reasons = np.where(highest == -np.inf, Reason.UNDEFINED, Reason.AT_EDGE)
        values[brackets.lane[best]] = np.where(is_smooth[best], places[best], np.nan)
        reasons[brackets.lane[best]] = np.where(is_smooth[best], Reason.NONE, Reason.CORNER)
        # A scanned place that stands above its neighbours and above every peak has a narrow peak beside it.
        before, after = np.maximum(top - 1, 0), np.minimum(top + 1, len(f) - 1)
        sides = f[before, lanes], f[after, lanes]
        hidden = (
            (reasons == Reason.AT_EDGE) & (np.minimum(*sides) > -np.inf) & (np.maximum(*sides) < highest - rounding)
        )
        if hidden.any() and zooms < _MOST_ZOOMS:
            narrower = np.concatenate([[u[before, lanes], u[after, lanes]], arguments[2:]])[:, hidden]
            values[hidden], inner = self._search(narrower, near[hidden], zooms + 1)
            reasons[hidden] = np.where(inner == Reason.NONE, Reason.NONE, Reason.CORNER)
        return values, reasons
