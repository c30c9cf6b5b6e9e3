"""From the tree of a formula to the nodes of a graph."""

from bootfit.schema.formula import AVERAGES, BINDERS, OVER_ROWS, Bound, Name, Node, Number, Operation, OtherRow, Text
from bootfit.schema.formula.tree import Call
from bootfit.schema.formula.vocabulary import COMPARISONS, CONNECTIVES
from bootfit_stats.algebra.graph import ONE, ZERO, Graph, Referrer, Resolver
from bootfit_stats.algebra.integrals import integral
from bootfit_stats.algebra.roots import search
from bootfit_stats.algebra.special import SPECIAL_FUNCTIONS, special_function
from bootfit_stats.kernels.instructions import Op


class Translation:
    def __init__(self, graph: Graph, resolve: Resolver, refer: Referrer | None) -> None:
        self._graph = graph
        self._resolve = resolve
        self._refer = refer
        self._done: dict[tuple[int, bool], int] = {}

    def node(self, node: Node, *, in_choice: bool = False) -> int:
        """With `in_choice`, the node is the condition of an if()."""
        graph = self._graph
        if isinstance(node, Number):
            return graph.constant(node.value)
        if isinstance(node, Name):
            return self._resolve(node)
        if isinstance(node, Bound):
            return next(variable for bound, variable in reversed(graph.scope) if bound == node)
        assert not isinstance(node, Text), "the parser lets a label stand only in a comparison"
        if (key := (id(node), in_choice)) not in self._done:
            if isinstance(node, OtherRow | Call) or node.operator == "smooth":
                assert self._refer, "the parser lets this stand only where it can be looked up"
                arguments = [] if isinstance(node, OtherRow) else [self.node(operand) for operand in node.operands]
                self._done[key] = self._refer(node, arguments)
            elif node.operator in AVERAGES or node.operator in OVER_ROWS or Text in map(type, node.operands):
                self._done[key] = self._resolve(node)
            elif node.operator in BINDERS:
                self._done[key] = self._binder(node)
            else:
                passes_on = in_choice and node.operator in CONNECTIVES
                operands = [
                    self.node(operand, in_choice=passes_on or (node.operator == "if" and index == 0))
                    for index, operand in enumerate(node.operands)
                ]
                self._done[key] = (self._condition if in_choice else self._operation)(node.operator, operands)
        return self._done[key]

    def _operation(self, operator: str, operands: list[int]) -> int:
        if operator == "if":
            return self._graph.choose(*operands)
        if operator in SPECIAL_FUNCTIONS:
            return special_function(self._graph, operator, operands)
        return self._graph.operate(operator, operands[0], operands[1] if len(operands) > 1 else ZERO)

    def _condition(self, operator: str, operands: list[int]) -> int:
        """NaN where it rests on a NaN, so that a failed replica does not take a branch and pass for a good one."""
        apply = self._graph.apply
        if operator in COMPARISONS:
            return apply(Op.ADD, self._operation(operator, operands), apply(Op.NIL, *operands))
        if operator == "and":
            return apply(Op.CHAIN, *operands)
        opposites = [apply(Op.SUB, ONE, operand) for operand in operands]
        return opposites[0] if operator == "not" else apply(Op.SUB, ONE, apply(Op.CHAIN, *opposites))

    def _binder(self, call: Operation) -> int:
        graph = self._graph
        function, bound, *ends = call.operands
        assert isinstance(bound, Bound)
        low, high = [self.node(end) for end in ends]
        variable = graph.input((Bound, len(graph.scope)))
        graph.scope.append((bound, variable))
        try:
            body = self.node(function)
        finally:
            graph.scope.pop()
        known = len(graph.entries)
        if call.operator == "integral":
            result = integral(graph, body, variable, low, high)
        else:
            result = search(graph, call.operator, body, variable, low, high)
        graph.sources.update((node, call) for node in range(known, len(graph.entries)) if node in graph.calls)
        return result
