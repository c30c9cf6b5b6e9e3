"""Expressions as numbered nodes. Equal subexpressions share a node, and operands come before their uses."""

from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

from bootfit.schema.formula import AVERAGES, Name, Node, Number, Operation, Text
from bootfit_stats.kernels.tape import Op
from bootfit_stats.stopping import stop_if_unwanted

ZERO, ONE = 0, 1  # every graph begins with these two constants

_LARGEST_UNROLLED_POWER = 32
_ARITHMETIC = {"+": Op.ADD, "-": Op.SUB, "*": Op.MUL, "/": Op.DIV, "^": Op.POW, "and": Op.MUL}
_COMPARISONS = {"<": Op.LESS, "<=": Op.AT_MOST, "==": Op.EQUAL}
_FOLDED: dict[Op, Callable[[float, float], float]] = {
    Op.ADD: lambda a, b: a + b,
    Op.SUB: lambda a, b: a - b,
    Op.MUL: lambda a, b: a * b,
    Op.CHAIN: lambda a, b: a * b,
    Op.DIV: lambda a, b: a / b,
    Op.NEG: lambda a, _: -a,
}

# Gives the node for what a formula does not spell out: a name, an average, or a comparison with a label.
Resolver = Callable[[Name | Operation], int]


class Entry(NamedTuple):
    """An input has the operation LANE; a program decides how it is fed."""

    op: Op
    a: int = ZERO
    b: int = ZERO


class Graph:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.constants: dict[int, float] = {}
        self._inputs_of: list[frozenset[int]] = []
        self._known: dict[Hashable, int] = {}
        self.constant(0.0)
        self.constant(1.0)

    def constant(self, value: float) -> int:
        node = self._node(("constant", value), Entry(Op.CONSTANT))
        self.constants.setdefault(node, value)
        return node

    def input(self, key: Hashable) -> int:
        node = self._node(("input", key), Entry(Op.LANE))
        self._inputs_of[node] = frozenset({node})
        return node

    def inputs_of(self, node: int) -> frozenset[int]:
        return self._inputs_of[node]

    def apply(self, op: Op, a: int, b: int = ZERO) -> int:
        stop_if_unwanted()
        simpler = self._simplified(op, a, b)
        return self._node(Entry(op, a, b), Entry(op, a, b)) if simpler is None else simpler

    def total(self, nodes: Iterable[int]) -> int:
        result = ZERO
        for node in nodes:
            result = self.apply(Op.ADD, result, node)
        return result

    def ancestry(self, nodes: Iterable[int]) -> list[int]:
        """These nodes and all that they are made of, in an order fit for evaluation."""
        found = set(nodes)
        stack = list(found)
        while stack:
            _, *operands = self.entries[stack.pop()]
            stack.extend(fresh := set(operands) - found)
            found |= fresh
        return sorted(found)

    def add(self, node: Node, resolve: Resolver) -> int:
        """Add a parsed formula. A condition becomes 1 where it holds and 0 elsewhere."""
        if isinstance(node, Number):
            return self.constant(node.value)
        assert isinstance(node, Name | Operation), "the parser lets a label stand only in a comparison"
        if isinstance(node, Name) or node.operator in AVERAGES or Text in map(type, node.operands):
            return resolve(node)
        operands = [self.add(operand, resolve) for operand in node.operands]
        return self.operate(node.operator, operands[0], operands[1] if len(operands) > 1 else ZERO)

    def operate(self, operator: str, a: int, b: int) -> int:
        match operator:
            case ">" | ">=":
                return self.operate(operator.replace(">", "<"), b, a)
            case "!=":
                return self.operate("not", self.operate("==", a, b), ZERO)
            case "not":
                return self.apply(Op.SUB, ONE, a)
            case "or":
                return self.apply(Op.SIGN, self.apply(Op.ADD, a, b))
        op = _ARITHMETIC.get(operator) or _COMPARISONS.get(operator) or Op[operator.upper()]
        return self.apply(op, a, b)

    def _node(self, key: Hashable, entry: Entry) -> int:
        if key not in self._known:
            self._known[key] = len(self.entries)
            is_leaf = entry.op in (Op.CONSTANT, Op.LANE)
            self._inputs_of.append(frozenset() if is_leaf else self._inputs_of[entry.a] | self._inputs_of[entry.b])
            self.entries.append(entry)
        return self._known[key]

    def _simplified(self, op: Op, a: int, b: int) -> int | None:
        if op in _FOLDED and a in self.constants and b in self.constants and (op, b) != (Op.DIV, ZERO):
            return self.constant(_FOLDED[op](self.constants[a], self.constants[b]))
        if op in (Op.MUL, Op.CHAIN):
            return ZERO if ZERO in (a, b) else a if b == ONE else b if a == ONE else None
        if op == Op.ADD:
            return a if b == ZERO else b if a == ZERO else None
        if op == Op.SUB:
            return a if b == ZERO else self.apply(Op.NEG, b) if a == ZERO else None
        if op == Op.DIV:
            return a if b == ONE or (a == ZERO and b != ZERO) else None
        if op == Op.POW and b in self.constants:
            return self._power(a, self.constants[b])
        return None

    def _power(self, base: int, exponent: float) -> int | None:
        if exponent == 0.5:
            return self.apply(Op.SQRT, base)
        if not exponent.is_integer() or abs(exponent) > _LARGEST_UNROLLED_POWER:
            return None
        result = ONE
        for bit in f"{int(abs(exponent)):b}":
            result = self.apply(Op.MUL, result, result)
            if bit == "1":
                result = self.apply(Op.MUL, result, base)
        return self.apply(Op.DIV, ONE, result) if exponent < 0 else result
