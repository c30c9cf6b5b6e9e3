"""The operations that a function has performed. Each distinct one is kept once, and known by its place in the list."""

import math
from typing import NamedTuple

from bootfit.schema.formula.vocabulary import COMPARISONS, CONNECTIVES

MOST_OPERATIONS = 50_000
_LONG_CHAIN = 32


class Untraceable(Exception):
    """The function did something that no formula can. The message says what to write instead."""


class Vertex(NamedTuple):
    """An operator of the formula language with its operands; or `number` or `name`, with its `leaf`."""

    operator: str
    operands: tuple[int, ...] = ()
    leaf: float | str = ""


class Graph:
    """Operands come before the operations that use them."""

    def __init__(self) -> None:
        self.vertices: list[Vertex] = []
        self._depths: list[int] = []
        self._places: dict[Vertex, int] = {}

    def __deepcopy__(self, _memo: object) -> "Graph":
        return self  # a function's copy of x belongs to the same trace

    def number(self, value: float) -> int:
        # math.nan is one object, and so finds itself in a dict.
        return self._place(Vertex("number", leaf=math.nan if math.isnan(value) else value))

    def name(self, name: str) -> int:
        return self._place(Vertex("name", leaf=name))

    def value(self, place: int) -> float | None:
        """If the vertex is a number."""
        leaf = self.vertices[place].leaf
        return None if isinstance(leaf, str) else leaf

    def depth(self, place: int) -> int:
        return self._depths[place]

    def is_condition(self, place: int) -> bool:
        return self.vertices[place].operator in (*COMPARISONS, *CONNECTIVES)

    def apply(self, operator: str, *operands: int) -> int:
        """As in numpy, a condition may stand for 0 or 1, and a number for the condition that it is not 0."""
        conditions = len(operands) if operator in CONNECTIVES else int(operator == "if")
        operands = (*map(self._as_condition, operands[:conditions]), *map(self.as_number, operands[conditions:]))
        simpler = self._simplified(operator, operands)
        if simpler is None and operator in ("+", "*"):
            simpler = self._balanced(operator, *operands)
        return self._place(Vertex(operator, operands)) if simpler is None else simpler

    def as_number(self, place: int) -> int:
        return self.apply("if", place, self.number(1.0), self.number(0.0)) if self.is_condition(place) else place

    def _as_condition(self, place: int) -> int:
        return place if self.is_condition(place) else self.apply("!=", place, self.number(0.0))

    def _simplified(self, operator: str, operands: tuple[int, ...]) -> int | None:
        """Without what starting a sum at 0, a product at 1 or a maximum at minus infinity leaves behind."""
        match operator, *map(self.value, operands):
            case ("+" | "-", _, 0) | ("*" | "/" | "^", _, 1) | ("*", 0, _) | ("min", _, math.inf):
                return operands[0]
            case ("+", 0, _) | ("*", 1, _) | ("*", _, 0) | ("min", math.inf, _):
                return operands[1]
            case "max", first, second if -math.inf in (first, second):
                return operands[first == -math.inf]
            case "^", _, 0:
                return self.number(1.0)
            case "if", *_ if operands[1] == operands[2]:
                return operands[1]
        return None

    def _balanced(self, operator: str, left: int, right: int) -> int | None:
        """A long sum or product is bracketed as a tree, since a formula may be only so deep."""
        if self.vertices[left].operator == operator and self._depths[left] > _LONG_CHAIN:
            early, late = self.vertices[left].operands
            if max(self._depths[late], self._depths[right]) + 1 < self._depths[early]:
                return self._place(Vertex(operator, (early, self.apply(operator, late, right))))
        return None

    def _place(self, vertex: Vertex) -> int:
        if vertex not in self._places:
            if len(self.vertices) == MOST_OPERATIONS:
                raise Untraceable(
                    f"the function takes more than {MOST_OPERATIONS:,} operations for each point; use fewer terms or "
                    "steps, or write the model as a formula with integral() or solve()"
                )
            self._places[vertex] = len(self.vertices)
            self.vertices.append(vertex)
            self._depths.append(1 + max((self._depths[operand] for operand in vertex.operands), default=0))
        return self._places[vertex]
