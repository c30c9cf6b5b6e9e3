import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import special

from bootfit.schema.formula import parse
from bootfit.schema.formula.vocabulary import ELEMENTARY
from bootfit_stats.algebra.derivatives import derivative
from bootfit_stats.algebra.graph import Graph
from bootfit_stats.algebra.program import Program

FUNCTIONS = [name for name in ELEMENTARY if name not in ("expm1", "log1p", "sign", "floor", "gamma", "lgamma")]
NUMPY = {name: getattr(special if name.startswith("erf") else np, name) for name in FUNCTIONS}


def value_and_slope(text, a, x=1.0):
    graph = Graph()
    node = graph.add(parse(text, "model").root, lambda name: graph.input(name.name))
    program = Program(graph, [node, derivative(graph, node, graph.input("a"))], [graph.input("a")], [graph.input("x")])
    return program(np.array([[a]]), np.array([x]))[:, 0]


def by_complex_step(text, a, x):
    """Exact to rounding, and shares nothing with the tape."""
    with np.errstate(all="ignore"):
        result = eval(text, NUMPY | {"a": np.complex128(a, 1e-40), "x": np.float64(x)})
    return np.real(result), np.imag(result) * 1e40


@pytest.mark.parametrize("function", [name for name in FUNCTIONS if name != "abs"])
def test_each_function_and_its_derivative(function):
    a = 1.7 if function == "acosh" else 0.37
    assert value_and_slope(f"{function}(a)", a) == pytest.approx(by_complex_step(f"{function}(a)", a, 1), rel=1e-13)


def test_abs():
    assert value_and_slope("abs(3*a)", -2.0).tolist() == [6, -3]


formulas = st.recursive(
    st.sampled_from(["a", "a", "x", "(x/x)", "(2*x)"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("({} / (2 + sin({})))".format, inner, inner)
        | st.builds("(1 + {}**2)**({})".format, inner, st.sampled_from(["a", "x", "-3", "0.5", "1.5", "0", "7"]))
        | st.builds("{}({})".format, st.sampled_from(["-", "atan", "tanh", "cos", "asinh"]), inner)
    ),
    max_leaves=7,
)


@given(formulas, st.floats(0.1, 2), st.floats(0.1, 2))
def test_any_formula_and_its_derivative(text, a, x):
    expected = by_complex_step(text, a, x)
    assume(abs(expected[0]) + abs(expected[1]) < 1e4)
    assert value_and_slope(text, a, x) == pytest.approx(expected, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("text", ["x^a", "(a*x)^0.3", "sqrt(a*x)", "exp(-a/x)"])
def test_a_slope_takes_its_limit_at_zero(text):
    assert value_and_slope(text, 2.0, x=0.0).tolist() == [0, 0]


def test_a_grid_covers_every_pair_across_blocks():
    graph = Graph()
    node = graph.add(parse("exp(a) * log(x) + a", "model").root, lambda name: graph.input(name.name))
    a, x = np.linspace(0, 1, 300), np.array([2.0, 3.0, 4.0])
    grid = Program(graph, [node], [graph.input("a")], [graph.input("x")]).grid(a[None], x[None])
    assert grid[0] == pytest.approx(np.exp(a) * np.log(x)[:, None] + a, rel=1e-14)


def quickly(text, a, x):
    graph = Graph()
    node = graph.add(parse(text, "model").root, lambda name: graph.input(name.name))
    return Program(graph, [node], [graph.input("a")], [graph.input("x")], quick=True)(
        np.array([a]), np.array([float(x)])
    )[0]


EDGES = [0.0, -0.0, 1.0, -1.0, -2.0, 5e-324, 1e-310, 1e308, 709.7, 709.8, -708.5, -745.2, np.inf, -np.inf, np.nan]


@pytest.mark.parametrize(
    ("text", "x", "tolerance"),
    [
        ("exp(a)", 1, 4e-16),
        ("log(a)", 1, 6e-16),
        ("log(1 + a/1e6)", 1, 6e-16),
        ("cosh(a/1.1)", 1, 6e-16),
        *((text, x, 3e-13) for text in ("x**a", "a**x") for x in (0.0, 0.37, 2.0, -3.0)),
    ],
)
def test_the_vectorised_functions_are_numpys(text, x, tolerance):
    rng = np.random.default_rng(0)
    a = np.concatenate([EDGES, rng.uniform(-700, 700, 3000), rng.normal(size=3000), 10 ** rng.uniform(-300, 300, 3000)])
    with np.errstate(all="ignore"):
        expected = eval(text, NUMPY | {"a": a, "x": np.float64(x)})
    np.testing.assert_allclose(quickly(text, a, x), expected, rtol=tolerance, atol=1e-320)
