"""A model formula, split into the parameters that enter linearly and the rest.

With linear parameters c and the others t, the model is  offset(t) + sum_k c_k basis_k(t).  A `per` parameter is
one symbol here, which stands for another unknown in each group, so nothing here grows with the groups.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from bootfit.schema.formula import Name, Node, Operation
from bootfit_stats.algebra.derivatives import derivative
from bootfit_stats.algebra.graph import ZERO, Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.kernels.least_squares import sum_terms
from bootfit_stats.kernels.tape import Op


@dataclass(frozen=True)
class Symbols:
    """What the names of a formula stand for. `separable` is False if no parameter is to be treated as linear."""

    variables: tuple[str, ...]
    free: tuple[str, ...]
    grouped: frozenset[str]  # the free ones that have `per`
    fixed: tuple[tuple[str, float], ...]
    uncertain: tuple[str, ...] = ()  # the variables whose true values are unknowns
    separable: bool = True


class Terms:
    """Its programs give the offset, each basis function, and then one term for each row of `slopes`.

    `symbols` has the `linear` ones first. A row (k, j) of `slopes` stands for the derivative of term k by non-linear
    symbol j. The inputs are each variable where it is exact, else 0; then flags for where each uncertain one is not.
    """

    def __init__(self, formula: Node, symbols: Symbols) -> None:
        self._graph = graph = Graph()
        self._inputs = [graph.input(("variable", name)) for name in symbols.variables]
        known = dict(zip(symbols.variables, self._inputs, strict=True))
        known |= {name: graph.constant(value) for name, value in symbols.fixed}
        nodes = {name: graph.input(name) for name in (*symbols.free, *symbols.uncertain)}
        for name in symbols.uncertain:
            self._inputs.append(graph.input(("uncertain", name)))
            known[name] = graph.apply(Op.ADD, known[name], graph.apply(Op.MUL, self._inputs[-1], nodes[name]))

        def without(zeros: Sequence[str]) -> int:
            def resolve(name: Name | Operation) -> int:
                assert isinstance(name, Name)
                return ZERO if name.name in zeros else (nodes | known)[name.name]

            return graph.add(formula, resolve)

        self._whole = without(())
        basis = {
            name: derivative(graph, self._whole, nodes[name], strict=True) for name in symbols.free if symbols.separable
        }
        depends_on = {
            name: {other for other in basis if nodes[other] in graph.inputs_of(basis[name])} for name in basis
        }
        linear = _largest_linear_set(depends_on, symbols.grouped)
        self.linear = len(linear)
        self.symbols = [*linear, *(name for name in nodes if name not in linear)]
        self._nodes = [nodes[name] for name in self.symbols]
        terms = [without(linear), *(basis[name] for name in linear)]
        slopes = {
            (k, j): slope
            for k, term in enumerate(terms)
            for j, node in enumerate(self._nodes[self.linear :])
            if (slope := derivative(graph, term, node)) != ZERO
        }
        self.slopes = np.array(list(slopes), dtype=np.intp).reshape(-1, 2)
        self._terms = [*terms, *slopes.values()]
        # The non-linear symbols that stand for other unknowns at other points, and those that do not.
        varies = np.array(
            [name in symbols.grouped or name in symbols.uncertain for name in self.symbols], dtype=np.bool_
        )
        self._varying = self.linear + np.flatnonzero(varies[self.linear :])
        self._shared = self.linear + np.flatnonzero(~varies[self.linear :])

    def __len__(self) -> int:
        return len(self._terms)

    @property
    def cost(self) -> float:
        """Nanoseconds for one point of one of many fits, roughly."""
        return (self._by_pair.cost + 2 * len(self._inputs) if len(self._varying) else self._by_fit.cost) + 0.3 * len(
            self
        )

    def by_point(self, inputs: Floats, owners: Indices, values: Floats) -> Floats:
        """[term, point] for one fit. Symbol k stands for values[owners[i, k]] at point i."""
        if len(self._varying):
            inputs = np.concatenate([inputs, values[owners.T[self._varying]]])
        return self._by_point(inputs, values[owners[0, self._shared]])

    def by_fit(self, inputs: Floats, owners: Indices, values: Floats, out: Floats) -> Floats:
        """[term, point, fit] for values[unknown, fit], in the memory of `out`.

        Where `inputs` has a third axis, each fit has its own.
        """
        out = out.reshape(len(self), len(owners), -1)
        if inputs.ndim == 2 and not len(self._varying):
            return self._by_fit.grid(values[owners[0, self.linear :]], inputs, out)
        lanes = np.empty((len(inputs) + len(self.symbols) - self.linear, len(owners), values.shape[1]))
        lanes[: len(inputs)] = inputs if inputs.ndim == 3 else inputs[:, :, None]
        np.take(values, owners.T[self.linear :], axis=0, out=lanes[len(inputs) :], mode="clip")
        self._by_pair.grid(lanes.reshape(len(lanes), -1), np.empty((0, 1)), out.reshape(len(self), 1, -1))
        return out

    def summed(self, terms: Floats, owners: Indices, values: Floats) -> tuple[Floats, Floats]:
        """From terms[term, point], the model at each point, and its derivatives: [symbol, point]."""
        return sum_terms(terms, owners, self.slopes, self.linear, np.ascontiguousarray(values))

    @cached_property
    def value_by_fit(self) -> Program:
        """Lanes are sets of all symbols; settings are points."""
        return Program(self._graph, [self._whole], self._nodes, self._inputs)

    @cached_property
    def value_by_pair(self) -> Program:
        """A lane is a point's inputs with a set of all symbols."""
        return Program(self._graph, [self._whole], [*self._inputs, *self._nodes])

    @cached_property
    def _by_point(self) -> Program:
        varying, shared = ([self._nodes[symbol] for symbol in part] for part in (self._varying, self._shared))
        return Program(self._graph, self._terms, [*self._inputs, *varying], shared)

    @cached_property
    def _by_fit(self) -> Program:
        return Program(self._graph, self._terms, self._nodes[self.linear :], self._inputs, quick=True)

    @cached_property
    def _by_pair(self) -> Program:
        return Program(self._graph, self._terms, [*self._inputs, *self._nodes[self.linear :]], quick=True)


@lru_cache(maxsize=32)
def terms_of(formula: Node, symbols: Symbols) -> Terms:
    """Shared among fits, since a job may fit one model to thousands of groups."""
    return Terms(formula, symbols)


def _largest_linear_set(depends_on: dict[str, set[str]], preferred: frozenset[str]) -> list[str]:
    """Parameters none of whose derivatives depends on any of them. In A*(b + x), either is, but not both."""
    candidates = [name for name, others in depends_on.items() if name not in others]
    chosen: set[str] = set()
    for name in sorted(candidates, key=lambda name: (name not in preferred, len(depends_on[name] & {*candidates}))):
        if depends_on[name].isdisjoint(chosen):
            chosen.add(name)
    return [name for name in candidates if name in chosen]
