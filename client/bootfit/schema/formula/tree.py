"""The nodes of a parsed formula. Each knows its offset in the text, so that errors can point at it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from bootfit.schema.refusal import Refused

FUNCTIONS = (
    *("exp", "log", "log10", "sqrt", "abs", "erf", "erfc"),
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
ALIASES = {"ln": "log", "fabs": "abs"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
AVERAGES = {"mean": 1, "var": 1, "cov": 2}  # with the number of arguments
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONNECTIVES = ("and", "or", "not")


@dataclass(frozen=True)
class Number:
    value: float
    at: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Name:
    name: str
    at: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Text:
    """A quoted label, to compare a text column with."""

    value: str
    at: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Operation:
    """An operator or function, by its canonical name; a leading minus is `neg`."""

    operator: str
    operands: tuple["Node", ...]
    at: int = field(default=0, compare=False)


Node = Number | Name | Text | Operation


def walk(root: Node, *, into_averages: bool = True) -> Iterator[Node]:
    """Every node, parents first and from left to right."""
    stack = [root]
    while stack:
        node = stack.pop()
        yield node
        if isinstance(node, Operation) and (into_averages or node.operator not in AVERAGES):
            stack.extend(reversed(node.operands))


def refusal_at(text: str, at: int, message: str, spec_field: str) -> Refused:
    """A refusal that quotes the formula with a caret under the offset."""
    start = max(0, at - 50)
    lead = "..." if start else ""
    shown = "".join(char if char.isprintable() else " " for char in text[start : at + 30])
    tail = "..." if at + 30 < len(text) else ""
    caret = " " * (len(lead) + at - start) + "^"
    return Refused(f"{message}\n    {lead}{shown}{tail}\n    {caret}", spec_field)


@dataclass(frozen=True)
class Formula:
    """A tree with the text and the spec field that it came from."""

    root: Node
    text: str
    field: str

    def names(self, *, into_averages: bool = True) -> list[Name]:
        """The first use of each name, in reading order."""
        first: dict[str, Name] = {}
        for node in walk(self.root, into_averages=into_averages):
            if isinstance(node, Name):
                first.setdefault(node.name, node)
        return list(first.values())

    def averages(self) -> list[Operation]:
        return [node for node in walk(self.root) if isinstance(node, Operation) and node.operator in AVERAGES]

    def refusal(self, node: Node, message: str) -> Refused:
        if node is self.root and isinstance(node, Name):
            return Refused(message, self.field)
        return refusal_at(self.text, node.at, message, self.field)


def column_formula(name: str, spec_field: str) -> Formula:
    """The formula that is one column, whose name may come with backticks or without."""
    bare = name[1:-1] if len(name) > 2 and name[0] == name[-1] == "`" else name
    return Formula(Name(bare), name, spec_field)
