import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bootfit.schema.formula import parse
from bootfit.schema.formula.vocabulary import ELEMENTARY
from bootfit_stats.algebra import tapes
from bootfit_stats.algebra.derivatives import derivative
from bootfit_stats.algebra.graph import Graph
from bootfit_stats.algebra.program import Program

EDGES = [0.0, -0.0, 1.0, -2.0, 5e-324, 1e308, 709.8, -745.2, np.inf, -np.inf, np.nan]


def program_of(text, quick=True):
    graph = Graph()
    node = graph.add(parse(text, "model").root, lambda name: graph.input(name.name))
    a, b, x = map(graph.input, "abx")
    return Program(graph, [node, derivative(graph, node, a), b, x, graph.constant(7.0)], [a, b], [x], quick=quick)


def assert_same_bits_when_compiled(text, count, quick):
    rng = np.random.default_rng(count)
    lanes = np.where(rng.random((2, count)) < 0.2, rng.choice(EDGES, (2, count)), rng.normal(size=(2, count)))
    points = np.array([[0.0, 0.7, -3.0]])
    program = program_of(text, quick)
    # The interpreter takes fewer than eight lanes, whatever is in the cache.
    interpreted = np.concatenate([program.grid(lanes[:, k : k + 7], points) for k in range(0, count, 7)], axis=2)
    program.compile()
    bits = [np.where(np.isnan(one), np.nan, one).view(np.int64) for one in (interpreted, program.grid(lanes, points))]
    np.testing.assert_array_equal(*bits)


@pytest.mark.parametrize("quick", [True, False])
def test_every_function_gives_the_interpreters_bits(quick):
    for name in ELEMENTARY:
        assert_same_bits_when_compiled(f"{name}(a*x + b) + {name}(x)", 100, quick)


formulas = st.recursive(
    st.sampled_from(["a", "b", "x", "2.5"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds("{}({})".format, st.sampled_from(["exp", "gamma", "-", "cosh"]), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max", "atan2"]), inner, inner)
        | st.builds("if({} {} {}, {}, a)".format, inner, st.sampled_from(["<", ">=", "!="]), inner, inner)
    ),
    max_leaves=8,
)


@settings(max_examples=30, deadline=None)
@given(formulas, st.sampled_from([8, 9, 255, 257, 600]), st.booleans())
def test_any_formula_gives_the_interpreters_bits(text, count, quick):
    assert_same_bits_when_compiled(text, count, quick)


def test_only_a_hot_program_is_compiled_and_its_code_serves_other_constants(monkeypatch):
    monkeypatch.setattr(tapes, "_cache", {})
    lanes, points = np.ones((2, 1000)), np.arange(100.0)[None]
    program = program_of("(a + 2.5) * x - b")
    program.grid(lanes, points)
    assert not tapes._cache
    for _ in range(1000):
        program.grid(lanes, points)
    assert len(tapes._cache) == 1
    other = program_of("(a + 4.5) * x - b")
    other.compile()
    assert len(tapes._cache) == 1
    assert other.grid(lanes, points)[0, 2, 0] == 10
