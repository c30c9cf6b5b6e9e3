import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import special

from bootfit.schema.formula import parse
from bootfit.schema.formula.vocabulary import ELEMENTARY
from bootfit_stats.algebra.derivatives import derivative, gradient
from bootfit_stats.algebra.graph import ZERO, Graph
from bootfit_stats.algebra.program import Program
from tests.stats.evaluation import evaluate

FUNCTIONS = [name for name in ELEMENTARY if name not in ("sign", "floor", "gamma", "lgamma")]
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
        ("expm1(a)", 1, 6e-16),
        *((f"{name}(a/1.1)", 1, 9e-16) for name in ("cosh", "sinh", "tanh")),
        *((text, x, 3e-13) for text in ("x**a", "a**x") for x in (0.0, 0.37, 2.0, -3.0)),
    ],
)
def test_the_vectorised_functions_are_numpys(text, x, tolerance):
    rng = np.random.default_rng(0)
    a = np.concatenate([EDGES, rng.uniform(-700, 700, 3000), rng.normal(size=3000), 10 ** rng.uniform(-300, 300, 3000)])
    with np.errstate(all="ignore"):
        expected = eval(text, NUMPY | {"a": a, "x": np.float64(x)})
    np.testing.assert_allclose(quickly(text, a, x), expected, rtol=tolerance, atol=1e-320)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_the_vectorised_sine_is_numpys(name):
    rng = np.random.default_rng(0)
    a = np.concatenate([[0, 1e-300, np.nan], rng.normal(size=3000), rng.uniform(-1e7, 1e7, 3000)])
    np.testing.assert_allclose(quickly(f"{name}(a)", a, 1), NUMPY[name](a), rtol=5e-16, atol=1e-18)


@pytest.mark.parametrize("by", ["", "a", "aa"])
def test_the_branch_not_taken_does_not_leak(by):
    chosen = evaluate("if(x > 0 and log(a*x) < 9, sqrt(a*x) / x, a^3)", by, a=2, x=[-1, 0, 3])
    np.testing.assert_allclose(chosen, [*evaluate("a^3", by, a=[2, 2]), *evaluate("sqrt(a*3) / 3", by, a=2)])


def test_a_condition_on_nan_chooses_neither_branch():
    assert np.isnan(evaluate("if(a > 0, 1, 2)", a=np.nan))
    assert evaluate("if(a > 0 or b > 0, 1, 2)", a=np.nan, b=1) == 1


@pytest.mark.parametrize(
    ("text", "linear"),
    [
        ("if(x < b, a*x, a + c)", "ac"),
        ("a*sign(x - b) + floor(c)", "a"),
        ("integral(a*exp(-b*u) + c, u, 0, x)", "ac"),
        ("integral(if(x < b, a*u, c), u, 0, 1)", "ac"),
        ("max(a, x) + b*gamma(c)", "b"),
    ],
)
def test_a_strict_slope_shows_which_parameters_are_linear(text, linear):
    graph = Graph()
    node = graph.add(parse(text, "model").root, lambda name: graph.input(name.name))
    slopes = {name: derivative(graph, node, graph.input(name), strict=True) for name in "abc"}
    assert {name for name, slope in slopes.items() if graph.input(name) not in graph.inputs_of(slope)} == set(linear)


@given(formulas, st.sampled_from(["{}", "if(a < x, {}, log(a - x))", "max({}, x)", "besselj(1, {}) * atan2(a, x)"]))
def test_the_gradient_is_the_derivatives(text, wrapper):
    graph = Graph()
    inputs = [graph.input("a"), graph.input("x")]
    node = graph.add(parse(wrapper.format(text), "model").root, lambda name: graph.input(name.name))
    slopes = gradient(graph, node)
    outputs = [*(slopes.get(by, ZERO) for by in inputs), *(derivative(graph, node, by) for by in inputs)]
    values = Program(graph, outputs, inputs)(np.array([[0.3, 1.7], [0.9, 1.1]]))
    assume(np.abs(values).max() < 1e4)
    assert values[:2] == pytest.approx(values[2:], rel=1e-7, abs=1e-7)


def test_calls_on_a_grid_vary_with_lanes_or_settings_or_both_or_neither():
    graph = Graph()
    text = "gamma(a) + 2*gamma(x) + gamma(2.5) * gamma(a*x + gamma(a) / gamma(x))"
    node = graph.add(parse(text, "model").root, lambda name: graph.input(name.name))
    a, x = np.linspace(0.5, 1, 300), np.array([2.0, 3.0, 4.0])
    grid = Program(graph, [node], [graph.input("a")], [graph.input("x")]).grid(a[None], x[None])
    assert grid[0] == pytest.approx(eval(text, {"gamma": special.gamma, "a": a, "x": x[:, None]}), rel=1e-14)
