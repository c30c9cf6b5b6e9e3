import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special

from bootfit.schema.formula import parse_derivation
from bootfit_stats.algebra.failures import Reason
from bootfit_stats.algebra.graph import Graph
from bootfit_stats.algebra.program import Program
from tests.stats.evaluation import evaluate, program_and_lanes, reason

MASS = "solve(cosh(m*(t - 256)) / cosh(m*(t + 1 - 256)) - ratio, m, 0.01, 5)"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("solve(u^2 - a, u, 0, 1e12)", 2**0.5),
        ("solve(u^2 - a, u, 5, 0)", 2**0.5),
        ("solve(u - a, u, 0, 4)", 2),
        ("solve(u - a, u, 2, 4)", 2),
        ("solve(u - a, u, 0, 2)", 2),
        ("solve(cosh(u - a) - 1, u, 2, 4)", 2),
        ("solve(sinh(u), u, -1, a)", 0),
        ("solve((u - a)^3, u, 0, 5)", 2),
        ("solve(log(u) + 30*a, u, 0, 1)", np.exp(-60)),
        ("solve(sin(u)/u - 1/a, u, 0, 3)", optimize.brentq(lambda u: np.sin(u) / u - 0.5, 1, 3)),
        ("solve(sqrt(a - u) - 0.01, u, 0, 5)", 2 - 1e-4),
        ("solve(1/(u - 1.01) - 1/a, u, 0, 5)", 3.01),
        ("solve((u - a) * exp(-u^2), u, 0, 100)", 2),
        ("solve(1e-200 * (u - a*1e-30), u, 0, 1e-29)", 2e-30),
        ("solve(solve(v^3 - u, v, 0, 9) - a, u, 1, 20)", 8),
        ("solve(integral(exp(-v^2), v, 0, u) - 1/a, u, 0, 3)", special.erfinv(1 / np.pi**0.5)),
        ("argmax(u^a * exp(-u), u, 0, 1e4)", 2),
        ("argmax(u^3 / (exp(u) - 1), u, 0, 20)", 3 + special.lambertw(-3 * np.exp(-3)).real),
        ("argmax(u * (a - u), u, 0, 2)", 1),
        ("argmin(cos(u) - u/a, u, 0, 10.5)", 3 * np.pi + np.pi / 6),
        ("argmax(exp(-1e5 * (u - a)^2), u, 0, 7)", 2),
        ("argmax(-solve(v - (u - a)^2, v, -1, 99), u, 0, 5)", 2),
    ],
)
def test_values(text, expected):
    assert_allclose(evaluate(text, a=2), expected, rtol=1e-7 if "^3, u" in text else 1e-11, atol=1e-70)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("solve(u^2 + a, u, -3, 3)", Reason.NO_ROOT),
        ("solve(exp(-a*u), u, 0, 1e4)", Reason.NO_ROOT),
        ("solve(u^2 - a, u, -3, 3)", Reason.SEVERAL_ROOTS),
        ("solve(tanh(a*u) - u, u, 0, 1)", Reason.SEVERAL_ROOTS),
        ("solve(tan(u), u, 1, a)", Reason.POLE),
        ("solve(1/(u - a), u, 0, 4)", Reason.POLE),
        ("solve(if(u < a, u - 3, u), u, 1, 5)", Reason.POLE),
        ("solve(log(-a*u), u, 1, 5)", Reason.UNDEFINED),
        ("argmax(a*u, u, 0, 1)", Reason.AT_EDGE),
        ("argmax(tanh(a*u), u, 0, 100)", Reason.AT_EDGE),
        ("argmax(sin(u) + u/a, u, 0, 7)", Reason.AT_EDGE),
        ("argmin(abs(u - a), u, 0, 5)", Reason.CORNER),
        ("argmax(1/(u - a)^2, u, 0, 5)", Reason.CORNER),
    ],
)
def test_a_failure_has_its_reason(text, expected):
    assert reason(text, a=2) == expected


def test_failures_name_the_call_and_the_lane_and_spare_a_branch_not_taken():
    text = "if(a > 5, 0, solve(u - a, u, 0, 1)) + argmax(-(u - a)^2, u, 0.4, 9)"
    program, lanes = program_and_lanes(text, a=[0.5, 2, 0.2, 6, np.nan])
    found = [(one.lane, one.call.at, one.message.split()[0]) for one in program.failures(lanes)]
    assert found == [(1, text.index("solve"), "solve()"), (2, text.index("argmax"), "argmax()")]


def test_derivatives_of_any_order():
    a = np.array([0.3, 2.0])
    assert_allclose(evaluate("solve(exp(u) - a, u, -5, 5)", "aaa", a=a), 2 / a**3)
    assert_allclose(evaluate("argmax(u^a * exp(-b*u), u, 0, 50)", "abb", a=a, b=3), 2 / 27)
    assert_allclose(evaluate("argmin((solve(v^2 - u, v, 0, 9) - a)^2, u, 0.01, 9)", "aa", a=a), 2)
    assert np.isnan(evaluate("solve(u - a, u, 0, 1)", "a", a=2))


def test_replicas_follow_the_central_root():
    program, central = program_and_lanes("solve((u - a) * (u - b), u, 0, 1)", a=0.3, b=1.1)
    replicas = np.array([[0.31, 0.25, 0.7, -1, -1], [0.95, 0.9, 0.99, 0.8, 2]])
    assert_allclose(program(replicas, start=program.solutions(central))[0], [0.31, 0.25, 0.7, 0.8, np.nan])


@settings(max_examples=10, deadline=None)
@given(st.integers(0, 2**32), st.booleans())
def test_a_lanes_bits_do_not_depend_on_its_neighbours(seed, has_start):
    rng = np.random.default_rng(seed)
    t, mass = rng.integers(1, 250, 40), rng.uniform(0.02, 1, 40)
    program, central = program_and_lanes(MASS, t=t, ratio=np.cosh(mass * (t - 256)) / np.cosh(mass * (t - 255)))
    start = program.solutions(central)
    assert_allclose(start[0], mass, rtol=1e-11)
    lanes = central * [np.ones(40), rng.normal(1, 0.1, 40)]
    alone = [program(lanes[:, [k]], start=start[:, [k]] if has_start else None)[0, 0] for k in range(40)]
    assert_array_equal(program(lanes, start=start if has_start else None)[0], alone)


def test_a_curve_is_inlined_at_the_variable_of_a_search():
    graph = Graph()
    model = parse_derivation("integral(2*T, T, 0, x)", "model").root

    def refer(_, arguments):
        return graph.add(model, lambda _: arguments[0])

    node = graph.add(parse_derivation("solve(area(T) - a, T, 0, 9)", "field").root, lambda _: graph.input("a"), refer)
    assert_allclose(Program(graph, [node], [graph.input("a")])(np.array([[4.0, 9.0]])), [[2, 3]])
