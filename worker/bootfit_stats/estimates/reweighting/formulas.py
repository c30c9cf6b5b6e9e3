"""The formulas of a reweighting, in which the column x stands for the place that is asked for."""

import numpy as np

from bootfit.schema.formula import Formula, Name, Node, Operation
from bootfit.schema.table import position_of
from bootfit_stats.algebra.graph import ZERO, Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.tape import Op
from bootfit_stats.sampling.rows import Rows
from bootfit_stats.sampling.statistic import Observables, Statistic


class AtPlaces:
    """A formula of the rows at any x. `inputs[part, row]` are its largest parts without x, as E - h*M in (E - h*M)/T.

    The terms of an action that lack x cancel in every weight, and are left out.
    """

    def __init__(self, formula: Formula, part: Node, rows: Rows, x: int, *, is_action: bool = False) -> None:
        graph = Graph()
        place, columns = graph.input("x"), {}

        def resolve(node: Name | Operation) -> int:
            if isinstance(node, Name) and position_of(node, formula, rows.headings) == x:
                return place
            columns[graph.input(node)] = rows.function(formula, node)(slice(None))
            return graph.input(node)

        root = graph.add(part, resolve)
        root = _terms_with(graph, root, place) if is_action else root
        self.varies = graph.depends(root, place)
        varying = graph.ancestry([root], lambda node: graph.depends(node, place))
        parts = {root, *(operand for node in varying for operand in graph.operands(node))}
        fixed = sorted(node for node in parts if graph.masks[node] and not graph.depends(node, place))
        self.inputs: Floats = np.empty((0, len(rows)))
        if fixed:
            self.inputs = Program(graph, fixed, list(columns))(np.array(list(columns.values())))
        given = {node: graph.input(("part", node)) for node in fixed}
        self._program = Program(graph, [graph.copy(graph, root, given)], list(given.values()), [place])

    def __call__(self, inputs: Floats, places: Floats) -> Floats:
        """[place, row]"""
        return np.asarray(self._program.grid(inputs, places[None])[0])


def _terms_with(graph: Graph, root: int, place: int) -> int:
    def is_sum(node: int) -> bool:
        return graph.entries[node].op in (Op.ADD, Op.SUB) and graph.depends(node, place)

    kept: dict[int, int] = {}

    def own(node: int) -> int:
        return kept.get(node, node if graph.depends(node, place) else ZERO)

    for node in graph.ancestry([root], is_sum):
        op, a, b = graph.entries[node]
        kept[node] = graph.apply(op, own(a), own(b))
    return own(root)


class Quantity:
    """A function of means, with what it averages. It `varies` if x stands inside an average."""

    def __init__(self, formula: Formula, rows: Rows, x: int) -> None:
        self.observables = Observables()
        self.statistic = Statistic(formula, self.observables)
        self.arguments = {number: AtPlaces(*found, rows, x) for number, found in self.observables.arguments.items()}
        self.keys = [AtPlaces(formula, name, rows, x) for name in self.statistic.keys.values()]
        self.varies = any(argument.varies for argument in self.arguments.values())
