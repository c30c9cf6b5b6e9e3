import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bootfit import Refused
from tests.stats.analyses import average, codes, estimate


def sample(rows=400, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.gamma(3, size=rows)
    return {"x": x, "z": x + rng.standard_normal(rows)}


def slow_jackknife(function, *columns):
    count = len(columns[0])
    left_out = np.array([function(*(np.delete(column, i, axis=0) for column in columns)) for i in range(count)])
    return math.sqrt(count - 1) * left_out.std(), (count - 1) * (left_out.mean() - function(*columns))


def test_the_square_of_a_mean_by_hand():
    # The mean is 3. Leaving each out gives 11/3, 10/3, 3 and 2, whose squares are 121/9, 100/9, 81/9 and 36/9.
    found = estimate({"x": [1, 2, 3, 6]}, "mean(x)^2")
    squares = np.array([121, 100, 81, 36]) / 9
    assert found.value == 9
    assert found.error == found.jackknife.error == pytest.approx(math.sqrt(3) * squares.std())
    # The variance of the mean is (4 + 1 + 0 + 9) / 12, which is exactly the bias of its square.
    assert (found.jackknife.bias, found.propagation.bias) == pytest.approx((14 / 12, 14 / 12), rel=1e-15)
    assert found.jackknife.corrected == pytest.approx(9 - 14 / 12)
    assert found.propagation.error == pytest.approx(2 * 3 * math.sqrt(14 / 12))


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("mean(x^4) / mean(x^2)^2", lambda x, z: np.mean(x**4) / np.mean(x**2) ** 2),
        ("log(mean(exp(-x))) * mean(z)", lambda x, z: np.log(np.mean(np.exp(-x))) * np.mean(z)),
        ("cov(x, z) / sqrt(var(x) * var(z))", lambda x, z: np.corrcoef(x.ravel(), z.ravel())[0, 1]),
        ("var(x) / mean(x)", lambda x, z: np.var(x) / np.mean(x)),
    ],
)
@pytest.mark.parametrize("size", [1, 7])
def test_the_jackknife_against_leaving_bins_out_one_by_one(formula, function, size):
    data = sample(200)
    bins = [column[200 % size :].reshape(-1, size) for column in data.values()]
    group = average(data, formula, bin=size).groups[0]
    found = group.quantities["q"]
    assert (group.n, group.dropped, group.bin) == (bins[0].size, 200 % size, size)
    assert found.value == pytest.approx(function(*bins), rel=1e-12)
    assert (found.error, found.jackknife.bias) == pytest.approx(slow_jackknife(function, *bins), rel=1e-7)


def test_the_three_methods_agree():
    found = estimate(sample(2000), "mean(x^2) / mean(x)^2 + mean(z)^4", bootstrap={"replicas": 100_000})
    assert found.propagation.error == pytest.approx(found.jackknife.error, rel=0.005)
    assert found.propagation.bias == pytest.approx(found.jackknife.bias, rel=0.005)
    assert found.bootstrap.error == pytest.approx(found.error, rel=0.01)
    assert found.bootstrap.bias == pytest.approx(found.jackknife.bias, abs=4 * found.error / math.sqrt(100_000))


def test_the_bootstrap_error_carries_its_factor():
    found = estimate({"x": [10, 11, 12, 13, 14]}, bootstrap={"replicas": 200_000})
    assert found.bootstrap.error == pytest.approx(math.sqrt(0.5), rel=0.005)


@pytest.mark.parametrize(("field", "method"), [("intervals", "percentile"), ("bca", "BCa")])
def test_limits_against_scipy(field, method):
    x = sample(40)["x"]
    found = estimate({"x": x}, "var(x)", levels=[0.9], bootstrap={"replicas": 100_000})
    theirs = stats.bootstrap((x,), np.var, n_resamples=100_000, confidence_level=0.9, method=method, rng=1)
    (ours,) = getattr(found.bootstrap, field)
    assert (ours.lower, ours.upper) == pytest.approx(theirs.confidence_interval, abs=0.04 * found.error)
    assert found.bootstrap.bca[0].upper - found.bootstrap.intervals[0].upper > 0.2 * found.error
    assert sum(found.bootstrap.histogram.counts) == pytest.approx(99_800, abs=2)


def test_the_covariance_between_quantities():
    data = sample()
    result = average(data, quantities={"x": "mean(x)", "z": "mean(z)"})
    assert result.names == ["x", "z"]
    assert result.groups[0].covariance == pytest.approx(np.cov(data["x"], data["z"]) / 400)


def test_the_covariance_of_non_linear_quantities_of_a_long_series_is_the_jackknifes():
    data = sample(rows := 40_000)
    x, z = ((column.sum() - column) / (rows - 1) for column in data.values())
    result = average(data, quantities={"ratio": "mean(z) / mean(x)", "log": "log(mean(z))"})
    expected = (rows - 1) * np.cov(z / x, np.log(z), bias=True)
    assert result.groups[0].covariance == pytest.approx(expected, rel=1e-8, abs=0)


def test_groups_are_sorted_and_may_use_their_keys():
    data = {"L": [8, 4, 8, 4, 4, 4], "phase": list("bbbbaa"), "x": [1, 2, 3, 6, 0, 2]}
    groups = average(data, "L^2 * var(x)", group_by=["L", "phase"]).groups
    assert [(group.key, group.quantities["q"].value) for group in groups] == [
        ({"L": 4, "phase": "a"}, 16),
        ({"L": 4, "phase": "b"}, 64),
        ({"L": 8, "phase": "b"}, 64),
    ]


def test_where_and_row_count_within_each_file():
    data = {"x": [100, 1, 2, 100, 3, 100], "phase": list("aaaaab")}
    assert estimate(data, where="row >= 1 and not phase == 'b'", chains=[3, 3]).value == 2
    assert estimate(data, where="x == 1 or x != 100 and x > 2").value == 2


def test_bins_never_run_across_files():
    group = average({"x": [100, 1, 3, 100, 5, 7]}, bin=2, chains=[3, 3]).groups[0]
    assert (group.n, group.dropped, group.quantities["q"].value, group.quantities["q"].error) == (4, 2, 4, 2)


def test_missing_values_are_left_out_and_counted():
    result = average({"x": [np.nan, 1, np.inf, 3, np.nan], "unused": np.nan}, where="row > 0")
    assert result.groups[0].quantities["q"].value == 2
    assert result.diagnostics[0].code == "missing_values"
    assert "2 of 4 rows" in result.diagnostics[0].message


@pytest.mark.parametrize(
    ("keys", "field", "words"),
    [
        ({"formula": "mean(log(x))"}, "quantities.q", r"1 of 3 rows, first in row 1 "),
        ({"where": "x > 5"}, "where", "none of the 3 rows"),
        ({"where": "phase == 'hoot'"}, "where", "did you mean 'hot'"),
        ({"bin": 4}, "bin", "longer than the run of 3"),
    ],
)
def test_refusals(keys, field, words):
    with pytest.raises(Refused, match=words) as raised:
        average({"x": [1, 0, 2], "phase": "hot"}, **keys)
    assert raised.value.field == field


def test_a_large_offset_costs_no_digits():
    x = 1e9 + sample(3000)["x"]
    exact = [Fraction(value) for value in x]
    mean = sum(exact) / len(x)
    variance = float(sum((value - mean) ** 2 for value in exact) / len(x))
    assert estimate({"x": x}, bin=1).error == pytest.approx(math.sqrt(variance / 2999), rel=1e-10)
    assert estimate({"x": x}, "var(x)", bin=1).value == pytest.approx(variance, rel=1e-12)
    assert "rounding" in codes(average({"x": x}, "mean(x^2) - mean(x)^2"))


@given(st.integers(-150, 150), st.floats(-1e3, 1e3))
def test_units_and_offsets_change_nothing(power, offset):
    x, unit = sample(60)["x"], 10.0**power
    plain = estimate({"x": x}, bootstrap={"replicas": 50})
    moved = estimate({"x": (x + offset) * unit}, bootstrap={"replicas": 50})
    assert moved.value / unit - offset == pytest.approx(plain.value, rel=1e-9)
    assert (moved.error / unit, moved.bootstrap.error / unit) == pytest.approx((plain.error, plain.bootstrap.error))


def test_constant_data_has_no_error_and_says_so():
    result = average({"x": np.full(33, 0.1)}, bootstrap={"replicas": 20})
    found = result.groups[0].quantities["q"]
    assert (found.value, found.error, found.bootstrap.error, codes(result)) == (0.1, 0, 0, {"constant_data"})


def test_a_single_row_has_no_error_of_any_kind():
    result = average({"x": [2.0]}, bootstrap={"replicas": 20})
    found = result.groups[0].quantities["q"]
    assert (found.value, found.error, found.propagation.error, found.bootstrap.error) == (2, None, None, None)
    assert codes(result) == {"few_bins"}


def test_what_is_undefined_is_null_and_says_why():
    result = average({"x": [-1, -2, -3]}, "log(mean(x))", bootstrap={"replicas": 20})
    assert result.groups[0].quantities["q"].value is None
    assert "undefined" in codes(result)


def test_failed_replicas_are_counted():
    x = sample()["z"]
    x = x - x.mean() + x.std() / 20  # one error above zero, so a sixth of the replicas fall below it
    result = average({"x": x}, "log(mean(x))", bootstrap={"replicas": 10_000})
    failed = result.groups[0].quantities["q"].bootstrap.failed
    assert failed == pytest.approx(1587, abs=150)
    assert any(one.code == "failed_replicas" and f"{failed:,}" in one.message for one in result.diagnostics)


def test_heavy_tails_are_flagged():
    rng = np.random.default_rng(0)
    assert "heavy_tails" in codes(average({"x": rng.standard_cauchy(5000)}))
    assert codes(average({"x": rng.exponential(size=5000)})) == set()


def test_many_groups_give_one_diagnostic_for_each_code():
    result = average({"g": np.repeat(np.arange(50), 3), "x": sample(150)["x"]}, group_by="g")
    assert [one.code for one in result.diagnostics] == ["few_bins"]
    assert "and 46 more" in result.diagnostics[0].message


def test_the_deepest_formula_allowed_runs():
    inner = " + ".join(["x"] * 195)
    assert estimate({"x": [1, 3]}, f"mean({inner}) + mean({inner})").value == 2 * 195 * 2


def test_a_denominator_near_zero_is_flagged():
    x = sample()["z"]
    data = {"x": x - x.mean() + 2 * x.std() / 20}
    assert codes(average(data, "1 / mean(x)")) == {"asymmetric"}
    assert codes(average(data, "1 / mean(x)", bootstrap={})) == {"asymmetric", "heavy_tails"}
