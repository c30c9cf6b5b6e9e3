import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special

from bootfit import Refused
from bootfit_stats.algebra.failures import Reason
from tests.stats.evaluation import evaluate, reason

DEBYE = "integral(u^4*exp(u)/(exp(u) - 1)^2, u, 0, a)"


@pytest.mark.parametrize(
    ("integrand", "low", "high", "expected"),
    [
        ("u^2", 3, 1, -26 / 3),
        ("1/u", 0, 0, 0),
        ("exp(-u)", 0, 1e9, 1),
        ("1e36 * u^2 * exp(-u*1e12)", 0, 1, 2),
        ("exp(-u)", 800, 900, 0),
        ("exp(-u*1e20) * 1e20", 0, "inf", 1),
        ("exp(-u^2)", "-inf", "inf", np.pi**0.5),
        ("exp(-(u - 500*a)^2)", "-inf", "inf", np.pi**0.5),
        ("1 + exp(-1e6*(u - a)^2)", -7, 30, 37 + np.pi**0.5 / 1000),
        ("u^-1.5", 1, "inf", 2),
        ("1/u", 1e-30, 1e30, 60 * np.log(10)),
        ("u", 1e6, 1e6 + 1, 1e6 + 0.5),
        ("log(u)", 0, 1, -1),
        ("log(1 - u)", 0, 1, -1),
        ("u^-0.9", 0, 1, 10),
        ("u^-0.9", 1e-20, 1, 10 - 0.1),
        ("log(u)/sqrt(u)", 0, 1, -4),
        ("1/sqrt(1 - u^2)", -1, 1, np.pi),
        ("sqrt(u)/(exp(u) - 1)", 0, "inf", special.gamma(1.5) * special.zeta(1.5)),
        ("(1 - cos(u))/u^2", 0, 1, special.sici(1)[0] + np.cos(1) - 1),
        ("sin(u)/u", -100, 100, 2 * special.sici(100)[0]),
        ("sin(u)^2", 0, 1000, 500 - np.sin(2000) / 4),
        ("abs(u^2 - a)", 0, 2, 2),
        ("floor(u)", 0, 3.5, 4.5),
        ("u/(exp((u - a)/1e-4) + 1)", 0, "inf", 0.5 + np.pi**2 / 6 * 1e-8),
        ("integral(u*v, v, 0, u)", 0, 2, 2),
        ("besselk(0, u)", 0, "inf", np.pi / 2),
    ],
)
def test_values(integrand, low, high, expected):
    assert_allclose(evaluate(f"integral({integrand}, u, {low}, {high})", a=1), expected, rtol=2e-10)


def test_a_strong_singularity_away_from_zero_is_blurred_by_the_rounding_of_u():
    assert_allclose(evaluate("integral((a - u)^-0.7, u, 0, 1)", a=1), 1 / 0.3, rtol=1e-7)


def test_the_debye_integral_from_hot_to_cold():
    a = np.geomspace(1e-6, 1e8, 45)
    integrand = lambda u: u**4 * np.exp(-u) / np.expm1(-u) ** 2  # noqa: E731
    expected = [integrate.quad(integrand, 0, min(end, 80), epsabs=0, epsrel=1e-13)[0] for end in a]
    assert_allclose(evaluate(DEBYE, a=a), expected, rtol=1e-12)
    assert_allclose(evaluate(DEBYE, "a", a=a), integrand(a), rtol=1e-12, atol=1e-100)
    assert_array_equal(evaluate(DEBYE, a=a), [evaluate(DEBYE, a=end)[0] for end in a])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("integral(a/u, u, 0, 1)", Reason.NOT_CONVERGED),
        ("integral(a/(1 - u), u, 0, 1)", Reason.NOT_CONVERGED),
        ("integral(a/u^2, u, 0, 1)", Reason.NOT_CONVERGED),
        ("integral(a/u, u, 1, inf)", Reason.NOT_CONVERGED),
        ("integral(1/(u - a), u, 0, 3)", Reason.NOT_CONVERGED),
        ("integral(sin(a*u), u, 0, inf)", Reason.NOT_CONVERGED),
        ("integral(exp(u)/(exp(u) + a), u, 0, 1000)", Reason.NOT_CONVERGED),
        ("integral(sqrt(a - u), u, 0, 2)", Reason.UNDEFINED),
    ],
)
def test_what_has_no_value_gets_none(text, expected):
    assert reason(text, a=1) == expected


@pytest.mark.parametrize(
    ("text", "same_as"),
    [
        ("integral(exp(-a*u), u, 0, inf)", "1/a"),
        ("integral(a*cos(a*u), u, -a, a^2)", "sin(a^3) + sin(a^2)"),
        ("integral(u^a, u, 0, a)", "a^(a + 1) / (a + 1)"),
        ("integral(if(u < a, u, 5), u, 0, 1.5)", "if(a < 1.5, a^2/2 + 5*(1.5 - a), 1.125)"),
        ("integral(if(a < 2*u < 3*a, u, 0), u, 9, 0)", "-a^2"),
        ("integral(sign(a - u), u, 0, 3)", "2*a - 3"),
        ("integral(u^2/sqrt(a^2 - u^2), u, 0, a)", "pi/4 * a^2"),
        ("integral(u^2 * sqrt(a - u^2), u, 0, solve(v^2 - a, v, 0, 9))", "pi/16 * a^2"),
    ],
)
def test_derivatives(text, same_as):
    a = np.array([0.4, 1.0, 2.2])
    for by in ("", "a", "aa"):
        assert_allclose(
            evaluate(text, by, a=a), evaluate(same_as, by, a=a), rtol=1e-6 if by == "aa" else 1e-9, atol=1e-9
        )


def test_a_jump_that_cannot_be_followed_is_refused():
    with pytest.raises(Refused, match="each side"):
        evaluate("integral(if(u^2 < a, 1, 0), u, 0, 3)", "a", a=2)
