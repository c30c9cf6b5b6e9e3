"""A spec's `define`: constants, formulas and functions that any of its formulas may use."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from bootfit.schema.formula.grammar import read
from bootfit.schema.formula.tree import Call, Formula, Name, Node, Operation, OtherRow, refusal_at
from bootfit.schema.formula.vocabulary import BINDERS
from bootfit.schema.refusal import Refused, listing

_HEADING = re.compile(r"\s*([^\s(),]+)\s*(?:\(([^()]*)\)\s*)?")
_RESERVED = ("pi", "π", "if")


@dataclass(frozen=True, eq=False)
class Definition:
    """`arguments` is None for a constant or a formula, which is used without brackets."""

    name: str
    arguments: tuple[str, ...] | None
    body: Formula


class Definitions:
    """From a table such as {"Tc": 2.27, "u": "(T - Tc) * L", "state(E)": "exp(-E*t)"}, in any order."""

    def __init__(self, given: Mapping[str, str | float] | None = None) -> None:
        self.values: dict[str, Definition] = {}
        self.functions: dict[str, Definition] = {}
        for heading, body in (given or {}).items():
            one = _definition(heading, body)
            among = self.values if one.arguments is None else self.functions
            if among.setdefault(one.name, one) is not one:
                raise Refused(f"'{one.name}' is defined twice", one.body.field)
        uses = {one: list(self._used_by(one)) for one in (*self.values.values(), *self.functions.values())}
        _refuse_cycles(uses)
        for one in self.functions.values():
            _refuse_idle_arguments(one, [used for _, used in uses[one]])

    def _used_by(self, user: Definition) -> Iterator[tuple[Node, Definition]]:
        for node, hidden in _scoped_nodes(user.body.root, frozenset(user.arguments or ())):
            if isinstance(node, Name) and not node.quoted and node.name in self.values and node.name not in hidden:
                yield node, self.values[node.name]
            elif isinstance(node, Call) and not node.keys and node.name in self.functions:
                yield node, self.functions[node.name]


def _definition(heading: str, body: str | float) -> Definition:
    match = _HEADING.fullmatch(heading)
    name, listed = match.groups() if match else (heading, None)
    field = f"define.{name}"
    arguments = None if listed is None else tuple(one.strip() for one in listed.split(",") if listed.strip())
    if not all(word.isidentifier() for word in (name, *(arguments or ()))):
        raise Refused('what is defined must be a name, such as u, or a function, such as "state(E, t)"', field)
    for word in (name, *(arguments or ())):
        if word in _RESERVED:
            raise Refused(f"'{word}' has a fixed meaning; choose another name", field)
    if arguments and len(set(arguments)) < len(arguments):
        raise Refused("two arguments have the same name", field)
    if not isinstance(body, str) and not math.isfinite(body):
        raise Refused("should be a finite number", field)
    return Definition(name, arguments, read(str(body), field))


def _scoped_nodes(root: Node, arguments: frozenset[str]) -> Iterator[tuple[Node, frozenset[str]]]:
    """Each node as written, with the names that an argument or a call's own variable hides there."""
    stack = [(root, arguments)]
    seen = set()  # a < x < b holds x twice
    while stack:
        node, hidden = stack.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        yield node, hidden
        if isinstance(node, OtherRow | Call):
            stack.extend((value, hidden) for _, value in node.keys)
        if isinstance(node, Call | Operation):
            own = {node.operands[1].name} if _binds(node) and isinstance(node.operands[1], Name) else set()
            stack.extend((part, hidden | own if index < 2 else hidden) for index, part in enumerate(node.operands))


def _binds(node: Node) -> bool:
    return isinstance(node, Call) and node.name in BINDERS and len(node.operands) == 4


def _refuse_cycles(uses: Mapping[Definition, list[tuple[Node, Definition]]]) -> None:
    try:
        TopologicalSorter({one: [used for _, used in pairs] for one, pairs in uses.items()}).prepare()
    except CycleError as error:
        first, *rest = error.args[1][::-1]
        node = next(node for node, used in uses[first] if used is rest[0])
        way = f", through {listing(one.name for one in rest[:-1])}" if len(rest) > 1 else ""
        hint = f"; a column of that name goes in backticks: `{first.name}`" if first.arguments is None else ""
        cause = f"'{first.name}' is defined by itself{way}{hint}"
        raise refusal_at(first.body.text, node.at, cause, first.body.field) from None


def _refuse_idle_arguments(function: Definition, used: list[Definition]) -> None:
    """With u = "T - Tc", the T of "f(T)" = "a*u" would silently do nothing."""
    idle = set(function.arguments or ()) - _words(function)
    for other in used if idle else ():
        for name in sorted(idle & _words(other) - set(other.arguments or ())):
            cause = f"the argument '{name}' does not reach into '{other.name}'; make it an argument of that too"
            raise Refused(cause, function.body.field)


def _words(definition: Definition) -> set[str]:
    nodes = _scoped_nodes(definition.body.root, frozenset())
    return {node.name for node, _ in nodes if isinstance(node, Name | OtherRow | Call)}
