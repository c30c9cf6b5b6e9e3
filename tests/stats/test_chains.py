"""Samples and chains: what was measured together, in what order, and whether the pieces of a run agree."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.awkward_experiments import in_files, long_form, wide_form
from benchmarks.experiments import autoregressive
from bootfit import Refused
from bootfit.tables import from_arrays
from bootfit.tables.stacking import stacked
from bootfit_stats.steps.job import analyse
from tests.stats.analyses import average, codes, estimate

MEAN = {"kind": "average", "quantities": {"q": "mean(C)"}}


def series(rows, tau_int, seed=0):
    return autoregressive(np.random.default_rng(seed), rows, tau_int)


def only(result):
    return result.groups[0].quantities["q"]


def message(result, code):
    return next(one.message for one in result.diagnostics if one.code == code)


def test_sample_orders_a_chain_across_files_in_any_order():
    x = series(6000, 10)
    order = np.random.default_rng(1).permutation(6000)
    scattered = analyse(MEAN | {"sample": "n"}, in_files({"n": order, "C": x[order]}, [2] * 3000))
    assert only(scattered).error == pytest.approx(estimate({"x": x}).error, rel=1e-9)


def test_labels_order_a_chain_by_their_numbers():
    x = series(1200, 10)
    labels = sorted(f"cfg{n}" for n in range(1200))
    data = {"n": labels, "x": x[[int(label[3:]) for label in labels]]}
    assert estimate(data, sample="n").error == pytest.approx(estimate({"x": x}).error, rel=1e-9)


def test_the_first_columns_of_sample_tell_chains_apart():
    x = series((2, 3000), 5).ravel()
    data = {"run": np.repeat(["a", "b"], 3000), "n": np.tile(np.arange(3000), 2), "x": x}
    assert estimate(data, sample=["run", "n"], bin=70).error == pytest.approx(
        estimate({"x": x}, chains=[3000, 3000], bin=70).error
    )


def test_the_rows_of_a_sample_are_one_measurement():
    values = series((300, 1), 0.5) + 0.3 * series((300, 4), 0.5, seed=1)
    expected = values.mean(axis=1).std(ddof=1) / math.sqrt(300)
    assert only(analyse(MEAN | {"sample": "config", "bin": 1}, from_arrays(long_form(values)))).error == pytest.approx(
        expected
    )
    assert only(analyse(MEAN | {"bin": 1}, wide_form(values))).error == pytest.approx(expected)


def test_under_wide_row_counts_the_lines_of_each_file():
    one, other = series((40, 3), 0.5), series((30, 5), 0.5, seed=1)
    result = analyse(MEAN | {"where": "row >= 10", "bin": 1}, stacked([wide_form(one), wide_form(other)], ["a", "b"]))
    assert result.groups[0].n == 30 * 3 + 20 * 5
    assert only(result).value == pytest.approx(np.append(one[10:], other[10:]).mean())


def test_groups_that_share_samples_have_their_covariance_in_joint():
    values = series((300, 1), 0.5) + series((300, 3), 0.5, seed=1)
    (block,) = analyse(MEAN | {"group_by": "t", "bin": 1}, wide_form(values)).joint.blocks
    assert block.covariance == pytest.approx(np.cov(values.T) / 300)


def test_a_group_on_some_samples_has_the_error_that_it_has_alone():
    data = long_form(series((2000, 2), 0.5))
    kept = (data["t"] == 0) | (data["config"] < 60)
    data = {name: column[kept] for name, column in data.items()}
    result = analyse(MEAN | {"group_by": "t", "sample": "config"}, from_arrays(data))
    assert result.groups[1].quantities["q"].error == pytest.approx(
        data["C"][data["t"] == 1].std(ddof=1) / math.sqrt(60)
    )
    assert codes(result) == set()


def test_a_short_stretch_keeps_its_bins_beside_a_slow_quantity():
    slow, short = series(20_000, 40), series(50, 0.5, seed=1)
    data = {
        "n": np.append(np.arange(20_000), np.arange(50)),
        "g": np.repeat([0, 1], [20_000, 50]),
        "x": np.append(slow, short),
    }
    groups = average(data, group_by="g", sample="n").groups
    assert groups[0].bin > 50
    assert groups[1].quantities["q"].error == pytest.approx(1 / math.sqrt(50), rel=0.5)


def test_files_that_continue_one_run_are_found_without_sample():
    x = series(40_000, 30)
    assert estimate({"x": x}, chains=[20] * 2000).error == pytest.approx(math.sqrt(60 / 40_000), rel=0.2)


def test_a_given_bin_cannot_span_files_and_says_what_to_do():
    with pytest.raises(Refused, match="give `sample`"):
        average({"x": series(300, 1)}, chains=[3] * 100, bin=10)


@settings(max_examples=25, derandomize=True)
@given(st.lists(st.integers(1, 1500), min_size=1, max_size=25), st.sampled_from([0.5, 3, 40]))
def test_automatic_bins_drop_no_row(lengths, tau_int):
    x = series(sum(lengths), tau_int)
    group = average({"x": x}, chains=lengths).groups[0]
    assert (group.n, group.dropped, group.quantities["q"].value) == (len(x), 0, pytest.approx(x.mean()))


def test_a_given_bin_that_drops_many_rows_says_so():
    data = {"x": series(2900, 0.5)}
    assert "900 of the 2,900 rows" in message(average(data, chains=[2000, *[90] * 10], bin=100), "dropped_rows")
    assert codes(average(data, bin=96)) == set()


def test_chains_that_disagree_give_the_error_of_their_scatter():
    chains = series((5, 3000), 2) + np.array([0, 0.4, -0.3, 0.1, 0.2])[:, None]
    scatter = chains.mean(axis=1).std(ddof=1) / math.sqrt(5)
    assert f"an error of {scatter:.2g}" in message(average({"x": chains.ravel()}, chains=[3000] * 5), "chains_disagree")


def test_chains_frozen_at_different_values_disagree():
    assert "chains_disagree" in codes(average({"x": np.repeat([0, 1, 0, -1], 500)}, chains=[500] * 4))


@pytest.mark.parametrize(("count", "rows", "tau_int"), [(4, 3000, 5), (60, 50, 20), (300, 40, 3), (30, 400, 1)])
def test_healthy_chains_raise_nothing(count, rows, tau_int):
    for seed in range(5):
        assert codes(average({"x": series((count, rows), tau_int, seed).ravel()}, chains=[rows] * count)) == set()


def test_a_transient_that_is_faint_in_each_of_many_chains():
    chains = series((100, 200), 1) + 0.6 * np.exp(-np.arange(200) / 20)
    assert codes(average({"x": chains.ravel()}, chains=[200] * 100)) == {"not_equilibrated"}


def test_rare_hits_in_many_groups_are_no_transients():
    hits = np.random.default_rng(0).random((6, 20_000)) < 0.2
    for x in hits:
        assert codes(average({"g": np.repeat(np.arange(200), 100), "x": 1.0 * x}, group_by="g")) == set()


def test_many_short_groups_show_together_what_none_shows_alone():
    tau_int = 0.5 * 1.22 / 0.78
    result = average({"g": np.repeat(np.arange(1000), 250), "x": series((1000, 250), tau_int).ravel()}, group_by="g")
    squares = [group.quantities["q"].error ** 2 for group in result.groups]
    assert np.mean(squares) == pytest.approx(2 * tau_int / 250, rel=0.04)
    assert codes(result) == set()


def test_groups_that_are_copies_of_each_other_are_not_many_witnesses():
    for seed in range(10):
        values = series((200, 1), 0.5, seed) + 0.05 * series((200, 60), 0.5, seed + 100)
        groups = analyse(MEAN | {"group_by": "t"}, from_arrays(long_form(values))).groups
        assert {group.bin for group in groups} == {1}


def walk(rows, seed):
    """An energy in steps of 4 that is held near its mean."""
    return 4 * np.round(3 * series(rows, 8, seed))


KINDS_OF_DATA = {
    "continuous": lambda rows, seed: series(rows, 2, seed),
    "two decimals": lambda rows, seed: series(rows, 2, seed).round(2),
    "spins": lambda rows, seed: np.sign(series(rows, 1, seed)),
    "a walk": walk,
    "mostly rejected": lambda rows, seed: np.repeat(
        series(rows, 2, seed), np.random.default_rng(seed).geometric(0.3, rows)
    )[:rows],
}


@pytest.mark.parametrize("kind", KINDS_OF_DATA)
@pytest.mark.parametrize("rows", [4000, 400_000])
def test_repeated_rows_are_found_and_chance_is_not(kind, rows):
    x = KINDS_OF_DATA[kind](rows, 0)
    assert "duplicate_rows" not in codes(average({"x": x}, chains=[rows // 4] * 4))
    assert "duplicate_rows" in codes(average({"x": np.append(x, x)}, chains=[rows, rows]))
    restarted = np.append(x[: 3 * rows // 4], x[rows // 4 :])
    assert "duplicate_rows" in codes(average({"x": restarted}))


def test_a_restart_is_placed():
    x = series(3000, 1)
    assert "from row 2000 (from 0) on are the same as those from row 1970" in message(
        average({"x": np.append(x[:2000], x[1970:])}), "duplicate_rows"
    )


def test_counters_that_start_over_are_no_duplicates():
    assert "duplicate_rows" not in codes(average({"x": np.tile(np.arange(500), 4)}, chains=[500] * 4))


def test_points_given_twice_are_duplicates():
    x = np.arange(8.0)
    table = in_files({"x": np.tile(x, 2), "y": np.tile(x + series(8, 0.5), 2)}, [8, 8])
    assert "duplicate_rows" in codes(analyse({"kind": "fit", "model": "a*x", "x": "x", "y": "y", "sigma": 1}, table))


def test_the_covariance_of_very_many_quantities_is_given_only_on_request():
    table = from_arrays(series((25, 1100), 0.5))
    result = analyse({"kind": "average"}, table)
    assert (result.groups[0].covariance, "covariance_left_out" in codes(result)) == ([], True)
    assert len(analyse({"kind": "average", "keep_covariance": True}, table).groups[0].covariance) == 1100


def test_many_quantities_of_one_ensemble_do_not_widen_its_bins_by_chance():
    for seed in range(5):
        assert codes(analyse(MEAN | {"group_by": "t"}, wide_form(series((40, 2000), 2, seed).T))) == set()
