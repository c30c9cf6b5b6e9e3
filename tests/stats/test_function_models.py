"""Fits of models with choices, special functions, roots and integrals, in any units and with no start values."""

import numpy as np
import pytest
from scipy import integrate, optimize, special

from benchmarks.start_values import Family, trial
from bootfit.schema.formula import Definitions, parse
from bootfit_stats.algebra.derivatives import derivative
from bootfit_stats.algebra.graph import Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.fitting.start_values.dimensions import roles
from tests.stats.analyses import errors, fit, noisy, values


def debye(x, c, theta):
    def integrand(u):
        return u**4 * np.exp(-u) / np.expm1(-u) ** 2

    return (
        c
        * (x / theta) ** 3
        * np.array([integrate.fixed_quad(integrand, 0, min(theta / one, 60), n=60)[0] for one in x])
    )


FAMILIES = {
    "kink": Family(
        "if(x < x0, a*(x - x0), b*(x - x0)) + c",
        lambda x, x0, a, b, c: np.where(x < x0, a, b) * (x - x0) + c,
        ((0.2, 0.8), (-2, -1), (1, 2), (-1, 1)),
    ),
    "jump": Family("if(x < x0, a, b)", lambda x, x0, a, b: np.where(x < x0, a, b), ((0.2, 0.8), (-2, -1), (1, 2))),
    "order parameter": Family(
        "if(x < xc, A*(1 - x/xc)^beta, 0)",
        lambda x, c, a, b: a * np.maximum(1 - x / c, 0) ** b,
        ((0.4, 0.9), (0.5, 2), (0.2, 0.6)),
    ),
    "threshold": Family(
        "A*max(x - x0, 0)^2 + b", lambda x, a, c, b: a * np.maximum(x - c, 0) ** 2 + b, ((2, 5), (0.2, 0.7), (0, 1))
    ),
    "Voigt": Family(
        "A*voigt(x - m, s, g) + b",
        lambda x, a, m, s, g, b: a * special.voigt_profile(x - m, abs(s), abs(g)) + b,
        ((0.2, 0.4), (0.2, 0.8), (0.02, 0.06), (0.02, 0.06), (0, 1)),
    ),
    "Airy": Family(
        "A*(besselj(1, k*x)/(k*x))^2", lambda x, a, k: a * (special.j1(k * x) / (k * x)) ** 2, ((4, 8), (5, 30))
    ),
    "Bessel wave": Family("A*besselj(0, k*x)", lambda x, a, k: a * special.j0(k * x), ((1, 2), (8, 100))),
    "Matern": Family(
        "A*(x/l)^n*besselk(n, x/l)",
        lambda x, a, length, n: a * (x / length) ** n * special.kv(n, x / length),
        ((1, 2), (0.1, 0.3), (0.5, 2)),
    ),
    "Debye": Family("c*(x/theta)^3 * integral(u^4*exp(u)/(exp(u) - 1)^2, u, 0, theta/x)", debye, ((3, 9), (0.3, 3))),
    "smeared step": Family(
        "integral(A*exp(-((u - m)/s)^2), u, 0, x)",
        lambda x, a, m, s: a * s * np.pi**0.5 / 2 * (special.erf((x - m) / s) + special.erf(m / s)),
        ((5, 9), (0.3, 0.7), (0.05, 0.2)),
    ),
    "implicit": Family(
        "A*solve(u*exp(u) - x/s, u, 0, 50)", lambda x, a, s: a * special.lambertw(x / s).real, ((1, 2), (0.02, 0.3))
    ),
}


@pytest.mark.parametrize("family", sorted(FAMILIES.keys() - {"Matern"}))  # which is fitted below
def test_no_start_values_are_needed(family):
    assert trial(FAMILIES[family], np.random.default_rng(0))[0]


@pytest.mark.parametrize(("name", "truth"), [("Debye", [5, 1]), ("implicit", [1.5, 0.1]), ("Matern", [1.5, 0.2, 1.2])])
def test_values_errors_and_refits_are_those_of_curve_fit(name, truth):
    family = FAMILIES[name]
    data = noisy(lambda x: family.curve(x, *truth), np.linspace(0.02, 1, 20), 0.001)
    expected, covariance = optimize.curve_fit(family.curve, data["x"], data["y"], truth, np.full(20, 0.001), True)
    result = fit(data, family.model, simulate={"replicas": 300})
    assert values(result) == pytest.approx(expected, rel=1e-6)
    assert errors(result) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)
    spreads = [result.parameters[name].simulate.error for name in result.names]
    assert spreads == pytest.approx(errors(result), rel=0.15)


def test_a_definition_that_is_used_twice_is_computed_once():
    rounds = {f"r{k + 1}": f"(r{k} + a*x/r{k}) / 2" for k in range(50)}
    formulas = [parse("r50", "model", Definitions({"r0": "1"} | rounds)) for _ in range(2)]
    assert formulas[0] == formulas[1]
    assert roles(formulas[0], ["x"], ["a"], {}).keys() == {"a"}
    graph = Graph()
    node, a = graph.add(formulas[0].root, lambda name: graph.input(name.name)), graph.input("a")
    program = Program(graph, [node, derivative(graph, node, a)], [a, graph.input("x")])
    assert program(np.array([[2.0], [8.0]]))[:, 0] == pytest.approx([4, 1])
