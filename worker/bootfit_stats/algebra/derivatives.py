"""Exact derivatives, added to the graph by the chain rule."""

import math
from collections.abc import Sequence

from bootfit.schema.formula import Name, Operation, parse
from bootfit_stats.algebra.graph import ONE, ZERO, Graph
from bootfit_stats.kernels.instructions import Op

# The derivative of each function f at u.
_RULES = {
    op: parse(rule, op.name).root
    for op, rule in {
        Op.EXP: "f",
        Op.EXPM1: "exp(u)",
        Op.LOG: "1 / u",
        Op.LOG1P: "1 / (1 + u)",
        Op.LOG10: f"{1 / math.log(10)!r} / u",
        Op.SQRT: "0.5 / f",
        Op.ABS: "sign(u)",
        Op.SIN: "cos(u)",
        Op.COS: "-sin(u)",
        Op.TAN: "1 + f^2",
        Op.ASIN: "1 / sqrt((1 - u) * (1 + u))",
        Op.ACOS: "-1 / sqrt((1 - u) * (1 + u))",
        Op.ATAN: "1 / (1 + u^2)",
        Op.SINH: "cosh(u)",
        Op.COSH: "sinh(u)",
        Op.TANH: "1 / cosh(u)^2",
        Op.ASINH: "1 / sqrt(u^2 + 1)",
        Op.ACOSH: "1 / sqrt((u - 1) * (u + 1))",
        Op.ATANH: "1 / ((1 - u) * (1 + u))",
        Op.ERF: f"{2 / math.sqrt(math.pi)!r} * exp(-u^2)",
        Op.ERFC: f"{-2 / math.sqrt(math.pi)!r} * exp(-u^2)",
    }.items()
}
STEPS = (Op.SIGN, Op.FLOOR, Op.LESS, Op.AT_MOST, Op.EQUAL, Op.NIL)  # flat wherever they have a slope


def derivative(graph: Graph, node: int, by: int, *, strict: bool = False) -> int:
    """The node for d(node)/d(input `by`).

    Zero times infinity is taken as zero, which is the limit in x^w or sqrt(a*x) at x = 0. With `strict` it is
    undefined, as it is in the formula itself: for derivatives that stand in for the formula's value. A strict
    derivative also depends on `by` wherever the node is not linear in it, even if it only moves a step.
    """
    if not graph.depends(node, by):
        return ZERO
    slopes = graph.slopes.setdefault((by, strict), {by: ONE})
    for part in graph.ancestry([node], lambda part: part not in slopes and graph.depends(part, by)):
        slopes[part] = _chain(graph, part, [slopes.get(operand, ZERO) for operand in graph.operands(part)], strict)
        if strict and (steps := [one for one in _stepping_operands(graph, part, by) if graph.depends(one, by)]):
            slopes[part] = graph.total([slopes[part], *(graph.apply(Op.NIL, one) for one in steps)])
    return slopes[node]


def gradient(graph: Graph, node: int) -> dict[int, int]:
    """The derivatives of a node by each input that it depends on, from one sweep backwards."""
    shares: dict[int, list[int]] = {node: [ONE]}
    slopes = {}
    for part in reversed(graph.ancestry([node], lambda part: bool(graph.masks[part]))):
        weight, operands = graph.total(shares.pop(part, ())), graph.operands(part)
        if not operands:
            slopes[part] = weight
        for index, operand in enumerate(operands if weight != ZERO else ()):
            if graph.masks[operand]:
                moves = [weight if other == index else ZERO for other in range(len(operands))]
                shares.setdefault(operand, []).append(_chain(graph, part, moves, strict=False))
    return slopes


def _stepping_operands(graph: Graph, node: int, by: int) -> Sequence[int]:
    """The operands that may change a node although its derivative by them is zero."""
    op, a, b = graph.entries[node]
    if op == Op.CALL:
        function, arguments = graph.calls[node]
        moved = [(index, one) for index, one in enumerate(arguments) if graph.depends(one, by)]
        return [one for index, one in moved if function.partial(graph, node, arguments, index) == ZERO]
    if op == Op.WHEN:
        return (a,)
    return (a, b) if op in STEPS else ()


def _chain(graph: Graph, node: int, moves: Sequence[int], strict: bool) -> int:
    """How a node moves when its operands do."""
    op, a, b = graph.entries[node]
    apply = graph.apply

    def times(left: int, right: int) -> int:
        return apply(Op.MUL if strict else Op.CHAIN, left, right)

    if op in STEPS or not any(moves):
        return ZERO
    if op == Op.CALL:
        function, arguments = graph.calls[node]
        moved = [(index, move) for index, move in enumerate(moves) if move != ZERO]
        return graph.total(times(function.partial(graph, node, arguments, index), move) for index, move in moved)
    da, db = moves
    match op:
        case Op.ADD | Op.SUB | Op.NEG:
            return apply(op, da, db)
        case Op.MUL | Op.CHAIN:
            return apply(Op.ADD, times(da, b), times(a, db))
        case Op.DIV:
            numerator = apply(Op.SUB, da, times(node, db))
            return apply(Op.DIV, numerator, b) if strict else times(numerator, apply(Op.DIV, ONE, b))
        case Op.POW:
            by_base = times(b, apply(Op.POW, a, apply(Op.SUB, b, ONE)))
            return apply(Op.ADD, times(by_base, da), times(times(node, apply(Op.LOG, a)), db))
        case Op.WHEN:
            return apply(Op.WHEN, a, db)
        case Op.MIN | Op.MAX:
            return da if da == db else graph.choose(apply(Op.EQUAL, node, a), da, db)
        case Op.ATAN2:
            squared = apply(Op.ADD, apply(Op.MUL, a, a), apply(Op.MUL, b, b))
            return times(apply(Op.SUB, times(b, da), times(a, db)), apply(Op.DIV, ONE, squared))

    def resolve(name: Name | Operation) -> int:
        return node if name == Name("f") else a

    return times(graph.add(_RULES[op], resolve), da)
