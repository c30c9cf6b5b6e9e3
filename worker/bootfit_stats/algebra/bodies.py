"""The first argument of a solve() or an integral(), taken out of its graph as a function of its own."""

from collections.abc import Hashable, Sequence
from copy import copy

from bootfit_stats.algebra.graph import ONE, ZERO, Graph


class Body:
    """A function of a variable and of `parameters`, which stand for its largest parts that do not hold the variable.

    Those are the `arguments` in the graph that it came from; parts that depend on the inputs `kept` stay inside.
    Bodies of the same shape are equal, so that the rows of a table are solved together.
    """

    def __init__(self, source: Graph, node: int, variable: int, kept: Sequence[int] = ()) -> None:
        self.graph = graph = Graph()
        self.variable = graph.input("variable")
        self.arguments: list[int] = []
        inside = source.masks[variable]
        for other in kept:
            inside |= source.masks[other]
        replacements = {ZERO: ZERO, ONE: ONE, variable: self.variable}
        inner = source.ancestry([node], lambda part: bool(source.masks[part] & inside and source.operands(part)))
        known = set(inner)
        for part in (*(operand for one in inner for operand in source.operands(one)), node):
            if part not in known and part not in replacements:
                replacements[part] = graph.input(len(self.arguments))
                self.arguments.append(part)
        self.parameters = graph.inputs[1:]
        self.root = graph.copy(source, node, replacements)
        self._shape: Hashable = self.root, tuple(graph.entries), tuple(graph.constants.values()), *graph.calls.values()
        self._hash = hash(self._shape)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Body) and self._shape == other._shape

    def duplicate(self) -> "Body":
        """One whose graph may be added to while other threads use this one. Its parameters keep their order."""
        other = copy(self)
        other.graph = Graph()
        other.variable, *other.parameters = map(other.graph.input, ["variable", *range(len(self.parameters))])
        other.root = self.inline(other.graph, self.root, other.variable, other.parameters)
        return other

    def inline(self, graph: Graph, node: int, variable: int, arguments: Sequence[int]) -> int:
        """A node of this body, in another graph."""
        if (key := (self.graph, variable, *arguments)) not in graph.inlined:
            graph.inlined[key] = dict(zip([self.variable, *self.parameters], [variable, *arguments], strict=True))
        return graph.copy_more(self.graph, node, graph.inlined[key])
