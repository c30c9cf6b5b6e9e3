"""Formulas with mean(), var() and cov(), split into observables of a row and functions of their means."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootfit.schema.formula import Formula, Name, Node, Operation
from bootfit_stats.algebra.derivatives import derivative
from bootfit_stats.algebra.graph import Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.arrays import EPSILON, Floats, Indices
from bootfit_stats.kernels.tape import Op
from bootfit_stats.sampling.groups import Groups
from bootfit_stats.sampling.sums import Slab, Sums, slabs


class Observables:
    """What is averaged: arguments of mean(), and the products that var() and cov() need, numbered as they come.

    An argument is held less its rough mean, its centre, so that a large offset costs no digits.
    """

    def __init__(self) -> None:
        self.arguments: dict[int, tuple[Formula, Node]] = {}
        self.products: dict[int, tuple[int, int]] = {}
        self._numbers: dict[Node | tuple[int, int], int] = {}

    def __len__(self) -> int:
        return len(self._numbers)

    def argument(self, formula: Formula, node: Node) -> int:
        number = self._numbers.setdefault(node, len(self))
        self.arguments.setdefault(number, (formula, node))
        return number

    def product(self, left: int, right: int) -> int:
        number = self._numbers.setdefault((left, right), len(self))
        self.products[number] = left, right
        return number

    def measure(self, groups: Groups) -> tuple[Floats, Floats, Sums]:
        """Centres and the means about them, both [observable, group], and what each row adds to those."""
        edges, rows = groups.edges, np.diff(groups.edges)
        sums = Sums(np.empty((len(self), edges[-1])), np.broadcast_to(1.0, edges[-1]), edges, None)
        centres = np.zeros((len(self), len(groups)))
        for number, (formula, node) in self.arguments.items():
            function, values = groups.rows.function(formula, node), sums.values[number]
            for slab in slabs(edges):
                values[slab.entries] = function(slab.entries if groups.order is None else groups.order[slab.entries])
            centres[number] = sums.totals(values) / rows
            if not np.isfinite(centres[number]).all():
                groups.rows.values(formula, node)  # refuses, with the place, unless the sum merely overflowed
            if (values[edges[:-1]] == values[edges[1:] - 1]).any():  # a sum would round a constant
                low, high = (extreme.reduceat(values, edges[:-1]) for extreme in (np.minimum, np.maximum))
                centres[number] = np.where(low == high, low, centres[number])
            for slab in slabs(edges):
                values[slab.entries] -= slab.spread(centres[number])
        for number, (left, right) in self.products.items():
            np.multiply(sums.values[left], sums.values[right], out=sums.values[number])
        shifts = sums.totals(sums.values) / rows
        for slab in slabs(edges):
            sums.values[:, slab.entries] -= slab.spread(shifts)
        return centres, shifts, sums


class Statistic:
    """One function of means. Its inputs are the means of `uses`, the centres of `centred`, and then `keys`."""

    def __init__(self, formula: Formula, observables: Observables) -> None:
        self.formula = formula
        self.keys: dict[str, Name] = {}
        graph = Graph()
        shifts: dict[int, int] = {}
        centres: dict[int, int] = {}

        def shift(number: int) -> int:
            return shifts.setdefault(number, graph.input(("shift", number)))

        def resolve(node: Name | Operation) -> int:
            if isinstance(node, Name):
                self.keys.setdefault(node.name, node)
                return graph.input(node.name)
            numbers = [observables.argument(formula, operand) for operand in node.operands]
            left, right = min(numbers), max(numbers)
            if node.operator == "mean":
                return graph.apply(Op.ADD, centres.setdefault(left, graph.input(("centre", left))), shift(left))
            square = graph.apply(Op.MUL, shift(left), shift(right))
            return graph.apply(Op.SUB, shift(observables.product(left, right)), square)

        root = graph.add(formula.root, resolve)
        self.uses, self.centred = (np.array(list(numbers), dtype=np.intp) for numbers in (shifts, centres))
        means = list(shifts.values())
        inputs = [*means, *centres.values(), *map(graph.input, self.keys)]
        gradient = [derivative(graph, root, mean) for mean in means]
        self.is_linear = all(graph.inputs_of(slope).isdisjoint(means) for slope in gradient) and not formula.operations(
            "if", "floor", "sign"
        )
        hessian = [derivative(graph, slope, mean) for slope in gradient for mean in means]
        sizes = [root, *(graph.apply(Op.CHAIN, derivative(graph, root, by), by) for by in inputs)]
        size = graph.total(graph.apply(Op.ABS, term) for term in sizes)
        self.function = Program(graph, [root], inputs)
        self.derivatives = Program(graph, [root, size, *gradient, *hessian], inputs)

    def key_values(self, groups: Groups, known: Mapping[str, Floats]) -> list[Floats]:
        """Each group's value of the names that stand outside the averages. `known` has those that are no columns."""
        found = []
        for name, node in self.keys.items():
            values = (known[name] if name in known else groups.rows.values(self.formula, node))[groups.members()]
            found.append(values[groups.edges[:-1]])
            if (values != np.repeat(found[-1], np.diff(groups.edges))).any():
                raise self.formula.refusal(node, f"'{name}' varies within one point, so it must stand inside mean()")
        return found


@dataclass(frozen=True, eq=False)
class Expansion:
    """A statistic to second order about each group's means. The last axis is the group."""

    function: Callable[[Floats], Floats]
    cost: float
    uses: Indices
    is_linear: bool
    inputs: Floats
    value: Floats
    gradient: Floats
    hessian: Floats
    rounding: Floats  # the doubt in the value's last digits

    @staticmethod
    def of(statistic: Statistic, centres: Floats, shifts: Floats, keys: list[Floats]) -> "Expansion":
        inputs = np.vstack([shifts[statistic.uses], centres[statistic.centred], *keys])
        found, count = statistic.derivatives(inputs), len(statistic.uses)
        gradient, hessian = found[2 : 2 + count], found[2 + count :].reshape(count, count, -1)
        function = statistic.function
        return Expansion(
            function,
            function.cost,
            statistic.uses,
            statistic.is_linear,
            inputs,
            found[0],
            gradient,
            hessian,
            EPSILON * found[1],
        )

    @staticmethod
    def linear(observable: int, value: Floats, slope: Floats) -> "Expansion":
        """A multiple of one mean."""
        inputs, zero = np.array([value / slope, slope]), np.zeros(len(value))
        return Expansion(
            lambda given: given[:1] * given[1:],
            1.0,
            np.array([observable]),
            True,
            inputs,
            value,
            slope[None],
            zero[None, None],
            zero,
        )

    def at(self, groups: Indices, moves: Floats) -> Floats:
        """The values with the means moved by each column of `moves`; `groups` has the group of each, or of all."""
        return self.moved(self.inputs.take(groups, axis=1), moves)

    def moved(self, central: Floats, moves: Floats) -> Floats:
        """The same, from the `inputs` of each column of `moves`, or of all."""
        inputs = np.empty((len(central), moves.shape[1]))
        inputs[:] = central
        inputs[: len(moves)] += moves
        return np.asarray(self.function(inputs)[0])

    @cached_property
    def _curved_pairs(self) -> list[list[int]]:
        return list(np.argwhere(np.triu(self.hessian.any(axis=2))).tolist())

    def second_order(self, slab: Slab, moves: Floats) -> Floats:
        """m'Hm / 2 for each column m of `moves`."""
        total = np.zeros(moves.shape[1])
        for i, j in self._curved_pairs:
            total += slab.spread(self.hessian[i, j]) * moves[i] * moves[j] * (1.0 if i < j else 0.5)
        return total

    def influence(self, sums: Sums, rows: Indices) -> Floats:
        """How far each entry pulls the statistic, to first order."""
        pulls, slopes = np.empty(sums.edges[-1]), self.gradient / rows
        for slab in slabs(sums.edges):
            pulls[slab.entries] = (slab.spread(slopes) * sums.values[self.uses, slab.entries]).sum(axis=0)
        return pulls
