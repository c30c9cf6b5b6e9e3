"""Quantities derived from a fit's parameters."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from bootfit.schema.formula import Formula, Name, Operation
from bootfit.schema.refusal import suggestion
from bootfit.schema.results import Key
from bootfit_stats.algebra.derivatives import gradient
from bootfit_stats.algebra.graph import Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.fitted import Fitted


class Derived:
    """`values` and `gradients` are at the best fit. `failures` says why a solve() or the like has no value there."""

    def __init__(self, formulas: Mapping[str, Formula], fitted: Fitted, constants: Key) -> None:
        self.names = list(formulas)
        self.values, self.gradients = np.empty(0), np.zeros((len(formulas), len(fitted.values)))
        self.failures: dict[int, str] = {}
        self.cost = 0.0
        if not formulas:
            return
        graph, places = Graph(), {name: index for index, name in enumerate(fitted.model.names)}
        fixed = {name: value for name, value in (constants | fitted.model.fixed).items() if not isinstance(value, str)}
        known = {name: graph.constant(value) for name, value in fixed.items()}
        used: dict[int, int] = {}

        def resolve(formula: Formula, name: Name | Operation) -> int:
            assert isinstance(name, Name)
            if name.name in places:
                used[graph.input(name.name)] = places[name.name]
                return graph.input(name.name)
            if name.name not in known:
                hint = suggestion(name.name, [*places, *known], "parameters")
                raise formula.refusal(name, f"'{name.name}' is not a parameter of the fit; {hint}")
            return known[name.name]

        for name, formula in formulas.items():
            known[name] = graph.add(formula.root, partial(resolve, formula))
        nodes = [known[name] for name in formulas]
        self._used = list(used.values())
        self._program, central = Program(graph, nodes, list(used)), fitted.values[self._used, None]
        self.cost = self._program.cost
        self._start = self._program.solutions(central)
        self.values = self._program(central)[:, 0]
        self.failures = {failure.output: failure.message for failure in self._program.failures(central)}
        slopes = {
            (row, used[by]): slope for row, node in enumerate(nodes) for by, slope in gradient(graph, node).items()
        }
        if slopes:
            self.gradients[tuple(np.transpose(list(slopes)))] = Program(graph, list(slopes.values()), list(used))(
                central
            )[:, 0]

    def at(self, parameters: Floats) -> Floats:
        """From [parameter, replica] to [quantity, replica]."""
        if not self.names:
            return parameters[:0]
        return self._program(parameters[self._used], start=self._start)
