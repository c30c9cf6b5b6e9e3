import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from bootfit_stats.fitting.solvers.refits import refit
from tests.stats.fits import by_scipy, fitted_to, limits_of, points_of, quietly, simulated

pytestmark = quietly


def york(x, y, sigma_x, sigma_y, correlation=0.0):
    """The chi-squared of a straight line of slope b, with the intercept and the true x eliminated by hand."""

    def chi2(b):
        weights = 1 / (sigma_y**2 + b**2 * sigma_x**2 - 2 * b * correlation * sigma_x * sigma_y)
        return weights @ (y - b * x - np.average(y - b * x, weights=weights)) ** 2

    return chi2


@pytest.mark.parametrize("count", [10, 300])
@pytest.mark.parametrize("correlation", [0.0, 0.6])
@pytest.mark.parametrize("size_of_sigma_y", [0.3, 1e-3])
def test_a_straight_line_is_yorks(count, correlation, size_of_sigma_y):
    rng = np.random.default_rng(0)
    true = np.linspace(0, 8, count)
    sigma_x, sigma_y = rng.uniform(0.1, 0.8, count), size_of_sigma_y * rng.uniform(0.5, 2, count)
    x, y = rng.normal(true, sigma_x), rng.normal(5 - 0.5 * true, sigma_y)
    mixed = np.diag(correlation * sigma_x * sigma_y)
    covariance = np.block([[np.diag(sigma_y**2), mixed], [mixed, np.diag(sigma_x**2)]]) if correlation else None
    fitted = fitted_to("a + b*x", points_of(x, y, sigma_y, sigma_x={"x": sigma_x}, covariance=covariance))
    chi2, error = york(x, y, sigma_x, sigma_y, correlation), fitted.curvature.errors[1]
    best = minimize_scalar(chi2, (-0.6, -0.4), tol=1e-12)
    assert (fitted.values[1], fitted.chi2) == (pytest.approx(best.x, abs=1e-4 * error), pytest.approx(best.fun))
    assert (fitted.model.names, fitted.ndof) == (["a", "b"], count - 2)
    assert [chi2(limit) - best.fun for limit in limits_of(fitted, "b")] == pytest.approx([1, 1, 4, 4], abs=1e-3)
    data = simulated(fitted, 20)
    theirs = [
        minimize_scalar(york(one[count:], one[:count], sigma_x, sigma_y, correlation), (-0.6, -0.4)).x for one in data.T
    ]
    assert refit(fitted, data)[1] == pytest.approx(theirs, abs=1e-3 * error)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("count", [12, 2000])
def test_a_curve_with_some_exact_x_against_odrpack(count):
    odr = pytest.importorskip("scipy.odr")
    rng = np.random.default_rng(1)
    true, sigma_x = np.linspace(0, 4, count), np.where(np.arange(count) % 3, 0.05, 0.0)
    x, y = rng.normal(true, sigma_x), rng.normal(2 * np.exp(-true / 1.5) + 0.3, 0.02)
    fitted = fitted_to("A*exp(-x/tau) + c", points_of(x, y, 0.02, sigma_x={"x": sigma_x}))
    data = odr.RealData(x, y, np.full(count, 0.05), np.full(count, 0.02), fix=(sigma_x > 0).astype(int))
    curve = odr.Model(lambda p, x: p[0] * np.exp(-x / p[1]) + p[2])
    theirs = odr.ODR(data, curve, [2, 1.5, 0.3], sstol=1e-14, partol=1e-14).run()
    assert np.abs((fitted.values - theirs.beta) / fitted.curvature.errors).max() < 1e-3
    assert fitted.curvature.covariance() == pytest.approx(theirs.cov_beta, rel=1e-3)
    assert (fitted.chi2, fitted.true_x["x"]) == (
        pytest.approx(theirs.sum_square),
        pytest.approx(theirs.xplus, abs=1e-5),
    )
    assert not fitted.curvature.response[:, count:][:, sigma_x == 0].round(12).any()


@pytest.mark.parametrize("is_correlated", [False, True])
def test_two_uncertain_variables_with_groups_and_a_prior(is_correlated):
    rng, count = np.random.default_rng(2), 48
    g, u, v = np.arange(count) % 6, rng.uniform(1, 3, count), rng.uniform(1, 3, count)
    covariance = 0.01 * (np.eye(count) + 0.5 * is_correlated * (g == g[:, None]))
    y = (1 + 0.1 * g) * u**1.5 + 2 * v + np.linalg.cholesky(covariance) @ rng.standard_normal(count)
    x, errors = (
        {"u": rng.normal(u, 0.03), "v": rng.normal(v, 0.05)},
        {"v": np.full(count, 0.05), "u": np.full(count, 0.03)},
    )
    points = points_of(x, y, np.sqrt(covariance.diagonal()), {"g": g}, covariance=covariance, sigma_x=errors)
    fitted = fitted_to("A*u^w + b*v", points, {"A": {"per": "g"}, "w": {"prior": [1.4, 0.1]}})
    unmixing = np.linalg.inv(np.linalg.cholesky(covariance))

    def peer(data):
        def residuals(p):
            true_v, true_u = p[8:].reshape(2, count)
            rest = (np.append(p[8:], p[6]) - data[count:]) / np.repeat([0.05, 0.03, 0.1], [count, count, 1])
            return np.append(unmixing @ (p[g] * true_u ** p[6] + p[7] * true_v - data[:count]), rest)

        return by_scipy(residuals, np.concatenate([np.ones(6), [1.5, 2], v, u]))

    values, chi2, inverse = peer(np.concatenate([y, x["v"], x["u"], [1.4]]))
    assert (fitted.solution, fitted.chi2) == (pytest.approx(values, abs=1e-6), pytest.approx(chi2))
    assert fitted.curvature.covariance() == pytest.approx(inverse[:8, :8], rel=1e-4)
    data = simulated(fitted, 1)
    assert np.abs((refit(fitted, data)[:, 0] - peer(data[:, 0])[0][:8]) / fitted.curvature.errors).max() < 1e-3
    change = 1e-2 * (data - fitted.problem.y[:, None])
    moved = refit(fitted, fitted.curvature.prediction[:, None] + change)[:, 0] - fitted.values
    assert np.abs((moved - fitted.curvature.response @ change[:, 0]) / fitted.curvature.errors).max() < 1e-3
