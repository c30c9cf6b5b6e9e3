import numpy as np
import pytest
from scipy import optimize

from bootfit_stats.fitting.solvers.batch import FastSolver, Fits
from bootfit_stats.fitting.solvers.refits import refit
from bootfit_stats.kernels.draws import gaussians
from bootfit_stats.kernels.hashes import stream
from tests.stats import fits
from tests.stats.analyses import codes, errors, fit, fit_spec, noisy, power_law, prepared, shallow_power_law, values

X = np.linspace(0.1, 6, 25)
CURVES = {
    "Tc + A / x^w": (lambda x, t, a, w: t + a / x**w, [1.1, 2.8, 0.9], 0.1),
    "a + b*x + c*x^2": (lambda x, a, b, c: a + b * x + c * x**2, [1, 2, 3], 0.3),
    "A*exp(-a*x) + B*exp(-b*x)": (
        lambda x, p, a, q, b: p * np.exp(-a * x) + q * np.exp(-b * x),
        [1, 0.4, 2, 2.5],
        0.01,
    ),
    "A*exp(-((x - m)/s)^2)": (lambda x, a, m, s: a * np.exp(-(((x - m) / s) ** 2)), [1, 3, 0.8], 0.1),
    "tanh(a*x) / (1 + b*x)": (lambda x, a, b: np.tanh(a * x) / (1 + b * x), [1.5, 0.3], 0.03),
}


def simulated(data, replicas):
    """The data sets that `simulate` draws, one in each row, without their correlations."""
    return data["y"] + data["err"] * gaussians(len(data["y"]), stream(0, "simulate"), 0, replicas).T


@pytest.mark.parametrize("model", CURVES)
def test_each_refit_is_scipys_to_a_thousandth_of_an_error(model):
    curve, truth, sigma = CURVES[model]
    data = noisy(lambda x: curve(x, *truth), X, sigma)
    central = fit(data, model)
    ours = prepared(fit_spec(data, model, simulate={}), data).compute("simulate", 0, 150)
    theirs = [optimize.curve_fit(curve, X, y, values(central), xtol=1e-13, ftol=1e-13)[0] for y in simulated(data, 150)]
    assert np.abs((ours.T - theirs) / errors(central)).max() < 1e-3


def test_refits_keep_to_the_bounds():
    curve, truth, sigma = CURVES["Tc + A / x^w"]
    data = noisy(lambda x: curve(x, *truth), X, sigma)
    central = fit(data, "Tc + A / x^w")
    lower, upper = values(central)[0] - 0.01, values(central)[2] + 0.005
    spec = fit_spec(data, "Tc + A / x^w", simulate={}, parameters={"Tc": {"min": lower}, "w": {"max": upper}})
    ours = prepared(spec, data).compute("simulate", 0, 60)
    bounds = [lower, -np.inf, -np.inf], [np.inf, np.inf, upper]
    theirs = [
        optimize.curve_fit(curve, X, y, values(central), bounds=bounds, xtol=1e-14, ftol=1e-14)[0]
        for y in simulated(data, 60)
    ]
    assert np.abs((ours.T - theirs) / errors(central)).max() < 1e-3
    assert min((ours[0] == lower).sum(), (ours[2] == upper).sum()) > 10


def test_refits_cross_a_zero_exponent():
    data = shallow_power_law()
    ours = prepared(fit_spec(data, "Tc + A / x^w", simulate={}), data).compute("simulate", 0, 200)[2]
    grid = np.linspace(-2, 3, 2500)
    centred = (data["x"] / 1e3) ** -grid[:, None]
    centred -= centred.mean(axis=1, keepdims=True)
    best = grid[np.argmax((simulated(data, 200) @ centred.T) ** 2 / np.sum(centred**2, axis=1), axis=1)]
    assert ours == pytest.approx(best, abs=0.002)
    assert 0.1 < np.mean(ours < 0) < 0.5


@pytest.mark.parametrize("model", ["a + b*x", "a + exp(b)*x"])
def test_simulated_data_has_the_covariance_and_redraws_priors(model):
    covariance = 0.01 * 0.8 ** np.abs(np.arange(25) - np.arange(25)[:, None])
    keys = {"covariance": covariance.tolist(), "parameters": {"a": {"prior": [1, 0.05]}}, "predict": {"x": 9}}
    result = fit({"x": X, "y": 1 + 2 * X}, model, simulate={"replicas": 40_000}, **keys)
    for found in (*result.parameters.values(), *result.predictions):
        interval = found.simulate.intervals[1]
        assert found.simulate.error == pytest.approx(found.error, rel=0.015)
        assert (interval.upper - interval.lower) / 4 == pytest.approx(found.error, rel=0.02)


def test_derived_limits_come_from_the_replicas():
    result = fit(power_law(0.04), "Tc + A / x^w", simulate={"replicas": 5000}, derived={"nu": "1/w"})
    exponent, inverse = result.parameters["w"].simulate.intervals[0], result.derived["nu"].simulate.intervals[0]
    assert (inverse.lower, inverse.upper) == pytest.approx((1 / exponent.upper, 1 / exponent.lower), rel=1e-6)


def test_failed_refits_are_counted():
    data = {"x": [1, 2, 3, 4], "y": [1, 1, 1, 1], "err": 2}
    negative = int(np.sum(simulated(data | {"y": np.ones(4)}, 300).mean(axis=1) <= 0))
    result = fit(data, "exp(a)", simulate={"replicas": 300})
    assert result.refits.simulate.failed == result.parameters["a"].simulate.failed == negative > 20
    assert "failed_replicas" in codes(result)


def test_a_derived_quantity_that_fails_in_some_replicas_is_reported():
    result = fit(
        {"x": [1, 2, 3, 4], "y": [1, 1, 1, 1], "err": 2}, "a", simulate={"replicas": 300}, derived={"r": "sqrt(a)"}
    )
    assert (result.refits.simulate.failed, result.derived["r"].simulate.failed > 20) == (0, True)
    assert "failed_replicas" in codes(result)


@pytest.mark.parametrize("model", CURVES)
@pytest.mark.parametrize("stage", ["bootstrap", "simulate"])
def test_a_replica_has_the_same_bits_in_any_chunk(model, stage):
    curve, truth, sigma = CURVES[model]
    rng = np.random.default_rng(0)
    noise = 10 * sigma * (rng.standard_normal((300, 25)) + rng.standard_normal((300, 1)))
    data = {"x": np.tile(X, 300), "y": (curve(X, *truth) + noise).ravel(), "n": np.repeat(np.arange(300), 25)}
    job = prepared(fit_spec(data, model, y="mean(y)", sample="n", correlated=True, **{stage: {}}), data)
    whole = job.compute(stage, 0, 700)
    pieces = [job.compute(stage, first, count) for first, count in ((0, 1), (1, 130), (131, 3), (134, 566))]
    assert np.hstack(pieces).tobytes() == whole.tobytes()


def test_a_minimum_on_a_kink_is_a_minimum():
    data = noisy(lambda x: 1 + abs(x - 4) * np.exp(-0.1 * x), np.linspace(0, 10, 21), 0.3)
    model = "a + b*abs(x - c)*exp(-k*x)"
    ours = prepared(fit_spec(data, model, simulate={}), data).compute("simulate", 0, 200)
    on_kink = np.abs(2 * ours[2] - np.round(2 * ours[2])) < 1e-4
    assert np.isfinite(ours).all()
    assert on_kink.sum() > 5

    def chi2(p, y):
        return np.sum(((p[0] + p[1] * abs(data["x"] - p[2]) * np.exp(-p[3] * data["x"]) - y) / 0.3) ** 2)

    for found, y in zip(ours.T[on_kink], simulated(data, 200)[on_kink], strict=True):
        simplex = found + 1e-3 * np.vstack([np.zeros(4), np.eye(4)])
        polished = optimize.minimize(
            chi2, found, (y,), "Nelder-Mead", options={"initial_simplex": simplex, "fatol": 1e-9}
        )
        assert chi2(found, y) < polished.fun + 1e-4


@fits.quietly
@pytest.mark.parametrize(("noise", "correlation"), [(6e-4, 0.8), (6e-5, 0.95)])
def test_no_refit_is_lost_in_the_valley_of_a_five_state_correlator(noise, correlation):
    fitted, curve = fits.five_states(noise, correlation)
    data, unmixing = fits.simulated(fitted, 600), np.linalg.inv(np.linalg.cholesky(fitted.points.covariance))
    ours = refit(fitted, data)
    assert np.isfinite(ours).all()
    for found, y in [*zip(ours.T, data.T, strict=True)][:8]:
        theirs = fits.by_scipy(lambda p, y=y: np.append(unmixing @ (curve(p) - y[:32]), (p - y[32:]) / 0.5), found)[0]
        assert np.abs((found - theirs) / fitted.curvature.errors).max() < 2e-3


@fits.quietly
def test_a_refit_whose_amplitude_is_at_zero_counts():
    y = np.random.default_rng(1).normal(0.005 * np.exp(-0.8 * X), 0.03)
    fitted = fits.fitted_to("b*exp(-k*x)", fits.points_of(X, y, 0.03), {"b": {"min": 0}, "k": {"min": 0.5, "max": 2}})
    ours = refit(fitted, fits.simulated(fitted, 400))
    assert np.isfinite(ours).all()
    assert (ours[0] == 0).sum() > 2


@fits.quietly
def test_many_bounds_on_a_linear_model_against_non_negative_least_squares():
    x = np.linspace(0, 1, 30)
    points = fits.points_of(x, np.random.default_rng(0).normal(1 + x, 0.1), 0.1)
    fitted = fits.fitted_to(
        " + ".join(f"c{k}*x^{k}" for k in range(7)), points, {f"c{k}": {"min": 0} for k in range(7)}
    )
    data = fits.simulated(fitted, 300)
    theirs = [optimize.nnls(x[:, None] ** np.arange(7), y)[0] for y in data.T]
    ours = refit(fitted, data)
    assert pytest.approx(np.array(theirs), abs=1e-6) == ours.T
    assert np.hstack([refit(fitted, data[:, [i]]) for i in range(40)]).tobytes() == ours[:, :40].tobytes()


@fits.quietly
def test_the_tails_of_narrow_peaks_whose_squares_underflow_do_no_harm():
    x, centres = np.linspace(0, 30, 1500), np.linspace(9, 28, 8).tolist()
    y = np.random.default_rng(0).normal(sum(np.exp(-(((x - m) / 0.4) ** 2)) for m in centres), 0.05)
    model = " + ".join(f"A{k}*exp(-((x - m{k})/s)^2)" for k in range(8))
    fitted = fits.fitted_to(model, fits.points_of(x, y, 0.05), {f"m{k}": m for k, m in enumerate(centres)} | {"s": 0.4})
    starts = np.repeat(fitted.values[:, None], 64, axis=1)
    assert (
        FastSolver(fitted.problem, absolute=1e-8).minimise(Fits(starts, fits.simulated(fitted, 64)), 8).converged.all()
    )


@fits.quietly
@pytest.mark.parametrize("rate", [0.2, -0.2])
def test_refits_of_an_amplitude_whose_square_is_no_float(rate):
    x = np.linspace(2000, 2010, 21)
    points = fits.points_of(x, np.random.default_rng(0).normal(np.exp(rate * (x - 2005)), 0.01), 0.01)
    far, near = (fits.fitted_to(model, points, {"b": rate}) for model in ("a*exp(b*x)", "a*exp(b*(x - 2005))"))
    data = fits.simulated(near, 5)
    assert refit(far, data)[1] == pytest.approx(refit(near, data)[1], abs=1e-3 * near.curvature.errors[1])
