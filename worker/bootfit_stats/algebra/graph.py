"""Expressions as numbered nodes. Equal subexpressions share a node, and operands come before their uses."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from collections.abc import Set as AbstractSet
from typing import Any, NamedTuple

from bootfit.schema.formula import Bound, Call, Name, Node, Operation, OtherRow
from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.instructions import Op
from bootfit_stats.stopping import stop_if_unwanted

ZERO, ONE = 0, 1  # every graph begins with these two constants

_LARGEST_UNROLLED_POWER = 32
_LONGEST_PLAIN_SUM = 8
_SYMBOLS = {"+": Op.ADD, "-": Op.SUB, "*": Op.MUL, "/": Op.DIV, "^": Op.POW, "and": Op.MUL}
_SYMBOLS |= {"<": Op.LESS, "<=": Op.AT_MOST, "==": Op.EQUAL}
_FOLDED: dict[Op, Callable[[float, float], float]] = {
    Op.ADD: lambda a, b: a + b,
    Op.SUB: lambda a, b: a - b,
    Op.MUL: lambda a, b: a * b,
    Op.CHAIN: lambda a, b: a * b if a and b else 0.0,
    Op.DIV: lambda a, b: a / b,
    Op.NEG: lambda a, _: -a,
    Op.LESS: lambda a, b: float(a < b),
    Op.AT_MOST: lambda a, b: float(a <= b),
    Op.EQUAL: lambda a, b: float(a == b),
    Op.NIL: lambda a, b: 0.0 if a == a and b == b else float("nan"),
}

# Gives the node for what a formula does not spell out: a name, an average, a sum, or a comparison with a label.
Resolver = Callable[[Name | Operation], int]
# Gives the node for another row's quantity, or for a curve or smooth() at these nodes.
Referrer = Callable[[OtherRow | Call | Operation, list[int]], int]


class Function(ABC):
    """A function that is computed outside the tape. Calls of equal functions are made together."""

    cost: float = 50.0  # nanoseconds for a lane, roughly

    @abstractmethod
    def __call__(self, arguments: Floats) -> Floats:
        """From [argument, lane] to [lane]. A lane's bits must not depend on the other lanes."""

    @abstractmethod
    def partial(self, graph: "Graph", node: int, arguments: Sequence[int], index: int) -> int:
        """The node for the derivative of `node`, a call of this function, by one of its arguments."""


class Entry(NamedTuple):
    """An input has the operation LANE; a program decides how it is fed. A CALL has the rest in `Graph.calls`."""

    op: Op
    a: int = ZERO
    b: int = ZERO


def set_bits(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


class Inputs(AbstractSet[int]):
    """The inputs that a node depends on, as a bit for each input of the graph."""

    def __init__(self, graph: "Graph", mask: int) -> None:
        self._graph = graph
        self._mask = mask

    def __contains__(self, node: Any) -> bool:
        graph = self._graph
        return graph.entries[node].op == Op.LANE and bool(graph.masks[node] & self._mask)

    def __iter__(self) -> Iterator[int]:
        return (self._graph.inputs[bit] for bit in set_bits(self._mask))

    def __len__(self) -> int:
        return self._mask.bit_count()

    @classmethod
    def _from_iterable(cls, nodes: Iterable[Any]) -> frozenset[Any]:
        return frozenset(nodes)


class Graph:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.constants: dict[int, float] = {}
        self.inputs: list[int] = []
        self.masks: list[int] = []  # for each node, a bit for each of `inputs` that it depends on
        self.calls: dict[int, tuple[Function, tuple[int, ...]]] = {}
        self.sources: dict[int, Operation] = {}  # the solve() or the like that a call stands for
        self.slopes: dict[tuple[int, bool], dict[int, int]] = {}  # the derivatives that have been taken
        self.inlined: dict[Hashable, dict[int, int]] = {}  # the copies that have been made of each body's nodes
        self.scope: list[tuple[Bound, int]] = []  # the variables of the calls that `add` is inside
        self._known: dict[Hashable, int] = {}
        self._functions: dict[Function, Function] = {}
        self.constant(0.0)
        self.constant(1.0)

    def constant(self, value: float) -> int:
        node = self._node(("constant", value), Entry(Op.CONSTANT), ())
        self.constants.setdefault(node, float(value))
        return node

    def input(self, key: Hashable) -> int:
        node = self._node(("input", key), Entry(Op.LANE), ())
        if not self.masks[node]:
            self.masks[node] = 1 << len(self.inputs)
            self.inputs.append(node)
        return node

    def inputs_of(self, node: int) -> Inputs:
        return Inputs(self, self.masks[node])

    def depends(self, node: int, on: int) -> bool:
        return bool(self.masks[node] & self.masks[on])

    def operands(self, node: int) -> tuple[int, ...]:
        op, a, b = self.entries[node]
        return (a, b) if op > Op.CALL else self.calls[node][1] if op == Op.CALL else ()

    def apply(self, op: Op, a: int, b: int = ZERO) -> int:
        stop_if_unwanted()
        if (simpler := self._simplified(op, a, b)) is not None:
            return simpler
        entry = Entry(op, a, b)
        return self._node(entry, entry, (a, b))

    def call(self, function: Function, arguments: Sequence[int]) -> int:
        call = self._functions.setdefault(function, function), tuple(arguments)
        node = self._node(call, Entry(Op.CALL), call[1])
        self.calls[node] = call
        return node

    def choose(self, condition: int, a: int, b: int) -> int:
        """`a` where the condition is 1 and `b` where it is 0, whatever the other may be there."""
        otherwise = self.apply(Op.SUB, ONE, condition)
        return self.apply(Op.ADD, self.apply(Op.WHEN, condition, a), self.apply(Op.WHEN, otherwise, b))

    def total(self, nodes: Iterable[int]) -> int:
        """Long sums are taken in halves, so that a derivative by one term has few steps."""
        terms = [node for node in nodes if node != ZERO]
        if len(terms) > _LONGEST_PLAIN_SUM:
            terms = [self.total(terms[: len(terms) // 2]), self.total(terms[len(terms) // 2 :])]
        result = ZERO
        for term in terms:
            result = self.apply(Op.ADD, result, term)
        return result

    def ancestry(self, nodes: Iterable[int], keep: Callable[[int], bool] | None = None) -> list[int]:
        """These nodes and all that they are made of, in an order fit for evaluation; or those to `keep` of them."""
        found = set()
        stack = list(nodes)
        while stack:
            node = stack.pop()
            if node not in found and (keep is None or keep(node)):
                found.add(node)
                stack.extend(self.operands(node))
        return sorted(found)

    def copy(self, source: "Graph", node: int, replacements: Mapping[int, int]) -> int:
        """A node of another graph or of this one, with some of its parts replaced. Only its own inputs may remain."""
        return self.copy_more(source, node, dict(replacements))

    def copy_more(self, source: "Graph", node: int, copies: dict[int, int]) -> int:
        """As `copy`, and adds to `copies`, so that what several nodes share is gone through once."""
        for part in source.ancestry([node], lambda part: part not in copies):
            op, operands = source.entries[part].op, [copies[operand] for operand in source.operands(part)]
            if op == Op.CONSTANT:
                copies[part] = self.constant(source.constants[part])
            elif op == Op.LANE:
                assert source is self, "an input of another graph means nothing here"
                copies[part] = part
            else:
                copies[part] = (
                    self.call(source.calls[part][0], operands) if op == Op.CALL else self.apply(op, *operands)
                )
        return copies[node]

    def add(self, node: Node, resolve: Resolver, refer: Referrer | None = None) -> int:
        """Add a parsed formula. A condition becomes 1 where it holds and 0 elsewhere."""
        from bootfit_stats.algebra.translation import Translation  # which builds on all of this package

        return Translation(self, resolve, refer).node(node)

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
        return self.apply(_SYMBOLS.get(operator) or Op[operator.upper()], a, b)

    def _node(self, key: Hashable, entry: Entry, operands: tuple[int, ...]) -> int:
        node = self._known.setdefault(key, len(self.entries))
        if node == len(self.entries):
            mask = 0
            for operand in operands:
                other = self.masks[operand]
                joined = mask | other
                mask = other if joined == other else mask if joined == mask else joined  # long masks are shared
            self.masks.append(mask)
            self.entries.append(entry)
        return node

    def _simplified(self, op: Op, a: int, b: int) -> int | None:
        if a in self.constants and b in self.constants and op in _FOLDED and (op, b) != (Op.DIV, ZERO):
            return self.constant(_FOLDED[op](self.constants[a], self.constants[b]))
        if op in (Op.MUL, Op.CHAIN, Op.WHEN):
            return ZERO if ZERO in (a, b) else a if b == ONE else b if a == ONE else None
        if op == Op.ADD:
            return a if b == ZERO else b if a == ZERO else None
        if op == Op.SUB:
            return a if b == ZERO else self.apply(Op.NEG, b) if a == ZERO else None
        if op == Op.DIV and self.entries[b].op == Op.POW:  # a division costs more than a sign, in its slopes too
            _, base, exponent = self.entries[b]
            return self.apply(Op.MUL, a, self.apply(Op.POW, base, self.apply(Op.NEG, exponent)))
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
