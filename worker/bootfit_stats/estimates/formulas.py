"""Formulas of a table's quantities, as new estimates: look-ups of other rows, sums over rows, and calls of curves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from bootfit.schema.formula import BINDERS, Bound, Call, Formula, Name, Node, Operation, OtherRow, Text, walk
from bootfit.schema.refusal import suggestion
from bootfit_stats.algebra.derivatives import gradient
from bootfit_stats.algebra.graph import ZERO, Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.estimates.calls import Inputs, TabulatedCalls
from bootfit_stats.estimates.curves import ModelCurve
from bootfit_stats.estimates.errors import Judge
from bootfit_stats.estimates.responses import Replicas
from bootfit_stats.estimates.sums import RowSets
from bootfit_stats.estimates.table import LACKING, EstimateTable, Join, Keys
from bootfit_stats.kernels.tape import Op
from bootfit_stats.sampling.rows import KeyColumn

_LANES_AT_ONCE = 1 << 20  # values of inputs


@dataclass(frozen=True, eq=False)
class Scope:
    """What a formula may refer to. `own` has the step's earlier quantities; `summed` the rows that sums run over."""

    join: Join
    judge: Judge
    own: EstimateTable | None = None
    summed: RowSets | None = None

    def holder(self, name: str) -> tuple[EstimateTable, str] | None:
        return (self.own, name) if self.own and name in self.own.quantities else self.join.holder(name)


class RowFormula:
    """A formula in the rows with these keys. `numbers` has its estimates, and is LACKING where an input is."""

    def __init__(self, formula: Formula, scope: Scope, keys: Keys, root: Node | None = None) -> None:
        self._formula = formula
        self._scope = scope
        self._keys = keys
        self._root = formula.root if root is None else root
        self._estimates = estimates = scope.judge.estimates
        self.parts: list[RowFormula] = []  # the terms of its sums
        self._sums: dict[Node, Indices] = {}
        self._summed = self._rows_to_sum()
        self.calls = TabulatedCalls(scope.judge)
        graph, node = self._built()
        while self.calls.resolve(graph, node, self.inputs):
            graph, node = self._built()

        slopes = gradient(graph, node)
        uncertain = [self.inputs.nodes[index] for index in self.inputs.uncertain]
        self._program = Program(graph, [node], self.inputs.nodes)
        self.is_linear = not any(graph.depends(slopes.get(one, ZERO), by) for one in uncertain[:50] for by in uncertain)
        self._lanes = lanes = self.inputs.values(estimates)
        self._start = self._program.solutions(lanes)
        derivatives = Program(graph, [node, *(slopes.get(one, ZERO) for one in uncertain)], self.inputs.nodes)
        found = derivatives(lanes)
        self.values, self.slopes = found[0], found[1:]
        self.input_numbers = self.inputs.numbers()
        is_lacking = ~np.isfinite(self.values) & ((self.input_numbers == LACKING).any(axis=0) | self.calls.lacking)
        self.rows: Indices = np.flatnonzero(~is_lacking)
        self.failures = {one.lane: one.message for one in self._program.failures(lanes) if not is_lacking[one.lane]}
        self.numbers = np.full(len(keys), LACKING)
        self.numbers[self.rows] = self._register()

    def jacobian(self, rows: Indices) -> tuple[csr_array, Indices]:
        """The derivatives in these rows, and the estimates that they are by."""
        slots, places = np.nonzero(self.input_numbers[:, rows] != LACKING)
        inputs, columns = np.unique_inverse(self.input_numbers[slots, rows[places]])
        slopes = np.where(np.isfinite(self.values[rows[places]]), self.slopes[slots, rows[places]], 0.0)
        return csr_array((slopes, (places, columns)), shape=(len(rows), len(inputs))), inputs

    def moved(self, rows: Indices, moves: Floats) -> Floats:
        """Its values in these rows, with the uncertain inputs moved by moves[input, row]."""
        lanes = self._lanes[:, rows]
        lanes[self.inputs.uncertain] += moves
        return np.asarray(self._program(lanes, start=self._start[:, rows])[0])

    def _register(self) -> Indices:
        response = self._estimates.chained(*self.jacobian(self.rows))
        cost = len(self.rows) * (self._program.cost + 2 * len(self._lanes))
        return self._estimates.add(self.values[self.rows], response, self._replicas, lambda: cost)

    def _replicas(self, drawn: Replicas) -> Floats:
        values = np.full((len(self.rows), drawn.count), np.nan)
        defined = np.flatnonzero(np.isfinite(self.values[self.rows]))
        at_once = max(1, _LANES_AT_ONCE // (drawn.count * max(1, len(self._lanes))))
        for places in (defined[first : first + at_once] for first in range(0, len(defined), at_once)):
            rows = self.rows[places]
            lanes = np.repeat(self._lanes[:, rows, None], drawn.count, axis=2)
            slots, own = np.nonzero(self.input_numbers[:, rows] != LACKING)
            lanes[self.inputs.uncertain[slots], own] = drawn.of(self.input_numbers[slots, rows[own]])
            start = np.repeat(self._start[:, rows], drawn.count, axis=1)
            found = self._program(lanes.reshape(len(lanes), len(rows) * drawn.count), start=start)
            values[places] = found.reshape(len(rows), -1)
        return values

    def _built(self) -> tuple[Graph, int]:
        graph = Graph()
        self.inputs = Inputs(graph, len(self._keys))
        self.calls.begin()
        return graph, self._add(graph, self._root, self._keys)

    def _add(self, graph: Graph, root: Node, keys: Keys) -> int:
        return graph.add(root, partial(self._resolve, graph, keys), partial(self._refer, graph, keys))

    def _resolve(self, graph: Graph, keys: Keys, node: Name | Operation) -> int:
        if isinstance(node, Operation) and node in self._formula.sums():
            return self._sum(graph, node)
        if isinstance(node, Operation) or node.name in keys.columns:
            return self.inputs.exact(keys.rows().function(self._formula, node)(slice(None)))
        return self.inputs.estimate(self._quantity(node, node.name, keys, ()))

    def _refer(self, graph: Graph, keys: Keys, node: OtherRow | Call | Operation, arguments: list[int]) -> int:
        assert not isinstance(node, Operation), "smooth() is only in models"
        if isinstance(node, OtherRow):
            is_whole = self._scope.holder(node.whole_name) is not None or self._scope.holder(node.name) is None
            name, given = (node.whole_name, ()) if is_whole else (node.name, node.keys)
            return self.inputs.estimate(self._quantity(node, name, keys, given))
        table = next(table for table in self._scope.join.tables if node.name in table.curves)
        curve, rows = table.curves[node.name], table.keys.find(self._wanted(table, keys, node.keys))
        if not isinstance(curve, ModelCurve):
            return self.calls.node(graph, self.inputs, curve, rows, arguments[0])

        def resolve(name: Name | Operation) -> int:
            assert isinstance(name, Name)
            if name.name in curve.variables:
                return arguments[curve.variables.index(name.name)]
            if name.name in table.keys.columns:
                return self.inputs.exact(np.append(table.keys.columns[name.name].values, np.nan)[rows])
            return self.inputs.estimate(self._scope.join.defined(np.append(curve.parameters[name.name], LACKING)[rows]))

        return graph.add(curve.model.root, resolve)

    def _quantity(self, node: Node, name: str, keys: Keys, given: Sequence[tuple[str, Node]]) -> Indices:
        if (holder := self._scope.holder(name)) is None:
            hint = suggestion(name, self._scope.join.names, "quantities")
            raise self._formula.refusal(node, f"there is no quantity '{name}'; {hint}")
        return self._scope.join.numbers(*holder, self._wanted(holder[0], keys, given))

    def _wanted(self, table: EstimateTable, keys: Keys, given: Sequence[tuple[str, Node]]) -> Keys:
        """The present rows' keys, with those in square brackets in their place."""
        columns = dict(keys.columns)
        for key, tree in given:
            if isinstance(tree, Text):
                column = KeyColumn(np.zeros(len(keys)), (tree.value,))
            elif isinstance(tree, Name):
                column = keys.columns[tree.name]
            else:
                column = KeyColumn(keys.rows().function(self._formula, tree)(slice(None)))
            columns[key or next(iter(table.keys.columns))] = column
        return Keys(columns, len(keys))

    def _rows_to_sum(self) -> RowSets | None:
        """All the sums of a formula run over the same rows: those in which each has its term."""
        summed = self._scope.summed
        if summed is None:
            return None
        inner, usable = replace(self._scope, summed=None), np.ones(len(summed.keys), dtype=np.bool_)
        for total in self._formula.sums():
            if _has_free_variable(total.operands[0]):
                for name in walk(total.operands[0]):
                    if isinstance(name, Name | OtherRow) and name.name not in summed.keys.columns:
                        usable &= RowFormula(self._formula, inner, summed.keys, name).is_defined
            else:
                self.parts.append(term := RowFormula(self._formula, inner, summed.keys, total.operands[0]))
                self._sums[total] = term.numbers
                usable &= term.is_defined
        return replace(summed, usable=usable)

    @property
    def is_defined(self) -> Flags:
        return np.asarray(np.isfinite(self.values))

    def _sum(self, graph: Graph, total: Operation) -> int:
        assert self._summed is not None
        weights = self._summed.weights(self._formula, total)
        is_empty = np.diff(weights.indptr) == 0
        if total in self._sums:
            used = np.unique(weights.indices)
            numbers = self._estimates.add_combination(csr_array(weights[:, used]), self._sums[total][used])
            return self.inputs.estimate(np.where(is_empty, LACKING, numbers))
        # Inside a search or an integral each term changes with its variable, so the sum is written out.
        terms = [self.inputs.exact(np.where(is_empty, np.nan, 0.0))]
        for place in range(np.diff(weights.indptr).max()):
            is_there = weights.indptr[:-1] + place < weights.indptr[1:]
            entries = np.minimum(np.where(is_there, weights.indptr[:-1] + place, weights.indptr[:-1]), weights.nnz - 1)
            term = self._add(graph, total.operands[0], self._summed.keys.take(weights.indices[entries].astype(np.intp)))
            terms.append(graph.apply(Op.MUL, self.inputs.exact(is_there * weights.data[entries]), term))
        return graph.total(terms)


def _has_free_variable(root: Node) -> bool:
    """Whether it uses the variable of a solve() or the like that stands around it."""
    nodes = list(walk(root))
    own = {node.operands[1] for node in nodes if isinstance(node, Operation) and node.operator in BINDERS}
    return any(isinstance(node, Bound) and node not in own for node in nodes)
