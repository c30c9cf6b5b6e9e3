"""Exact derivatives, added to the graph by the chain rule."""

import math

from bootfit.schema.formula import Name, Operation, parse
from bootfit_stats.algebra.graph import ONE, ZERO, Graph
from bootfit_stats.kernels.tape import Op

# The derivative of each function f at u.
_RULES = {
    op: parse(rule, op.name).root
    for op, rule in {
        Op.EXP: "f",
        Op.LOG: "1 / u",
        Op.LOG10: f"{1 / math.log(10)!r} / u",
        Op.SQRT: "0.5 / f",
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


def derivative(graph: Graph, node: int, by: int, *, strict: bool = False) -> int:
    """The node for d(node)/d(input `by`).

    Zero times infinity is taken as zero, which is the limit in x^w or sqrt(a*x) at x = 0. With `strict` it is
    undefined, as it is in the formula itself: for derivatives that stand in for the formula's value.
    """
    if by not in graph.inputs_of(node):
        return ZERO
    slopes = {by: ONE}
    for part in graph.ancestry([node]):
        if part != by and by in graph.inputs_of(part):
            _, a, b = graph.entries[part]
            slopes[part] = _chain(graph, part, slopes.get(a, ZERO), slopes.get(b, ZERO), strict)
    return slopes[node]


def _chain(graph: Graph, node: int, da: int, db: int, strict: bool) -> int:
    op, a, b = graph.entries[node]
    apply = graph.apply

    def times(left: int, right: int) -> int:
        return apply(Op.MUL if strict else Op.CHAIN, left, right)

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
        case Op.ABS:
            return times(apply(Op.SIGN, a), da)
        case Op.SIGN:
            return ZERO

    def resolve(name: Name | Operation) -> int:
        return node if name == Name("f") else a

    return times(graph.add(_RULES[op], resolve), da)
