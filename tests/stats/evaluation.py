"""Formulas evaluated straight through the algebra."""

import numpy as np

from bootfit.schema.formula import parse
from bootfit_stats.algebra.derivatives import derivative
from bootfit_stats.algebra.graph import Graph
from bootfit_stats.algebra.program import Program


def program_and_lanes(text, by=(), *, quick=False, **values):
    graph = Graph()
    node = graph.add(parse(text, "model").root, lambda name: graph.input(name.name))
    for name in by:
        node = derivative(graph, node, graph.input(name))
    lanes = np.array(np.broadcast_arrays(*map(np.atleast_1d, values.values())), dtype=float)
    return Program(graph, [node], [graph.input(name) for name in values], quick=quick), lanes


def evaluate(text, by=(), **values):
    """The formula, or its derivative by these names in turn."""
    program, lanes = program_and_lanes(text, by, **values)
    return program(lanes)[0]


def reason(text, **values):
    program, lanes = program_and_lanes(text, **values)
    (failure,) = program.failures(lanes)
    return failure.reason
