import numpy as np
import pytest

from tests.report.results import LINE, LINE_FIT, crossings, plateau, result_of
from tests.stats.analyses import shallow_power_law

POWER_LAW = {"kind": "fit", "model": "Tc + A/x^w", "x": "x", "y": "y", "sigma": "err"}


def test_a_linear_fit_is_quoted_with_its_error():
    result = result_of(LINE_FIT | {"profile": True}, LINE)
    assert [(one.text, one.warnings) for one in result.quotes().values()] == [(str(result[name]), ()) for name in "ab"]


def test_a_lopsided_quantity_is_quoted_with_its_limits_and_its_neighbours_are_not():
    spec = LINE_FIT | {"derived": {"z": "exp(4*a)"}}
    without = result_of(spec, LINE).quotes()
    assert (without["z"].warnings, without["b"].warnings) == (("asymmetric",), ())
    assert "ask for limits" in without["z"].reason
    result = result_of(spec | {"simulate": 4000}, LINE)
    value, above, below = map(float, result.quotes()["z"].text.split())
    a = result["a"]
    assert [value + above, value + below] == pytest.approx(
        np.exp(4 * (a.value + np.array([1, -1]) * a.error)), rel=0.06
    )
    assert result.quotes()["b"].text == str(result["b"])


def test_an_open_side_or_a_bound_gives_a_one_sided_limit():
    result = result_of(POWER_LAW | {"profile": True}, shallow_power_law())
    sign, limit = result.quotes()["Tc"].text.split()
    assert (sign, float(limit)) == ("<", pytest.approx(result["Tc"].profile.intervals[1].upper, abs=0.05))
    bounded = result_of(LINE_FIT | {"profile": True, "parameters": {"a": {"min": 0.3}}}, LINE).quotes()["a"]
    assert bounded.text.startswith("< 0.")
    assert "at its bound" in bounded.reason


def test_nothing_is_quoted_for_what_the_data_does_not_fix():
    quotes = result_of(LINE_FIT | {"model": "a + c + b*x"}, LINE).quotes()
    assert [name for name, one in quotes.items() if one.text] == ["b"]


def test_a_warning_about_one_group_leaves_the_others_alone():
    data = {"L": np.repeat([8, 80], [5, 400]), "m": np.random.default_rng(0).normal(size=405)}
    quotes = result_of({"kind": "average", "group_by": "L", "bin": 1}, data).quotes()
    assert {name: one.warnings for name, one in quotes.items()} == {"m[L = 8]": ("few_bins",), "m[L = 80]": ()}
    assert ["casts doubt" in one.reason for one in quotes.values()] == [True, False]


def test_ignored_correlations_are_a_doubt_only_if_the_error_lacks_them():
    rng = np.random.default_rng(0)
    data = {"x": np.tile(np.arange(4), 300), "n": np.repeat(np.arange(300), 4)}
    data["y"] = rng.normal(size=300)[data["n"]] + rng.normal(size=1200)
    spec = {"kind": "fit", "model": "a", "x": "x", "y": "mean(y)", "bin": 1}
    told = result_of(spec | {"sample": "n"}, data)
    assert "correlated_points" in [one.code for one in told.diagnostics]
    assert "correlated_points" not in told.quotes()["a"].warnings
    assert "include the correlations" in told.methods()
    assert "Q allows for the correlations" in told.methods()
    untold = result_of(spec, data)
    assert "correlated_points" in untold.quotes()["a"].warnings
    assert "include the correlations" not in untold.methods()


def test_steps_are_quoted_at_their_end_with_the_doubts_of_earlier_ones():
    assert list(crossings().quotes()) == ["Tc"]
    assert list(crossings().quotes("crossings")) == ["Tx[L = 4]", "Tx[L = 8]"]
    steps = [{"name": "means", "kind": "average"}, {"name": "twice", "kind": "derive", "quantities": {"z": "2*y"}}]
    assert "few_bins in means" in result_of({"kind": "steps", "steps": steps}, LINE).quotes()["z"].warnings


def test_the_methods_state_bin_replicas_and_convention():
    rows = {"m": np.random.default_rng(0).normal(size=1000)}
    average = result_of({"kind": "average", "bin": 10, "bootstrap": 1500}, rows).methods()
    assert all(words in average for words in ("1,000 measurements", "bin size was 10", "1,500 bootstrap replicas"))
    assert "not rescaled by chi2/ndof" in result_of(LINE_FIT, LINE).methods()
    assert "scaled to the scatter" in result_of(LINE_FIT | {"sigma": None}, LINE).methods()
    assert "k = 2." in result_of(LINE_FIT | {"model": "a + k*x", "define": {"k": 2}}, LINE).methods()
    assert "we fitted m = M to 13 points where 8 <= t <= 20" in plateau().methods()


def warnings_of(spec, data):
    return {name: one.warnings for name, one in result_of(spec, data).quotes().items()}


def test_a_name_that_is_a_word_of_a_warning_does_not_take_it_from_the_others():
    data = dict(zip("ab", np.random.default_rng(0).normal(size=(2, 1040)), strict=True))
    assert warnings_of({"kind": "average", "bin": 50}, data) == {"a": ("dropped_rows",), "b": ("dropped_rows",)}


def test_a_name_that_is_a_word_of_the_advice_is_not_flagged():
    found = warnings_of(LINE_FIT | {"model": "a*x + offset*x^2 + c + d"}, LINE)
    assert [name for name, codes in found.items() if "undetermined" in codes] == ["c", "d"]


@pytest.mark.parametrize("longer", ["abs(m)", "m slow", "m-2", "the m", "m. m; m", "m is slow"])
def test_a_name_within_another_is_not_flagged(longer):
    fast, steps = np.random.default_rng(0).normal(size=(2, 2000))
    data = {"fast": fast, "slow": np.repeat(steps[:200], 10)}
    found = warnings_of({"kind": "average", "bin": 1, "quantities": {"m": "mean(fast)", longer: "mean(slow)"}}, data)
    assert (found["m"], "autocorrelated" in found[longer]) == ((), True)


def test_a_label_that_begins_another_is_not_flagged():
    data = {"run": np.repeat(["A", "A-2"], [400, 5]), "m": np.random.default_rng(0).normal(size=405)}
    found = warnings_of({"kind": "average", "group_by": "run", "bin": 1}, data)
    assert found == {"m[run = A]": (), "m[run = A-2]": ("few_bins",)}


def test_rows_that_one_group_dropped_are_no_doubt_about_another():
    data = {"L": np.repeat([8, 16], [1040, 1000]), "m": np.random.default_rng(0).normal(size=2040)}
    found = warnings_of({"kind": "average", "group_by": "L", "bin": 50}, data)
    assert found == {"m[L = 8]": ("dropped_rows",), "m[L = 16]": ()}


def test_a_lopsided_prediction_is_no_doubt_about_the_parameters():
    spec = LINE_FIT | {"model": "a + b*x + exp(40*(b - 2)) * max(x - 10, 0)", "predict": {"x": [1000]}}
    result = result_of(spec, LINE)
    assert {name: one.warnings for name, one in result.quotes().items()} == {
        "a": (),
        "b": (),
        "prediction[x = 1000]": ("asymmetric",),
    }


def test_a_group_without_a_fit_is_no_doubt_about_the_others():
    data = {"L": [4] * 6 + [8], "x": [*LINE["x"], 1], "y": [*LINE["y"], 2]}
    found = warnings_of({"kind": "steps", "steps": [LINE_FIT | {"name": "line", "group_by": "L"}]}, data)
    assert found == {"a[L = 4]": (), "b[L = 4]": ()}
