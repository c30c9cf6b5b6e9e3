"""Adaptive Gauss-Legendre quadrature of one integrand, for many sets of its parameters at once.

The range is mapped to 0 < t < 1 by 3t^2 - 2t^3, which makes a square root at either end smooth; a wide range is
first compressed by asinh. Panels are halved until their errors are small. At any other singular end, the changes
that halving brings fall geometrically, and their sum is extrapolated (Aitken's method, as in QUADPACK's QAGS).
"""

import numpy as np

from bootfit.schema.formula import Name, Operation, parse
from bootfit_stats.algebra.bodies import Body
from bootfit_stats.algebra.derivatives import derivative
from bootfit_stats.algebra.failures import Reason
from bootfit_stats.algebra.graph import ZERO, Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.kernels.instructions import Op
from bootfit_stats.kernels.panels import PLACES, RULES, judge_panels

_TOLERANCE = 1e-11  # for a panel's error, relative to the whole integral of the modulus
_LAST_RESORT = 1e-7  # for the sum of the errors, where rounding in the integrand keeps the above out of reach
_MOST_ROUNDS, _MOST_PANELS = 50, 400
_UNDERFLOW = 1e-300  # an error that is small enough for any integral
_BLIND_WIDTHS = 1e-6, 0.3  # while only zeros have been seen, panels are cut down to these, at the ends and inside
_FIRST_CUT = 0.4721  # off the middle, where an integrand may well be 0/0
_WIDE = 4.0  # the span of asinh(u) from which a range is compressed
_FARTHEST = 1e100  # stands for infinity
_LANES_AT_ONCE, _PANELS_AT_ONCE = 1024, 1024
_MOST_LANDMARKS = 6
_HAVE_DOMAINS = (Op.SQRT, Op.POW, Op.LOG, Op.LOG1P, Op.LOG10, Op.ASIN, Op.ACOS, Op.ACOSH, Op.ATANH, Op.CALL)

# From a share of a panel to u, working from the nearer end; `first` and `last` are the ends after compression,
# which is to asinh(u / unit) unless `unit` is zero.
_MAP = {
    "t": "start + (end - start) * share",
    "near": "min(t, 1 - t)",
    "part": "(last - first) * near^2 * (3 - 2*near)",
    "s": "if(t < 0.5, first + part, last - part)",
    "u": "if(near <= 0, if(t < 0.5, low, high), if(unit > 0, unit * sinh(s), s))",
    "stretch": "6 * (last - first) * t * (1 - t) * if(unit > 0, unit * cosh(s), 1)",
}
_PARSED_MAP = {name: parse(text, name).root for name, text in _MAP.items()}
_RANGE = ("first", "last", "unit", "low", "high")

# The rows of a table of panels.
_START, _END, _VALUE, _MODULUS, _ERROR, _FINITE, _CHANGE, _REMAINDER, _ADDED = range(9)


def linear_zero(graph: Graph, node: int, variable: int) -> tuple[int, int] | None:
    """If a node is a straight line in the variable: where it is zero, and its slope."""
    plain = (Op.LANE, Op.ADD, Op.SUB, Op.NEG, Op.MUL, Op.CHAIN, Op.DIV)
    if any(
        graph.entries[part].op not in plain for part in graph.ancestry([node], lambda one: graph.depends(one, variable))
    ):
        return None
    slope = derivative(graph, node, variable, strict=True)
    if slope == ZERO or graph.depends(slope, variable):
        return None
    return graph.apply(Op.DIV, graph.apply(Op.NEG, graph.copy(graph, node, {variable: ZERO})), slope), slope


def _with_compression(arguments: Floats) -> Floats:
    """The rows of `_RANGE`, and then the parameters."""
    ends = np.where(np.isinf(arguments[:2]), _FARTHEST * np.sign(arguments[:2]), arguments[:2])
    unit = np.where(ends == 0, 1.0, np.abs(ends).clip(1 / _FARTHEST, 1.0)).min(axis=0)
    compressed = np.arcsinh(ends / unit)
    is_wide = np.abs(compressed[1] - compressed[0]) > _WIDE
    return np.concatenate([np.where(is_wide, compressed, ends), [unit * is_wide], arguments])


class Quadrature:
    def __init__(self, body: Body) -> None:
        graph = body.graph
        parts = graph.ancestry([body.root], lambda part: graph.depends(part, body.variable))
        # A peak or an edge is usually where some u - u0 vanishes, so the first panels meet there.
        sums = (part for part in parts if graph.entries[part].op in (Op.ADD, Op.SUB))
        lines = dict.fromkeys(line[0] for part in sums if (line := linear_zero(graph, part, body.variable)))
        self._landmarks = Program(graph, [ZERO, *list(lines)[:_MOST_LANDMARKS]], body.parameters)

        nodes = {name: graph.input(name) for name in ("start", "end", "share", *_RANGE)}

        def resolve(name: Name | Operation) -> int:
            assert isinstance(name, Name)
            return nodes[name.name]

        for name, tree in _PARSED_MAP.items():
            nodes[name] = graph.add(tree, resolve)
        outside = graph.total(graph.apply(Op.NIL, part) for part in parts if graph.entries[part].op in _HAVE_DOMAINS)
        value, outside = (graph.copy(graph, node, {body.variable: nodes["u"]}) for node in (body.root, outside))
        outputs = [graph.apply(Op.MUL, value, nodes["stretch"]), *([outside] if outside != ZERO else [])]
        lanes = [nodes[name] for name in ("start", "end", *_RANGE)]
        self._sampler = Program(graph, outputs, [*lanes, *body.parameters], [nodes["share"]], quick=True)
        self.cost = 12 * len(PLACES) * (self._sampler.cost + 3)

    def __call__(self, arguments: Floats) -> tuple[Floats, Indices]:
        """From the two ends and the parameters, to the integrals and a `Reason` for each."""
        low, high = arguments[:2]
        values, reasons = np.where(low == high, 0.0, np.nan), np.zeros(len(low), dtype=np.intp)
        wanted = np.flatnonzero((low < high) | (low > high))
        for first in range(0, len(wanted), _LANES_AT_ONCE):
            lanes = wanted[first : first + _LANES_AT_ONCE]
            values[lanes], reasons[lanes] = self._integrate(arguments[:, lanes])
        reasons[np.isnan(arguments).any(axis=0)] = Reason.NONE
        return values, reasons

    def _integrate(self, arguments: Floats) -> tuple[Floats, Indices]:
        count = arguments.shape[1]
        is_endless, ranges = np.isinf(arguments[:2]), _with_compression(arguments)
        lane, starts, ends = self._first_panels(ranges)
        is_undefined = np.zeros(count, dtype=np.bool_)
        panels = self._panels(lane, starts, ends, ranges, is_undefined)
        values, least_error = np.full(count, np.nan), np.full(count, _LAST_RESORT)
        for _ in range(_MOST_ROUNDS):
            is_first, is_last, width = panels[_START] == 0, panels[_END] == 1, panels[_END] - panels[_START]
            # What lies beyond 1e100 is left out, so the last stretch before it must hold nothing.
            left_out = panels[_MODULUS] * ((is_first & is_endless[0, lane]) | (is_last & is_endless[1, lane]))
            errors = panels[_ERROR] + left_out
            rows = panels[_VALUE] + panels[_ADDED], panels[_MODULUS], errors, panels[_FINITE], None
            total, scale, error, finite, sizes = (np.bincount(lane, row, count) for row in rows)
            allowed, is_blind = (_TOLERANCE * scale + _UNDERFLOW)[lane], (scale == 0)[lane]
            is_poor = ~(errors <= allowed) | (is_blind & (width > np.where(is_first | is_last, *_BLIND_WIDTHS)))
            is_diverging = np.bincount(lane, (left_out > allowed) & (width < 0.05), count) > 0
            is_done = np.bincount(lane, is_poor, count) == 0
            is_better = (finite > 0) & (is_done | (error < least_error * scale))
            values[is_better], least_error[is_better] = total[is_better], (error / scale)[is_better]
            is_undefined |= is_done & (finite == 0) & (sizes > 0)
            goes_on = (~(is_done | is_undefined | is_diverging) & (sizes < _MOST_PANELS))[lane]
            kept, halved = goes_on & ~is_poor, goes_on & is_poor
            if not halved.any():
                break
            shares = 0.5 + 0.48 * (is_blind & (width < 0.3)) * (1.0 * is_last - is_first)
            halves = self._halves(lane[halved], panels[:, halved], shares[halved], ranges, is_undefined)
            lane = np.concatenate([lane[kept], lane[halved], lane[halved]])
            panels = np.concatenate([panels[:, kept], halves], axis=1)
        values[is_undefined] = np.nan
        return values, np.where(is_undefined, Reason.UNDEFINED, np.isnan(values) * Reason.NOT_CONVERGED)

    def _first_panels(self, ranges: Floats) -> tuple[Indices, Floats, Floats]:
        first, last, unit = ranges[:3]
        marks = self._landmarks(ranges[len(_RANGE) :])
        shares = (np.where(unit > 0, np.arcsinh(marks / unit), marks) - first) / (last - first)
        cuts = 0.5 - np.sin(np.arcsin(1 - 2 * shares) / 3) + 1e-10  # not quite there, where it may be 0/0
        cuts = np.where((shares > 1e-9) & (shares < 1 - 1e-9), cuts, 1.0)
        edges = np.sort(np.concatenate([np.outer([0, _FIRST_CUT, 1], np.ones(len(first))), cuts]), axis=0)
        place, lane = np.nonzero(edges[1:] > edges[:-1])
        return lane, edges[place, lane], edges[place + 1, lane]

    def _panels(self, lane: Indices, starts: Floats, ends: Floats, ranges: Floats, is_undefined: Flags) -> Floats:
        """A table of these panels. It marks the lanes in which the integrand leaves a function's domain."""
        panels = np.zeros((_ADDED + 1, len(lane)))
        panels[_START], panels[_END] = starts, ends
        for first in range(0, len(lane), _PANELS_AT_ONCE):
            part = slice(first, first + _PANELS_AT_ONCE)
            samples, *outside = self._sampler.grid(
                np.concatenate([panels[:2, part], ranges[:, lane[part]]]), PLACES[None]
            )
            panels[_VALUE:_CHANGE, part] = judge_panels(samples, starts[part], ends[part], RULES, PLACES[1])
            for marks in outside:
                is_undefined[lane[part][(np.isnan(marks[1:-1]) & np.isnan(samples[1:-1])).any(axis=0)]] = True
            is_singular = np.isnan(np.where(starts[part] == 0, samples[0], np.where(ends[part] == 1, samples[-1], 0.0)))
            panels[_CHANGE:_ADDED, part] = np.where(is_singular, np.inf, np.nan)
        return panels

    def _halves(self, lane: Indices, parents: Floats, shares: Floats, ranges: Floats, is_undefined: Flags) -> Floats:
        """The left halves, and then the right ones. Only a panel at a singular end has a `_CHANGE`."""
        middles = parents[_START] + shares * (parents[_END] - parents[_START])
        starts, ends = np.concatenate([parents[_START], middles]), np.concatenate([middles, parents[_END]])
        halves = self._panels(np.tile(lane, 2), starts, ends, ranges, is_undefined)
        half = np.flatnonzero(~np.isnan(halves[_CHANGE]))
        if len(half):
            parent = half % len(lane)
            change = halves[_VALUE, parent] + halves[_VALUE, parent + len(lane)] - parents[_VALUE, parent]
            ratio = change / parents[_CHANGE, parent]
            remainder = np.where((ratio > 0) & (ratio < 0.995), change * ratio / (1 - ratio), np.inf)
            error = np.abs(change + remainder - parents[_REMAINDER, parent])
            helps = error < np.maximum(halves[_ERROR, half], np.abs(remainder))
            halves[_CHANGE, half], halves[_REMAINDER, half] = change, remainder
            halves[_ERROR, half[helps]], halves[_ADDED, half[helps]] = error[helps], remainder[helps]
        return halves
