import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from tests.stats.evaluation import evaluate

POSITIVE = np.concatenate([np.geomspace(1e-12, 1e5, 150), np.linspace(0.1, 40, 150)])
BOTH_SIGNS = np.concatenate([POSITIVE, -POSITIVE, [0.0, np.nan]])
BESSEL = {"j": (special.jv, special.jvp), "y": (special.yv, special.yvp)}
BESSEL |= {"i": (special.iv, special.ivp), "k": (special.kv, special.kvp)}


@pytest.mark.parametrize(
    ("text", "peer"),
    [
        ("min(a, b)", np.minimum),
        ("max(a, b)", np.maximum),
        ("atan2(a, b)", np.arctan2),
        ("sign(a) * floor(b)", lambda a, b: np.sign(a) * np.floor(b)),
        ("gamma(a)", lambda a, _: special.gamma(a)),
        ("lgamma(a)", lambda a, _: special.gammaln(a)),
    ],
)
def test_values(text, peer):
    a, b = BOTH_SIGNS, np.random.default_rng(0).permutation(BOTH_SIGNS)
    assert_allclose(evaluate(text, a=a, b=b), peer(a, b), rtol=1e-15)


def test_slopes_of_the_functions_of_two_numbers():
    assert evaluate("min(a^2, b) + 10*max(a, b)", "a", a=[1, 3], b=2).tolist() == [2, 10]
    assert_allclose(evaluate("atan2(a, b)", "ab", a=-1.0, b=-2.0), (1 - 4) / 25)


def test_derivatives_of_the_gamma_function():
    x = np.concatenate([POSITIVE, -np.linspace(0.013, 150.3, 100)])
    assert_allclose(evaluate("lgamma(x)", "x", x=x), special.psi(x), rtol=1e-14)
    for order in (1, 2, 3):
        assert_allclose(evaluate("lgamma(x)", "x" * (order + 1), x=x), special.polygamma(order, x), rtol=1e-9)
    x = x[abs(x) < 150]
    expected = special.gamma(x) * (special.psi(x) ** 2 + special.polygamma(1, x))
    assert_allclose(evaluate("gamma(x)", "xx", x=x), expected, rtol=1e-11)


@pytest.mark.parametrize("kind", BESSEL)
@pytest.mark.parametrize("order", [0, 1, -1, 2, 0.5, -2.3, 15])
def test_bessel_functions_and_their_slopes(kind, order):
    function, slope = BESSEL[kind]
    x = BOTH_SIGNS[(BOTH_SIGNS != 0) & ((kind in "jy") | ~(abs(BOTH_SIGNS) > 690))]
    floor = 1e-14 if kind in "jy" else 0  # these have zeros
    for times in range(3):
        expected = slope(order, x, times) if times else function(order, x)
        assert_allclose(evaluate(f"bessel{kind}({order}, x)", "x" * times, x=x), expected, rtol=1e-12, atol=floor)
    assert_allclose(evaluate(f"bessel{kind}(n, x)", n=order, x=x), function(order, x), rtol=1e-15)


def test_derivatives_by_the_order():
    x = np.geomspace(1e-6, 300, 40)  # DLMF 10.15.3, 10.15.4, 10.38.4 and 10.38.7
    assert_allclose(evaluate("besselj(n, x)", "n", n=0, x=x), np.pi / 2 * special.y0(x), rtol=1e-10)
    assert_allclose(evaluate("bessely(n, x)", "n", n=0, x=x), -np.pi / 2 * special.j0(x), rtol=1e-10)
    assert_allclose(evaluate("besseli(n, x)", "nx", n=0, x=x[x < 3]), special.k1(x[x < 3]), rtol=1e-10)
    expected = np.sqrt(np.pi / (2 * x)) * special.exp1(2 * x) * np.exp(x)
    assert_allclose(evaluate("besselk(n, x)", "n", n=0.5, x=x), expected, rtol=1e-9)


def test_the_voigt_profile_is_scipys():
    x, sigma, gamma = (one.ravel() for one in np.meshgrid(BOTH_SIGNS[::7], [0, 1e-6, 0.7, 50], [0, 1e-6, 0.4, 1e3]))
    assert_allclose(evaluate("voigt(x, s, g)", x=x, s=sigma, g=gamma), special.voigt_profile(x, sigma, gamma))
    assert np.isnan(evaluate("voigt(1, s, g)", s=[-1, 1], g=[1, -1])).all()


@pytest.mark.parametrize("by", ["x", "s", "g", "xs", "sg", "gg", "ss"])
@pytest.mark.parametrize(("sigma", "gamma"), [(0.8, 0.5), (1, 0), (0, 1), (0.01, 2), (1, 8.8)])
def test_the_voigt_profiles_derivatives_are_those_of_its_fourier_integral(by, sigma, gamma):
    def integrand(k, x):
        factors = {"x": 1j * k, "s": -sigma * k * k, "g": -k}
        factor = math.prod(factors[name] for name in by) - k * k * (by == "ss")
        return (factor * np.exp(1j * k * x - gamma * k - (sigma * k) ** 2 / 2)).real / np.pi

    x = np.array([0, 0.3, -2, 7, 8.8, 9, -20])
    expected = integrate.fixed_quad(integrand, 0, 45 / max(gamma, 4 * sigma), (x[:, None],), n=600)[0]
    assert_allclose(evaluate("voigt(x, s, g)", by, x=x, s=sigma, g=gamma), expected, rtol=1e-8, atol=1e-11)


def test_the_voigt_profiles_slope_in_its_far_tails():
    x = np.geomspace(1, 1e8, 30)
    assert_allclose(evaluate("voigt(x, 1e-7, 2)", "x", x=x), -4 * x / np.pi / (x**2 + 4) ** 2, rtol=1e-12)
    x = np.linspace(1, 35, 30)
    assert_allclose(evaluate("voigt(x, 1, 0)", "x", x=x), -x * np.exp(-x * x / 2) / np.sqrt(2 * np.pi), rtol=1e-11)
