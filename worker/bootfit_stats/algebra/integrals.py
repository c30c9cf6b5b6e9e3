"""integral() in a graph. Its derivatives are integrals again, by Leibniz's rule."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from bootfit.schema.refusal import Refused
from bootfit_stats.algebra.bodies import Body
from bootfit_stats.algebra.derivatives import derivative
from bootfit_stats.algebra.failures import Fallible
from bootfit_stats.algebra.graph import ONE, ZERO, Graph
from bootfit_stats.algebra.quadrature import Quadrature, linear_zero
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.kernels.instructions import Op

_MOST_CUTS = 4  # each doubles the number of pieces
_JUMPS = (Op.LESS, Op.AT_MOST, Op.SIGN, Op.FLOOR)
_SINGULAR = (Op.SQRT, Op.POW, Op.LOG)


def integral(graph: Graph, function: int, variable: int, low: int, high: int, cuts: int = _MOST_CUTS) -> int:
    function = _without_cancellation(graph, function, variable)
    for part in _parts(graph, function, variable, (Op.LESS, Op.AT_MOST, Op.SIGN)) if cuts else ():
        if linear_zero(graph, graph.apply(Op.SUB, *graph.operands(part)), variable):
            return _in_two_pieces(graph, function, variable, (low, high), part, cuts - 1)
    shared = _moving_singularities(graph, function, variable, (low, high))
    if shared:
        # At a singular end, both of Leibniz's terms are infinite. With u = low + (high - low) s, the ends stay put.
        width = graph.apply(Op.SUB, high, low)
        u = graph.apply(Op.ADD, low, graph.apply(Op.MUL, width, variable))
        function = graph.apply(Op.MUL, width, graph.copy(graph, function, {variable: u}))
        function = graph.apply(Op.WHEN, graph.operate("!=", width, ZERO), function)
        low, high = ZERO, ONE
    body = Body(graph, function, variable, shared)
    return _call(graph, _Integral(body, is_whole=bool(shared)), [low, high, *body.arguments])


def _call(graph: Graph, function: "_Integral", arguments: Sequence[int]) -> int:
    return ZERO if function.body.root == ZERO else graph.call(function, arguments)


@dataclass(frozen=True)
class _Integral(Fallible):
    """Its arguments are the two ends, and then the body's. One that `is_whole` must not have parts lifted out."""

    body: Body
    is_whole: bool = False
    is_derivative: bool = False
    name = "integral"

    @property
    def cost(self) -> float:  # type: ignore[override]
        return self._quadrature.cost

    @cached_property
    def _quadrature(self) -> Quadrature:
        return Quadrature(self.body.duplicate())

    def attempt(self, arguments: Floats, start: Floats | None) -> tuple[Floats, Indices]:
        return self._quadrature(arguments)

    def partial(self, graph: Graph, node: int, arguments: Sequence[int], index: int) -> int:
        body, inner = self.body, self.body.graph
        if index < 2:
            value = body.inline(graph, body.root, arguments[index], arguments[2:])
            value = graph.apply(Op.WHEN, graph.apply(Op.EQUAL, value, value), value)  # inf/inf, far out in a tail
            return value if index else graph.apply(Op.NEG, value)
        by = body.parameters[index - 2]
        jumps = () if self.is_derivative else _parts(inner, body.root, body.variable, _JUMPS)
        if any(inner.depends(jump, by) for jump in jumps):
            raise Refused(
                "integral() has a jump whose place depends on a fitted or uncertain value, and cannot find that "
                "place; write one integral() for each side of it, with solve() for the end if need be"
            )
        kept = body.parameters if self.is_whole else ()
        slope = Body(inner, derivative(inner, body.root, by), body.variable, kept)
        lifted = [body.inline(graph, part, ZERO, arguments[2:]) for part in slope.arguments]
        return _call(graph, _Integral(slope, self.is_whole, is_derivative=True), [*arguments[:2], *lifted])


def _parts(graph: Graph, function: int, variable: int, ops: Sequence[Op]) -> Iterator[int]:
    """The operations of these kinds that hold the variable."""
    parts = graph.ancestry([function], lambda part: graph.depends(part, variable))
    return (part for part in parts if graph.entries[part].op in ops)


def _in_two_pieces(graph: Graph, function: int, variable: int, ends: tuple[int, int], jump: int, cuts: int) -> int:
    """Cut where a comparison changes, so that Leibniz's rule sees the jump move."""
    apply, (low, high) = graph.apply, ends
    line = linear_zero(graph, apply(Op.SUB, *graph.operands(jump)), variable)
    assert line
    place, slope = line
    cut = apply(Op.MIN, apply(Op.MAX, place, apply(Op.MIN, low, high)), apply(Op.MAX, low, high))
    is_negative_first = apply(Op.EQUAL, apply(Op.AT_MOST, ZERO, slope), apply(Op.AT_MOST, low, high))
    pieces = []
    for is_negative, start, end in ((is_negative_first, low, cut), (apply(Op.SUB, ONE, is_negative_first), cut, high)):
        is_sign = graph.entries[jump].op == Op.SIGN
        value = graph.choose(is_negative, graph.constant(-1.0), ONE) if is_sign else is_negative
        pieces.append(integral(graph, graph.copy(graph, function, {jump: value}), variable, start, end, cuts))
    return graph.total(pieces)


def _moving_singularities(graph: Graph, function: int, variable: int, ends: tuple[int, int]) -> list[int]:
    """The inputs that move both an end and a root, a power or a logarithm, as `a` does in 1/sqrt(a^2 - u^2)."""
    if any(math.isinf(graph.constants.get(part, 0.0)) for part in graph.ancestry(ends)):
        return []
    parts = [graph.entries[part].a for part in _parts(graph, function, variable, _SINGULAR)]
    parts = [part for part in parts if graph.depends(part, variable)]
    moving = {one for end in ends for one in graph.inputs_of(end)}
    return sorted(one for one in moving if any(graph.depends(part, one) for part in parts))


def _without_cancellation(graph: Graph, function: int, variable: int) -> int:
    """exp(u) - 1 and its like, in forms that keep their digits near u = 0, where an integrand is often 0/0."""
    apply = graph.apply
    replacements: dict[int, int] = {}
    for part in _parts(graph, function, variable, (Op.SUB,)):
        _, a, b = graph.entries[part]
        op, u, _ = graph.entries[a if b == ONE else b]
        if ONE not in (a, b) or op not in (Op.EXP, Op.COS, Op.COSH):
            continue
        if op == Op.EXP:
            less_one = apply(Op.EXPM1, u)
        else:
            half = apply(Op.SIN if op == Op.COS else Op.SINH, apply(Op.MUL, u, graph.constant(0.5)))
            less_one = apply(Op.MUL, apply(Op.MUL, half, half), graph.constant(-2.0 if op == Op.COS else 2.0))
        replacements[part] = less_one if b == ONE else apply(Op.NEG, less_one)
    return graph.copy(graph, function, replacements) if replacements else function
