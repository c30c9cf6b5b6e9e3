"""The nodes of a parsed formula. Each knows its offset in the text, so that errors can point at it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

from bootfit.schema.formula.vocabulary import AVERAGES, OVER_ROWS
from bootfit.schema.refusal import Refused


class Origin(NamedTuple):
    """The place in a definition that a node came from."""

    field: str
    text: str
    at: int


@dataclass(frozen=True)
class _Placed:
    """A node from a definition has an `origin`, and its `at` is where the formula uses that definition."""

    origin: Origin | None = field(default=None, compare=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class Number(_Placed):
    value: float
    at: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Name(_Placed):
    name: str
    at: int = field(default=0, compare=False)
    quoted: bool = field(default=False, compare=False, repr=False)


@dataclass(frozen=True)
class Bound(_Placed):
    """The variable of a solve(), argmax(), argmin() or integral() that stands within `level` other such calls."""

    name: str
    level: int
    at: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Text(_Placed):
    """A quoted label, to compare a text column with."""

    value: str
    at: int = field(default=0, compare=False)


@dataclass(frozen=True, eq=False)
class Operation(_Placed):
    """An operator or function, by its canonical name; a leading minus is `neg`.

    Every use of a definition is the same object, and there may be 2^100 ways down to it. So whatever recurses
    over operands must remember the nodes that it has seen.
    """

    operator: str
    operands: tuple["Node", ...]
    at: int = 0
    depth: int = field(init=False, repr=False)
    _hash: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", 1 + max(map(depth_of, self.operands)))
        object.__setattr__(self, "_hash", hash((self.operator, self.operands)))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        """A hash holds for one process only."""
        return partial(Operation, origin=self.origin), (self.operator, self.operands, self.at)

    def __eq__(self, other: object) -> bool:
        pairs: list[tuple[Node, object]] = [(self, other)]
        seen = set()
        while pairs:
            left, right = pairs.pop()
            if not isinstance(left, Operation):
                if left != right:
                    return False
            elif not isinstance(right, Operation) or (left._hash, left.operator) != (right._hash, right.operator):
                return False
            elif left is not right and (id(left), id(right)) not in seen:
                seen.add((id(left), id(right)))
                pairs.extend(zip(left.operands, right.operands, strict=True))
        return True


Keys = tuple[tuple[str, "Node"], ...]


@dataclass(frozen=True)
class OtherRow(_Placed):
    """A quantity in the row whose `keys` have these values: `P[t+1]`, `C[i = 0, j = 1]`.

    The same text may be one value of a `per` parameter, so `whole_name` is to be tried first. The key is "" where
    the short form has no name in it, as in `P[3]`. A bracket that cannot be read as keys has none, and a `problem`.
    """

    name: str
    keys: Keys
    subscript: str
    at: int = field(default=0, compare=False)
    problem: str = field(default="", compare=False)

    @property
    def whole_name(self) -> str:
        return f"{self.name}[{self.subscript}]"


@dataclass(frozen=True)
class Call(_Placed):
    """A curve at these values of its variables, in this row or another: `chi(2.4)`, `binder[L = 2*L](T)`."""

    name: str
    keys: Keys
    operands: tuple["Node", ...]
    at: int = field(default=0, compare=False)


Node = Number | Name | Bound | Text | Operation | OtherRow | Call


def depth_of(node: Node) -> int:
    """The number of operations on the longest way down."""
    if isinstance(node, Call):
        return 1 + max(map(depth_of, node.operands), default=0)
    return node.depth if isinstance(node, Operation) else 0


def walk(root: Node, *, into_averages: bool = True, into_sums: bool = True) -> Iterator[Node]:
    """Every node once, parents first and from left to right. What stands in square brackets is left out."""
    closed = {*(() if into_averages else AVERAGES), *(() if into_sums else OVER_ROWS)}
    stack, seen = [root], set()
    while stack:
        node = stack.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        yield node
        if isinstance(node, Call) or (isinstance(node, Operation) and node.operator not in closed):
            stack.extend(reversed(node.operands))


def refusal_at(text: str, at: int, message: str, spec_field: str) -> Refused:
    """A refusal that quotes the formula with a caret under the offset."""
    return Refused(message + _quotation(text, at), spec_field)


def _quotation(text: str, at: int) -> str:
    start = max(0, at - 50)
    lead = "..." if start else ""
    shown = "".join(char if char.isprintable() else " " for char in text[start : at + 30])
    tail = "..." if at + 30 < len(text) else ""
    caret = " " * (len(lead) + at - start) + "^"
    return f"\n    {lead}{shown}{tail}\n    {caret}"


@dataclass(frozen=True)
class Formula:
    """A tree with the text and the spec field that it came from."""

    root: Node
    text: str
    field: str

    @property
    def depth(self) -> int:
        return depth_of(self.root)

    def names(self, *, into_averages: bool = True, into_sums: bool = True) -> list[Name]:
        """The first use of each free name, in reading order."""
        first: dict[str, Name] = {}
        is_whole = into_averages and into_sums
        for node in self._nodes if is_whole else walk(self.root, into_averages=into_averages, into_sums=into_sums):
            if isinstance(node, Name):
                first.setdefault(node.name, node)
        return list(first.values())

    def operations(self, *operators: str) -> list[Operation]:
        return [node for node in self._nodes if isinstance(node, Operation) and node.operator in operators]

    @cached_property
    def _nodes(self) -> list[Node]:
        return list(walk(self.root))

    def averages(self) -> list[Operation]:
        return self.operations(*AVERAGES)

    def sums(self) -> list[Operation]:
        return self.operations(*OVER_ROWS)

    def label_comparisons(self) -> list[Operation]:
        return [node for node in self.operations("==", "!=") if Text in map(type, node.operands)]

    def references(self) -> list[OtherRow | Call]:
        return [node for node in self._nodes if isinstance(node, OtherRow | Call)]

    def refusal(self, node: Node, message: str) -> Refused:
        if isinstance(node, Name):
            message += _spelling_hint(node.name)
        if node.origin is not None:
            source = f"\n  which comes from {node.origin.field}:{_quotation(node.origin.text, node.origin.at)}"
            return Refused(message + _quotation(self.text, node.at) + source, self.field)
        if node is self.root and isinstance(node, Name):
            return Refused(message, self.field)
        return refusal_at(self.text, node.at, message, self.field)


def _spelling_hint(name: str) -> str:
    """For a name that means something in other programs."""
    if name == "e":
        return " (for the exponential function, write exp(x) and not e^x)"
    if name in ("PI", "Pi", "M_PI"):
        return " (for 3.14159..., write pi)"
    return f" (for column {name[1:]}, write c{name[1:]})" if re.fullmatch(r"\$[1-9][0-9]*", name) else ""


def column_formula(name: str, spec_field: str) -> Formula:
    """The formula that is one column, whose name may come with backticks or without."""
    bare = name[1:-1] if len(name) > 2 and name[0] == name[-1] == "`" else name
    return Formula(Name(bare), name, spec_field)
