"""A fit's errors and Q are those of what it reports, whichever weights it uses."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.awkward_experiments import PLATEAU, long_form, wide_form
from benchmarks.experiments import autoregressive
from bootfit.tables import from_arrays
from bootfit_stats.fitting.goodness import chance_to_exceed
from bootfit_stats.steps.job import analyse
from tests.stats.analyses import codes, errors, fit

TIMES = np.arange(6.0)
LINE = PLATEAU | {"model": "a + b*t"}


def correlated_samples(count=400, seed=0):
    mixing = np.linalg.cholesky(0.8 ** np.abs(TIMES - TIMES[:, None]))
    return 1 + 0.5 * TIMES + np.random.default_rng(seed).standard_normal((count, 6)) @ mixing.T * (1 + 0.3 * TIMES)


def message(result, code):
    return next(one.message for one in result.diagnostics if one.code == code)


def by_hand(samples):
    """The uncorrelated fit's response to the means, their covariance, and the weights."""
    covariance = np.cov(samples.T) / len(samples)
    design, weights = np.vander(TIMES, 2, increasing=True), np.diag(1 / covariance.diagonal())
    return np.linalg.solve(design.T @ weights @ design, design.T @ weights), covariance, weights


def test_every_error_of_an_uncorrelated_fit_is_the_sandwich():
    samples = correlated_samples()
    response, covariance, _ = by_hand(samples)
    expected = response @ covariance @ response.T
    keys = {"bin": 1, "derived": {"d": "a - 2*b"}, "predict": {"t": 9}, "profile": {}, "simulate": {"replicas": 20_000}}
    result = analyse(LINE | keys, wide_form(samples))
    assert result.covariance == pytest.approx(expected)
    assert errors(result) == pytest.approx(np.sqrt(expected.diagonal()))
    assert result.derived["d"].error == pytest.approx(math.sqrt([1, -2] @ expected @ [1, -2]))
    at_nine = math.sqrt([1, 9] @ expected @ [1, 9])
    assert (result.predictions[0].error, result.curves[0].error[-1]) == pytest.approx((at_nine, at_nine))
    slope = result.parameters["b"]
    assert slope.profile.intervals[0].upper - slope.value == pytest.approx(slope.error, rel=1e-3)
    assert slope.simulate.error == pytest.approx(slope.error, rel=0.02)


def test_q_of_an_uncorrelated_fit_against_drawing_its_chi_squared():
    samples = correlated_samples(seed=3)
    response, covariance, weights = by_hand(samples)
    noise = np.random.default_rng(1).multivariate_normal(np.zeros(6), covariance, 200_000)
    residuals = noise - noise @ response.T @ np.vander(TIMES, 2, increasing=True).T
    result = analyse(LINE | {"bin": 1}, wide_form(samples))
    drawn = np.mean(residuals**2 @ weights.diagonal() > result.chi2)
    assert result.q == pytest.approx(drawn, abs=0.004)
    assert abs(stats.chi2.sf(result.chi2, 4) - drawn) > 0.1


@settings(max_examples=60, derandomize=True)
@given(st.integers(1, 400), st.floats(-8, 0.5), st.floats(-30, 30), st.booleans())
def test_equal_eigenvalues_give_the_chi_squared_distribution(count, log_tail, log_scale, is_upper):
    tail = min(10**log_tail, 0.5)
    x, scale = stats.chi2.isf(tail if is_upper else 1 - tail, count), 10**log_scale
    assert chance_to_exceed(x * scale, np.full(count, scale)) == pytest.approx(stats.chi2.sf(x, count), rel=1e-6)


def test_two_pairs_of_eigenvalues_give_a_difference_of_exponentials():
    for x in (0.1, 5.0, 80.0):
        expected = (3 * math.exp(-x / 6) - 0.2 * math.exp(-x / 0.4)) / 2.8
        assert chance_to_exceed(x, np.array([3, 3, 0.2, 0.2, 0])) == pytest.approx(expected, rel=1e-7)


def faint_mode(samples=60_000, points=30):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((samples, points)) + 0.05 * autoregressive(rng, samples, 60)[:, None]
    return wide_form(values), math.sqrt((1 / points + 0.05**2 * 120) / samples)


@pytest.mark.parametrize("correlated", [False, True])
def test_a_slow_mode_that_is_faint_in_each_point_is_found_in_the_parameter(correlated):
    table, expected = faint_mode()
    found = analyse(PLATEAU | {"correlated": correlated, "bootstrap": {"replicas": 1000}}, table).parameters["a"]
    assert (found.error, found.bootstrap.error) == pytest.approx((expected, expected), rel=0.2)
    assert found.tau_int == pytest.approx(0.5 * expected**2 * 60_000 / (1 / 30 + 0.05**2), rel=0.25)


def test_a_given_bin_is_judged_on_the_parameter_too():
    assert "a has an autocorrelation time" in message(analyse(PLATEAU | {"bin": 1}, faint_mode()[0]), "autocorrelated")


def test_a_slow_mode_that_only_a_prediction_feels():
    rng = np.random.default_rng(0)
    far = 100 * autoregressive(rng, (20_000, 1), 0.5)  # swings the line about t = 9, where its own noise is slow
    values = far * (TIMES - 9) + autoregressive(rng, 20_000, 20)[:, None] + rng.standard_normal((20_000, 6))
    result = analyse(LINE | {"predict": {"t": 9}, "correlated": True}, wide_form(values))
    assert result.parameters["b"].tau_int == 0.5
    assert result.predictions[0].error == pytest.approx(math.sqrt(43 / 20_000), rel=0.25)


def hits(seed=0):
    t = np.repeat(np.arange(300.0), 100)
    return {"t": t, "C": 1.0 * (np.random.default_rng(seed).random(len(t)) < 0.2)}


def shift_in(result):
    return float(message(result, "biased_weights").split("about ")[1].split(",")[0])


def test_the_shift_from_skewed_rows_is_estimated_and_smooth_weights_remove_it():
    data = hits()
    own, smooth = (analyse(PLATEAU | {"weights": weights}, from_arrays(data)) for weights in ("errors", "smooth"))
    assert "too low" in message(own, "biased_weights")
    assert shift_in(own) == pytest.approx(data["C"].mean() - own.parameters["a"].value, rel=0.2)
    assert smooth.parameters["a"].value == pytest.approx(data["C"].mean(), abs=0.15 * smooth.parameters["a"].error)
    assert smooth.parameters["a"].error == pytest.approx(math.sqrt(0.16 / 30_000), rel=0.02)
    assert codes(smooth) == set()


def test_smooth_weights_take_a_point_whose_rows_are_all_the_same():
    data = hits()
    data["C"][:100] = 0
    assert analyse(PLATEAU | {"weights": "smooth"}, from_arrays(data)).parameters["a"].value == pytest.approx(
        0.2, abs=0.01
    )


def test_a_logarithm_that_evens_out_the_noise_is_not_taken_for_biased_weights():
    data = long_form(np.random.default_rng(0).exponential(size=(200, 300)))
    assert "biased_weights" in codes(analyse(PLATEAU, from_arrays(data)))
    assert "biased_weights" not in codes(analyse(PLATEAU | {"y": "log(mean(C))"}, from_arrays(data)))


def test_error_bars_that_are_the_roots_of_counts():
    x = np.linspace(0, 3, 200)
    counts = np.random.default_rng(0).poisson(20 + 60 * np.exp(-x))
    result = fit({"x": x, "y": counts, "err": np.sqrt(counts)}, "c + A*exp(-x)")
    right = fit({"x": x, "y": counts}, "c + A*exp(-x)", likelihood="poisson")
    assert 'likelihood = "poisson"' in message(result, "biased_weights")
    assert shift_in(result) == pytest.approx(right.parameters["c"].value - result.parameters["c"].value, rel=0.2)


def test_error_bars_that_are_a_share_of_their_points():
    x = np.linspace(1, 5, 100)
    y = 2 * x * (1 + 0.1 * np.random.default_rng(0).standard_normal(100))
    assert 'weights = "smooth"' in message(fit({"x": x, "y": y, "err": 0.1 * y}, "a*x"), "biased_weights")
    assert "biased_weights" not in codes(fit({"x": x, "y": y, "err": 0.2 * x}, "a*x"))
    smooth = fit({"x": x, "y": y, "err": 0.1 * y}, "a*x", weights="smooth").parameters["a"]
    assert smooth.value == pytest.approx(np.mean(y / x), abs=0.2 * smooth.error)


def test_weights_from_few_rows_are_said_to_be_noisy():
    values = np.random.default_rng(0).standard_normal((60, 100))
    assert "noisy_covariance" in codes(analyse(PLATEAU, from_arrays(long_form(values[:25]))))
    assert codes(analyse(PLATEAU, from_arrays(long_form(values)))) == set()


def test_raw_rows_that_were_not_averaged_get_a_hint():
    result = analyse(LINE | {"y": "C"}, wide_form(correlated_samples()))
    assert 'y = "mean(T)"' in message(result, "errors_from_scatter")
