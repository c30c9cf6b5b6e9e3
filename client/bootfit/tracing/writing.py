"""A graph as the text of a formula, with names for the parts that it uses more than once."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from bootfit.schema.formula.vocabulary import COMPARISONS, MAX_DEPTH
from bootfit.tracing.graph import Graph, Untraceable, Vertex

_READABLE = 200  # characters; a formula up to this long is written whole, even if it repeats itself
_WORTH_A_NAME = 16
_LONGEST_PART = 2000  # keeps every formula well within a server's quota

_NOT, _PRODUCT, _SIGN, _POWER, _ATOM = 3, 6, 7, 8, 9
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": _PRODUCT, "/": _PRODUCT} | dict.fromkeys(COMPARISONS, 4)


class Written(NamedTuple):
    """Each of the `definitions` may use earlier ones, as in a spec's `define`."""

    formula: str
    definitions: dict[str, str]


class _Phrase(NamedTuple):
    text: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def spelled(name: str) -> str:
    """How a formula writes a name."""
    return name if name.isidentifier() and name not in ("pi", "π") else f"`{name}`"


def written(graph: Graph, root: int, spare_names: Iterator[str]) -> Written:
    if graph.depth(root) > MAX_DEPTH:
        raise Untraceable(
            f"it makes {graph.depth(root):,} operations that each need the one before, and a formula may have "
            f"{MAX_DEPTH}; let its loop take fewer rounds, or write the model as a formula with solve() or integral()"
        )
    uses = _uses(graph, root)
    phrases: dict[int, _Phrase] = {}
    for place in sorted(uses):
        phrases[place] = _phrase(graph.vertices[place], phrases)
        if len(phrases[place].text) > _READABLE:
            return _in_parts(graph, root, uses, spare_names)
    return Written(phrases[root].text, {})


def _in_parts(graph: Graph, root: int, uses: Counter[int], spare_names: Iterator[str]) -> Written:
    phrases: dict[int, _Phrase] = {}
    definitions = {}
    for place in sorted(uses):
        phrases[place] = phrase = _phrase(graph.vertices[place], phrases)
        nameable = graph.vertices[place].operands and place != root and not graph.is_condition(place)
        if nameable and len(phrase.text) > (_WORTH_A_NAME if uses[place] > 1 else _LONGEST_PART):
            definitions[name := next(spare_names)] = phrase.text
            phrases[place] = _Phrase(name)
    return Written(phrases[root].text, definitions)


def _uses(graph: Graph, root: int) -> Counter[int]:
    """How often each vertex that the root needs is used."""
    uses = Counter([root])
    for place in range(root, -1, -1):
        if place in uses:
            uses.update(graph.vertices[place].operands)
    return uses


def _phrase(vertex: Vertex, phrases: dict[int, _Phrase]) -> _Phrase:
    if not vertex.operands:
        return _Phrase(spelled(vertex.leaf)) if isinstance(vertex.leaf, str) else _number(vertex.leaf)
    operator, operands = vertex.operator, [phrases[operand] for operand in vertex.operands]
    first, last = operands[0], operands[-1]
    if operator == "neg":
        return _Phrase(f"-{first.within(_POWER)}", _SIGN)
    if operator == "not":
        return _Phrase(f"not ({first.text})", _NOT)
    if operator == "^":
        return _Phrase(f"{first.within(_ATOM)}^{last.within(_ATOM)}", _POWER)
    if binding := _BINDING.get(operator):
        right = f"({last.text})" if last.text.startswith("-") else last.within(binding + 1)
        between = operator if binding == _PRODUCT else f" {operator} "
        return _Phrase(first.within(binding) + between + right, binding)
    return _Phrase(f"{operator}({', '.join(operand.text for operand in operands)})")


def _number(value: float) -> _Phrase:
    if not math.isfinite(value):
        raise Untraceable(
            f"the function's value depends on the constant {value}, which a formula cannot hold; "
            "to keep a parameter within a range use `bounds`, and to leave points out use `where`"
        )
    digits = "pi" if abs(value) == math.pi else repr(abs(value)).removesuffix(".0")
    return _Phrase(f"-{digits}", _SIGN) if value < 0 else _Phrase(digits)
