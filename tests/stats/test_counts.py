import numpy as np
import pytest
from iminuit import Minuit
from scipy import optimize, special

from bootfit_stats.fitting.solvers.refits import refit
from tests.stats.fits import fitted_to, limits_of, points_of, quietly

pytestmark = quietly
X = np.linspace(0, 8, 40)


def deviance(counts, means):
    return 2 * special.kl_div(counts, means).sum()


def peak(A, m, c):
    return A * np.exp(-((X - m) ** 2) / 2) + c


def counted(model, counts, parameters=None, x=X, per=None):
    return fitted_to(model, points_of(x, counts, per=per, likelihood="poisson"), parameters)


def test_a_constant_rate_is_the_mean_count():
    fitted = counted("c", [0, 3, 1, 0, 4], x=np.arange(5))
    assert (*fitted.values, *fitted.curvature.errors) == pytest.approx((1.6, np.sqrt(1.6 / 5)))
    assert fitted.chi2 == pytest.approx(deviance([0, 3, 1, 0, 4], 1.6))
    assert fitted.curvature.response[0] == pytest.approx(np.full(5, 0.2))
    assert refit(fitted, np.array([[1.0, 0], [2, 0], [0, 0], [9, 0], [0, 0]]))[0] == pytest.approx([2.4, 0], abs=1e-4)


@pytest.mark.parametrize("scale", [1, 1e7])
def test_a_peak_against_minuit(scale):
    counts = np.random.default_rng(0).poisson(scale * peak(8, 4, 0.7))
    fitted = counted("A*exp(-(x - m)^2/2) + c", counts)
    minuit = Minuit(lambda A, m, c: deviance(counts, peak(A, m, c)), 8 * scale, 4, 0.7 * scale)
    minuit.errors, minuit.strategy, minuit.tol = fitted.curvature.errors, 2, 1e-3
    minuit.migrad().minos()
    assert fitted.chi2 == pytest.approx(minuit.fval, abs=1e-4)
    for name, value, error in zip("Amc", fitted.values, fitted.curvature.errors, strict=True):
        theirs = minuit.values[name] + np.array([0, minuit.merrors[name].lower, minuit.merrors[name].upper])
        assert [value, *limits_of(fitted, name)[:2]] == pytest.approx(theirs, abs=0.01 * error)
        assert error == pytest.approx(minuit.errors[name], rel=0.12)


@pytest.mark.parametrize("bound", [{}, {"min": 0}])
def test_refits_whose_background_vanishes(bound):
    rng = np.random.default_rng(3)
    fitted = counted("A*exp(-(x - m)^2/2) + c", rng.poisson(peak(6, 4, 0.08)), {"c": bound})
    data = rng.poisson(fitted.curvature.prediction[:, None], (40, 200)).astype(float)
    ours = refit(fitted, data)
    assert np.isfinite(ours).all()
    assert (ours[2] <= 0).sum() > 5
    for found, counts in [*zip(ours.T, data.T, strict=True)][:25]:
        assert peak(*found).min() > -1e-6

        def cost(p, counts=counts):
            return deviance(counts, np.maximum(peak(*p), 1e-300))

        positive = {"type": "ineq", "fun": lambda p: p[2] if bound else peak(*p)[[0, -1]]}
        theirs = optimize.minimize(cost, fitted.values, method="SLSQP", constraints=positive, tol=1e-10)
        assert cost(found) < theirs.fun + 1e-4


def test_a_start_with_negative_means_is_left():
    counts = np.array([30, 12, 4, 0, 0, 0, 0, 0, 0, 1])
    fitted = counted("a + b*x", counts, x=np.arange(10))
    theirs = optimize.minimize(
        lambda p: deviance(counts, p[0] + p[1] * np.arange(10)), [9, -0.9], method="Nelder-Mead", tol=1e-10
    )
    assert (fitted.values, fitted.chi2) == (pytest.approx(theirs.x, rel=1e-5), pytest.approx(theirs.fun))


def test_groups_with_a_prior():
    rng = np.random.default_rng(0)
    g, x = np.repeat(np.arange(40), 10), np.tile(np.arange(10.0), 40)
    counts = rng.poisson(rng.uniform(5, 30, 40)[g] * np.exp(-0.5 * x))
    fitted = counted("A*exp(-k*x)", counts, {"A": {"per": "g"}, "k": {"prior": [0.45, 0.02]}}, x, {"g": g})

    def peer(counts, centre):
        def amplitudes(k):
            return np.bincount(g, counts) / np.exp(-k * x[:10]).sum()

        def cost(k):
            return deviance(counts, amplitudes(k)[g] * np.exp(-k * x)) + ((k - centre) / 0.02) ** 2

        best = optimize.minimize_scalar(cost, (0.4, 0.6), tol=1e-12)
        return np.append(amplitudes(best.x), best.x), best.fun

    values, lowest = peer(counts, 0.45)
    assert (fitted.values, fitted.chi2, fitted.ndof) == (pytest.approx(values, rel=1e-6), pytest.approx(lowest), 360)
    other = rng.poisson(fitted.curvature.prediction[:400])
    found = refit(fitted, np.append(other, 0.48)[:, None])[:, 0]
    assert np.abs((found - peer(other, 0.48)[0]) / fitted.curvature.errors).max() < 1e-3
