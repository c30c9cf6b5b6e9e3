"""Quantities derived from a fit's parameters."""

from collections.abc import Mapping
from functools import partial

from bootfit.schema.formula import Formula, Name, Operation
from bootfit.schema.refusal import suggestion
from bootfit_stats.algebra.derivatives import derivative
from bootfit_stats.algebra.graph import Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.problem.model import Model


class Derived:
    def __init__(self, formulas: Mapping[str, Formula], model: Model) -> None:
        self.names = list(formulas)
        graph = Graph()
        parameters = [graph.input(name) for name in model.names]
        known = dict(zip(model.names, parameters, strict=True))
        known |= {name: graph.constant(value) for name, value in model.fixed.items()}

        def resolve(formula: Formula, name: Name | Operation) -> int:
            assert isinstance(name, Name)
            if name.name not in known:
                hint = suggestion(name.name, known, "parameters")
                raise formula.refusal(name, f"'{name.name}' is not a parameter of the fit; {hint}")
            return known[name.name]

        for name, formula in formulas.items():
            known[name] = graph.add(formula.root, partial(resolve, formula))
        nodes = [known[name] for name in formulas]
        self._values = Program(graph, nodes, parameters)
        self._gradients = Program(
            graph, [derivative(graph, node, by) for node in nodes for by in parameters], parameters
        )

    def values(self, parameters: Floats) -> Floats:
        """From [parameter, replica] to [quantity, replica]."""
        return self._values(parameters)

    def gradients(self, parameters: Floats) -> Floats:
        """[quantity, parameter]"""
        return self._gradients(parameters[:, None]).reshape(len(self.names), len(parameters))
