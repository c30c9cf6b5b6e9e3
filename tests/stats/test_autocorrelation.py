import math

import numpy as np
import pytest

from benchmarks.experiments import autoregressive
from tests.stats.analyses import average, codes


def series(rows, tau_int, seed=0):
    return autoregressive(np.random.default_rng(seed), rows, tau_int)


@pytest.mark.parametrize("tau_int", [1, 5, 40])
def test_an_autoregressive_series_gets_its_known_time_and_error(tau_int):
    result = average({"x": series(400_000, tau_int)})
    found = result.groups[0].quantities["q"]
    assert found.tau_int == pytest.approx(tau_int, rel=0.12)
    assert found.error == pytest.approx(math.sqrt(2 * tau_int / 400_000), rel=0.12)
    assert codes(result) == set()


def test_independent_data_is_left_unbinned():
    groups = average({"g": np.repeat(np.arange(200), 500), "x": series(100_000, 0.5)}, group_by="g").groups
    assert {(group.bin, group.quantities["q"].tau_int) for group in groups} == {(1, 0.5)}


def test_a_slow_mode_under_fast_noise_is_found():
    x = series(2_000_000, 0.5, seed=1) + math.sqrt(0.003) * series(2_000_000, 1000)
    assert average({"x": x}).groups[0].quantities["q"].error == pytest.approx(math.sqrt(7 / 2_000_000), rel=0.2)


def test_anticorrelation_narrows_the_error():
    result = average({"x": series(100_000, 0.125)})
    assert result.groups[0].quantities["q"].error == pytest.approx(math.sqrt(0.25 / 100_000), rel=0.12)
    assert codes(result) == set()


def test_each_quantity_has_its_own_time():
    # The sign is slow, and the square does not know it.
    x = np.sign(series(100_000, 30)) * (3 + series(100_000, 0.5, seed=1))
    quantities = average({"x": x}, quantities={"m": "mean(x)", "m2": "mean(x^2)"}).groups[0].quantities
    assert (quantities["m"].tau_int > 10, quantities["m2"].tau_int) == (True, 0.5)


def test_short_chains_that_are_each_stuck_are_binned_whole():
    levels = series(200, 0.5)
    group = average({"x": np.repeat(levels, 50) + 0.1 * series(10_000, 0.5, seed=1)}, chains=[50] * 200).groups[0]
    assert group.bin == 50
    assert group.quantities["q"].error == pytest.approx(levels.std(ddof=1) / math.sqrt(200), rel=0.01)


def test_error_against_bin_size():
    x = series(4096, 5)
    for level in average({"x": x}, bin=1).groups[0].quantities["q"].binning:
        means = x.reshape(-1, level.bin).mean(axis=1)
        assert level.error == pytest.approx(means.std(ddof=1) / math.sqrt(len(means)))
    assert level.bin == 1024


def test_a_bin_that_is_too_small_is_flagged():
    data = {"x": series(50_000, 10)}
    assert [codes(average(data, bin=size)) for size in (1, 10, 250)] == [{"autocorrelated"}, {"autocorrelated"}, set()]


def test_a_series_that_is_too_short_is_flagged():
    assert {"autocorrelated", "few_bins"} <= codes(average({"x": series(1000, 100)}))


@pytest.mark.parametrize(
    "transient",
    [lambda t: 5 * np.exp(-t / 200), lambda t: t / 4000, lambda t: 300.0 * (t == 0), lambda t: 0.7 * (t < 1500)],
)
def test_a_series_that_is_not_equilibrated_is_flagged(transient):
    assert "not_equilibrated" in codes(average({"x": series(5000, 2) + transient(np.arange(5000))}))


def test_each_file_must_be_equilibrated_and_cutting_the_start_mends_it():
    data = {"x": series(10_000, 2) + np.concatenate([np.zeros(5000), 8 * np.exp(-np.arange(5000) / 100)])}
    assert "not_equilibrated" in codes(average(data, chains=[5000, 5000]))
    assert codes(average(data, chains=[5000, 5000], where="row >= 800")) == set()
