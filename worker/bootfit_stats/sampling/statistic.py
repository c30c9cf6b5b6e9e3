"""Formulas with mean(), var() and cov(), split into observables of a row and functions of their means."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg.blas import daxpy

from bootfit.schema.formula import Formula, Name, Node, Operation
from bootfit_stats.algebra.derivatives import derivative
from bootfit_stats.algebra.graph import Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.arrays import EPSILON, Floats, Indices
from bootfit_stats.kernels.tape import Op
from bootfit_stats.sampling.rows import Rows
from bootfit_stats.sampling.series import SLAB, Series


@dataclass(frozen=True, eq=False)
class Expansion:
    """A quantity to second order about a series' means. `rounding` is the doubt in its last digits."""

    value: float
    gradient: Floats
    hessian: Floats
    rounding: float


class Quantity:
    """One function of means. `uses` are the observables that it depends on."""

    def __init__(self, graph: Graph, node: int, shifts: Sequence[int], settings: Sequence[int]) -> None:
        self.uses = np.array([k for k, shift in enumerate(shifts) if shift in graph.inputs_of(node)], dtype=np.intp)
        lanes = [shifts[k] for k in self.uses]
        gradient = [derivative(graph, node, shift) for shift in lanes]
        hessian = [derivative(graph, slope, shift) for slope in gradient for shift in lanes]
        means = [setting for setting in settings if setting in graph.inputs_of(node)]
        sizes = [node, *(graph.apply(Op.CHAIN, derivative(graph, node, by), by) for by in [*lanes, *means])]
        size = graph.total(graph.apply(Op.ABS, term) for term in sizes)
        self._function = Program(graph, [node], lanes, settings)
        self._expansion = Program(graph, [node, size, *gradient, *hessian], lanes, settings)
        self.cost = self._function.cost

    def at(self, series: Series, moves: Floats) -> Floats:
        """The values with the means of `uses` moved by each column of `moves`."""
        values: Floats = self._function(series.shifts[self.uses, None] + moves, series.settings)[0]
        return values

    def expand(self, series: Series) -> Expansion:
        value, size, *rest = self._expansion(series.shifts[self.uses, None], series.settings)[:, 0].tolist()
        count = len(self.uses)
        return Expansion(value, np.array(rest[:count]), np.array(rest[count:]).reshape(count, count), EPSILON * size)

    def influence(self, series: Series, expansion: Expansion) -> Floats:
        """How far each unit pulls the quantity, to first order."""
        pulls = np.zeros(series.units)
        for slope, observable in zip(expansion.gradient / series.rows, self.uses, strict=True):
            daxpy(series.sums[observable], pulls, a=slope)  # in place: the series may be very long
        return pulls


class Statistics:
    """Several quantities over the same rows. `keys` gives the values of names that are not columns."""

    def __init__(self, formulas: Sequence[Formula], rows: Rows, keys: Mapping[str, Floats]) -> None:
        self._rows = rows
        self._graph = graph = Graph()
        self._known_keys = keys
        self._arguments: dict[Node, tuple[Formula, Callable[[Indices], Floats]]] = {}
        self._products: dict[tuple[int, int], int] = {}
        self._keys: dict[str, tuple[Formula, Name, Floats]] = {}
        nodes = [graph.add(formula.root, partial(self._resolve, formula)) for formula in formulas]
        count = len(self._arguments)
        shifts = [*(graph.input(("shift", k)) for k in range(count)), *self._products.values()]
        settings = [*(graph.input(("centre", k)) for k in range(count)), *(graph.input(name) for name in self._keys)]
        self.quantities = [Quantity(graph, node, shifts, settings) for node in nodes]

    def series(self, members: Indices) -> Series:
        """The observables of these rows, each row a unit."""
        sums = np.empty((len(self._arguments) + len(self._products), len(members)))
        settings = []
        for row, (argument, (formula, function)) in zip(sums, self._arguments.items(), strict=False):
            for first in range(0, len(members), SLAB):
                row[first : first + SLAB] = function(members[first : first + SLAB])
            is_constant = row[0] == row[-1] and row.min() == row.max()
            settings.append(row[0] if is_constant else row.mean())  # a sum would round a constant
            if not math.isfinite(settings[-1]):
                self._rows.values(formula, argument)  # refuses, with the place, unless the sum merely overflowed
            row -= settings[-1]
        for row, (left, right) in zip(sums[len(self._arguments) :], self._products, strict=True):
            np.multiply(sums[left], sums[right], out=row)
        for formula, name, values in self._keys.values():
            settings.append(values[members[0]])
            if (values[members] != settings[-1]).any():
                raise formula.refusal(name, f"'{name.name}' varies within one point, so it must stand inside mean()")
        counts = np.broadcast_to(1.0, len(members))
        return Series.about_mean(np.array(settings), sums, counts, self._rows.chain_lengths(members))

    def _resolve(self, formula: Formula, node: Name | Operation) -> int:
        graph = self._graph
        if isinstance(node, Name):
            known = self._known_keys.get(node.name)
            self._keys[node.name] = formula, node, self._rows.values(formula, node) if known is None else known
            return graph.input(node.name)
        indices = [self._argument(formula, operand) for operand in node.operands]
        left, right = min(indices), max(indices)
        if node.operator == "mean":
            return graph.apply(Op.ADD, graph.input(("centre", left)), graph.input(("shift", left)))
        product = self._products.setdefault((left, right), graph.input(("product", left, right)))
        return graph.apply(
            Op.SUB, product, graph.apply(Op.MUL, graph.input(("shift", left)), graph.input(("shift", right)))
        )

    def _argument(self, formula: Formula, argument: Node) -> int:
        if argument not in self._arguments:
            self._arguments[argument] = formula, self._rows.function(formula, argument)
        return list(self._arguments).index(argument)
