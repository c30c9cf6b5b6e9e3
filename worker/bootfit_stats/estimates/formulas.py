"""Formulas of a table's quantities, as new estimates: in each row, summed over rows, and with calls of curves."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from bootfit.schema.formula import OVER_ROWS, Call, Formula, Name, Node, Operation, OtherRow, walk
from bootfit_stats.algebra.derivatives import gradient
from bootfit_stats.algebra.graph import ZERO, Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.estimates.calls import Inputs, TabulatedCalls, has_free_variable, with_places_named
from bootfit_stats.estimates.curves import ModelCurve
from bootfit_stats.estimates.lookups import Scope
from bootfit_stats.estimates.responses import Replicas
from bootfit_stats.estimates.sums import RowSets
from bootfit_stats.estimates.table import LACKING, Keys
from bootfit_stats.kernels.tape import Op

_LANES_AT_ONCE = 1 << 17  # values of inputs


@dataclass(frozen=True, eq=False)
class _Sums:
    """The rows that a formula's sums run over, and the terms of those that no search or integral varies."""

    rows: RowSets
    terms: dict[Operation, "RowFormula"]


class RowFormula:
    """A formula in the rows with these keys. `numbers` has its estimates, and is LACKING where an input is.

    `terms` and `places` are the parts of it that were computed first, as formulas of their own.
    """

    def __init__(
        self, formula: Formula, scope: Scope, keys: Keys, root: Node | None = None, sums: _Sums | None = None
    ) -> None:
        self._formula = formula
        self._scope = scope
        self.keys = keys
        self._estimates = estimates = scope.judge.estimates
        self._root, self._named = with_places_named(formula.root if root is None else root, scope.is_tabulated)
        self._sums = _sums_of(formula, scope) if root is None else sums
        self.terms = list(self._sums.terms.values()) if self._sums and root is None else []
        self.places: dict[Hashable, RowFormula] = {}
        self._totals: dict[Node, Indices] = {}
        self.calls = TabulatedCalls(scope.judge)
        graph, node = self._built()
        while self.calls.resolve(graph, node, self.inputs):
            graph, node = self._built()

        uncertain, by_input = [self.inputs.nodes[index] for index in self.inputs.uncertain], gradient(graph, node)
        slopes = [by_input.get(one, ZERO) for one in uncertain]
        mask = sum(graph.masks[one] for one in uncertain)
        self.is_linear = not any(graph.masks[slope] & mask for slope in slopes)
        self._program = Program(graph, [node], self.inputs.nodes)
        self._lanes = lanes = self.inputs.values(estimates)
        found = Program(graph, [node, *slopes], self.inputs.nodes)(lanes)
        self.values, self._slopes = found[0], found[1:]
        self.is_defined: Flags = np.isfinite(self.values)
        self._slopes[:, ~self.is_defined] = 0.0
        self.calls.respond(self.inputs, self._slopes)
        self.input_numbers = self.inputs.numbers()
        is_lacking = ~self.is_defined & ((self.input_numbers == LACKING).any(axis=0) | self.calls.lacking)
        rows = np.flatnonzero(~is_lacking)
        response = estimates.chained(*self.jacobian(rows))
        cost = len(rows) * (self._program.cost + 3 * len(lanes) + 3)
        self.numbers = np.full(len(keys), LACKING)
        self.numbers[rows] = estimates.add(self.values[rows], response, partial(self._replicas, rows), lambda: cost)

    @cached_property
    def failures(self) -> dict[int, str]:
        """Why some of the rows have no value."""
        found = {one.lane: one.message for one in self._program.failures(self._lanes)} | self.calls.failures()
        for place in self.places.values():
            found |= place.failures
        return found

    def jacobian(self, rows: Indices) -> tuple[csr_array, Indices]:
        """The derivatives in these rows, and the estimates that they are by."""
        slots, places = np.nonzero((self.input_numbers[:, rows] != LACKING) & (self._slopes[:, rows] != 0))
        inputs, columns = np.unique_inverse(self.input_numbers[slots, rows[places]])
        return csr_array((self._slopes[slots, rows[places]], (places, columns)), shape=(len(rows), len(inputs))), inputs

    def moved(self, rows: Indices, moves: Floats) -> Floats:
        """Its values in these rows, with the uncertain inputs moved by moves[input, row]."""
        lanes = self._lanes[:, rows]
        lanes[self.inputs.uncertain] += moves
        return np.asarray(self._program(lanes, start=self._start[:, rows])[0])

    @cached_property
    def _start(self) -> Floats:
        """Where its searches end at the central values."""
        return self._program.solutions(self._lanes)

    def _replicas(self, made: Indices, drawn: Replicas) -> Floats:
        values = np.full((len(made), drawn.count), np.nan)
        defined, uncertain = np.flatnonzero(self.is_defined[made]), self.inputs.uncertain
        at_once = max(1, _LANES_AT_ONCE // (drawn.count * max(1, len(self._lanes))))
        for places in (defined[first : first + at_once] for first in range(0, len(defined), at_once)):
            rows = made[places]
            lanes = np.repeat(self._lanes[:, rows, None], drawn.count, axis=2)
            slots, own = np.nonzero(self.input_numbers[:, rows] != LACKING)
            lanes[uncertain[slots], own] = drawn.of(self.input_numbers[slots, rows[own]])
            start = np.repeat(self._start[:, rows], drawn.count, axis=1)
            found = self._program(lanes.reshape(len(lanes), len(rows) * drawn.count), start=start)
            values[places] = found.reshape(len(rows), -1)
        return values

    def _built(self) -> tuple[Graph, int]:
        graph = Graph()
        self.inputs = Inputs(graph, len(self.keys))
        self.calls.begin()
        return graph, self._add(graph, self._root, self.keys)

    def _add(self, graph: Graph, root: Node, keys: Keys) -> int:
        return graph.add(root, partial(self._resolve, graph, keys), partial(self._refer, graph, keys))

    def _resolve(self, graph: Graph, keys: Keys, node: Name | Operation) -> int:
        if isinstance(node, Operation) and node.operator in OVER_ROWS:
            return self._sum(graph, node)
        if isinstance(node, Operation) or node.name in keys.columns:
            return self.inputs.exact(keys.values(self._formula, node))
        if node not in self._named:
            return self.inputs.estimate(self._scope.quantity(self._formula, node, keys))
        key = node, *(column.values.tobytes() for column in keys.columns.values())
        if key not in self.places:
            self.places[key] = RowFormula(self._formula, self._scope, keys, self._named[node], self._sums)
        return self.inputs.estimate(self.places[key].numbers)

    def _refer(self, graph: Graph, keys: Keys, node: OtherRow | Call | Operation, arguments: list[int]) -> int:
        assert not isinstance(node, Operation), "smooth() is only in models"
        if isinstance(node, OtherRow):
            return self.inputs.estimate(self._scope.quantity(self._formula, node, keys))
        table, wanted = self._scope.called(self._formula, node, keys)
        curve = table.curves[node.name]
        if not isinstance(curve, ModelCurve):
            return self.calls.node(graph, self.inputs, curve, table.keys.find(wanted), arguments[0])

        def resolve(name: Name | Operation) -> int:
            assert isinstance(name, Name)
            if name.name in curve.variables:
                return arguments[curve.variables.index(name.name)]
            if name.name in table.keys.columns:
                return self.inputs.exact(wanted.columns[name.name].values)
            return self.inputs.estimate(self._scope.join.numbers(table, name.name, wanted))

        return graph.add(curve.model.root, resolve)

    def _sum(self, graph: Graph, total: Operation) -> int:
        assert self._sums is not None
        weights = self._sums.rows.weights(self._formula, total)
        is_empty = np.diff(weights.indptr) == 0
        if total in self._sums.terms:
            if total not in self._totals:
                used = np.unique(weights.indices)
                terms = self._sums.terms[total].numbers[used]
                self._totals[total] = self._estimates.add_combination(csr_array(weights[:, used]), terms)
            return self.inputs.estimate(np.where(is_empty, LACKING, self._totals[total]))
        # Inside a search or an integral each term changes with its variable, so the sum is written out.
        nodes = [self.inputs.exact(np.where(is_empty, np.nan, 0.0))]
        for place in range(np.diff(weights.indptr).max()):
            is_there = weights.indptr[:-1] + place < weights.indptr[1:]
            entries = np.minimum(weights.indptr[:-1] + place * is_there, weights.nnz - 1)
            keys = self._sums.rows.keys.take(weights.indices[entries].astype(np.intp))
            weight = self.inputs.exact(is_there * weights.data[entries])
            nodes.append(graph.apply(Op.MUL, weight, self._add(graph, total.operands[0], keys)))
        return graph.total(nodes)


def _sums_of(formula: Formula, scope: Scope) -> _Sums | None:
    """All the sums of a formula run over the same rows: those in which each has its term."""
    if (rows := scope.summed) is None:
        return None
    usable, terms = rows.usable.copy(), {}
    for total in dict.fromkeys(formula.sums()):
        if not has_free_variable(total):
            terms[total] = RowFormula(formula, scope, rows.keys, total.operands[0])
            usable &= terms[total].is_defined
            continue
        for node in walk(total.operands[0]):
            if isinstance(node, Call):
                usable &= scope.has_curve(formula, node, rows.keys)
            elif isinstance(node, OtherRow) or (isinstance(node, Name) and node.name not in rows.keys.columns):
                usable &= scope.quantity(formula, node, rows.keys) != LACKING
    return _Sums(replace(rows, usable=usable), terms)
