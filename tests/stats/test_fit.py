import math

import numpy as np
import pytest
from scipy import optimize, stats

from bootfit import Refused
from tests.stats.analyses import codes, errors, fit, noisy, power_law, shallow_power_law, values

LINE = noisy(lambda x: 1 + 2 * x, np.linspace(0, 5, 12), 0.3)


def test_a_straight_line_by_hand():
    # With sigma = 1/2: U = 4 [[4, 6], [6, 14]], whose inverse is [[14, -6], [-6, 4]] / 80.
    result = fit({"x": [0, 1, 2, 3], "y": [1, 3, 4, 8], "err": 0.5}, "a + b*x", predict={"x": [5]})
    assert values(result) == pytest.approx([0.7, 2.2])
    assert np.array(result.covariance) == pytest.approx(np.array([[14, -6], [-6, 4]]) / 80)
    assert result.correlation[0][1] == pytest.approx(-6 / math.sqrt(56))
    assert [point.pull for point in result.points] == pytest.approx([0.6, 0.2, -2.2, 1.4])
    assert (result.chi2, result.ndof, result.q) == pytest.approx((7.2, 2, math.exp(-3.6)))
    (prediction,) = result.predictions
    assert prediction.x == {"x": 5}
    assert (prediction.value, prediction.error) == pytest.approx((11.7, math.sqrt((14 - 60 + 100) / 80)))


@pytest.mark.parametrize("error_bars", [True, False])
def test_a_non_linear_fit_against_curve_fit(error_bars):
    data = power_law() | {"err": np.linspace(0.008, 0.012, 10)}
    sigma = data["err"] if error_bars else data.pop("err") * 0 + 1
    best, covariance = optimize.curve_fit(
        lambda x, t, a, w: t + a / x**w, data["x"], data["y"], [1, 3, 1], sigma, error_bars, xtol=1e-14, ftol=1e-14
    )
    result = fit(data, "Tc + A / x^w", derived={"nu": "1/w", "twice": "2*nu"})
    assert values(result) == pytest.approx(best, rel=1e-6)
    assert np.array(result.covariance) == pytest.approx(covariance, rel=1e-4)
    assert result.derived["twice"].error == pytest.approx(2 * math.sqrt(covariance[2, 2]) / best[2] ** 2, rel=1e-4)
    assert result.chi2 == pytest.approx(np.sum(((data["y"] - best[0] - best[1] / data["x"] ** best[2]) / sigma) ** 2))
    assert result.error_convention == ("absolute" if error_bars else "asymptotic")
    assert (result.q is None) == ("errors_from_scatter" in codes(result)) == (not error_bars)


def test_several_variables_and_a_variable_that_is_a_formula():
    rng = np.random.default_rng(0)
    size, heat = rng.uniform(4, 60, 30), rng.uniform(1, 3, 30)
    data = {"L": size, "T": heat, "y": 1 + 3 / size - heat + 0.01 * rng.standard_normal(30), "err": 0.01}
    result = fit(data, "a + b*u + c*T", x={"u": "1/L", "T": "T"}, predict={"L": [10, 20], "T": 2})
    best = np.linalg.lstsq(np.column_stack([size**0, 1 / size, heat]), data["y"])[0]
    assert values(result) == pytest.approx(best)
    assert [one.value for one in result.predictions] == pytest.approx([best @ [1, 0.1, 2], best @ [1, 0.05, 2]])


def test_a_fixed_parameter_is_a_number():
    fixed = fit(power_law(), "Tc + A / x^w", parameters={"w": {"start": 0.9, "fixed": True}}, derived={"d": "A*w"})
    plain = fit(power_law(), "Tc + A / x^0.9")
    assert (fixed.names, fixed.ndof, fixed.parameters["w"].error) == (["Tc", "A"], 8, 0)
    assert (values(fixed), errors(fixed)) == (pytest.approx(values(plain)), pytest.approx(errors(plain)))
    assert fixed.derived["d"].error == pytest.approx(0.9 * plain.parameters["A"].error)


def test_with_every_parameter_fixed_the_model_is_only_tested():
    held = {"a": {"start": 1, "fixed": True}, "b": {"start": 2, "fixed": True}}
    result = fit(LINE, "a + b*x", parameters=held, profile={}, simulate={"replicas": 10})
    assert (result.chi2, result.ndof) == pytest.approx((np.sum(((LINE["y"] - 1 - 2 * LINE["x"]) / 0.3) ** 2), 12))


def test_a_prior_is_one_more_point():
    # The points say 2 +- 1/2, and the prior 3 +- 1/2.
    result = fit({"x": [1, 2, 3, 4], "y": [1, 3, 1, 3], "err": 1}, "a", parameters={"a": {"prior": [3, 0.5]}})
    assert (*values(result), *errors(result)) == pytest.approx((2.5, math.sqrt(1 / 8)))
    assert (result.chi2, result.ndof, len(result.points)) == pytest.approx((4 + 1 + 1, 4, 4))


def test_a_prior_on_a_non_linear_parameter():
    data = shallow_power_law()
    theirs = optimize.least_squares(
        lambda p: [*((p[0] + p[1] / data["x"] ** p[2] - data["y"]) / 0.07), (p[2] - 0.5) / 0.1],
        [0, 8, 0.5],
        xtol=1e-14,
        ftol=1e-14,
    )
    result = fit(data, "Tc + A / x^w", parameters={"w": {"prior": [0.5, 0.1]}})
    assert (values(result), result.chi2) == (pytest.approx(theirs.x, rel=1e-4), pytest.approx(2 * theirs.cost))


@pytest.mark.parametrize("runs", [(2.2, 10), ("cold", "hot")])
def test_with_every_parameter_per_run_the_runs_are_fitted_apart(runs):
    parts = [noisy(lambda x, k=k: k * np.exp(-k * x), np.linspace(0, 2, 9), 0.01, seed=k) for k in (1, 3)]
    data = {name: np.concatenate([part[name] for part in parts]) for name in "xy"}
    per = {"A": {"per": "run"}, "k": {"per": "run"}}
    ratio = {"r": f"k[{runs[1]}] / k[{runs[0]}]"}
    result = fit(
        data | {"run": np.repeat(runs, 9), "err": 0.01}, "A*exp(-k*x)", parameters=per, derived=ratio, predict={"x": 0}
    )
    for run, part, prediction in zip(runs, parts, result.predictions, strict=True):
        alone = fit(part, "A*exp(-k*x)").parameters
        for name in "Ak":
            together = result.parameters[f"{name}[{run}]"]
            assert (together.value, together.error) == pytest.approx((alone[name].value, alone[name].error))
        assert (prediction.x, prediction.value) == ({"x": 0, "run": run}, pytest.approx(alone["A"].value))
    assert result.derived["r"].value == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize(("name", "bound"), [("w", {"max": 0.8}), ("Tc", {"min": 1.15}), ("A", {"min": 0, "max": 2.5})])
def test_an_active_bound_acts_as_a_fixed_value(name, bound):
    edge = bound.get("max", bound.get("min"))
    bounded = fit(power_law(), "Tc + A / x^w", parameters={name: bound})
    fixed = fit(power_law(), "Tc + A / x^w", parameters={name: {"start": edge, "fixed": True}})
    assert (bounded.parameters[name].value, bounded.chi2) == (edge, pytest.approx(fixed.chi2))
    assert "at_bound" in codes(bounded)


def test_a_given_covariance_against_generalised_least_squares():
    x = np.arange(8.0)
    sigma = 10.0**-x
    covariance = 0.7 ** np.abs(x - x[:, None]) * np.outer(sigma, sigma)
    y = 2 * sigma + 3 * x * sigma + np.linalg.cholesky(covariance) @ np.random.default_rng(0).standard_normal(8)
    for kept, where in ((slice(None), None), (slice(2, None), "x >= 2")):
        design, weight = np.column_stack([x**0, x])[kept], np.linalg.inv((0.7 ** np.abs(x - x[:, None]))[kept, kept])
        inverse = np.linalg.inv(design.T @ weight @ design)
        result = fit({"x": x, "y": y}, "(a + b*x) / 10^x", covariance=covariance.tolist(), where=where)
        assert values(result) == pytest.approx(inverse @ design.T @ weight @ (y / sigma)[kept])
        assert np.array(result.covariance) == pytest.approx(inverse)


def test_svd_cut_is_a_floor_on_the_eigenvalues():
    # The eigenvalues are 2 and 0; the floor makes the second 0.02, along (1, -1) / sqrt(2).
    result = fit({"x": [1, 2], "y": [1.0, 1.2]}, "a", covariance=[[1, 1], [1, 1]], svd_cut=0.01)
    assert (result.chi2, *errors(result)) == pytest.approx((0.2**2 / 2 / 0.02, 1))


@pytest.mark.parametrize(
    ("data", "model", "keys", "field", "words"),
    [
        ({"err": [1, 0, 1]}, "a*x", {}, "sigma", "it is 0 in row 1"),
        ({"err": 1}, "a + b*x + c*x^2 + d*x^3", {}, "model", "3 points cannot fix 4 parameters"),
        ({}, "a + b*x + c*x^2", {}, "model", "no scatter"),
        ({"err": 1}, "a*log(1 - x)", {}, "model", "fails at x = 1"),
        ({"err": 1}, "a*sin(x)/x", {}, "model", "fails at x = 0"),
        ({"err": 1}, "a*sqrt(-1 - b^2) * x", {}, "model", "finite at every point"),
        ({}, "a*x", {"covariance": [[1, 0], [0, 1]]}, "covariance", "3 points"),
        ({}, "a*x", {"covariance": [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}, "covariance", "not symmetric"),
        ({}, "a*x", {"covariance": [[1, 1, 0], [1, 1, 0], [0, 0, 1]]}, "covariance", "svd_cut"),
        ({}, "a*x", {"covariance": [[1, 2, 0], [2, 1, 0], [0, 0, 1]], "svd_cut": 1e-3}, "covariance", "positive"),
        ({}, "a*x", {"covariance": [[1, 0, 0], [0, -1, 0], [0, 0, 1]]}, "covariance", "not positive in row 1"),
    ],
)
def test_refusals(data, model, keys, field, words):
    with pytest.raises(Refused, match=words) as raised:
        fit({"x": [0, 1, 2], "y": [1, 2, 4]} | data, model, **keys)
    assert raised.value.field == field


@pytest.mark.parametrize(
    ("model", "known"), [("c + (a + b)*x", "a + b"), ("c + a*b*x", "a*b"), ("c + a*exp(b)*x", "a*exp(b)")]
)
def test_redundant_parameters_have_no_error_but_the_rest_do(model, known):
    result = fit(LINE, model, derived={"slope": known}, simulate={"replicas": 4000}, profile={})
    line = fit(LINE, "c + slope*x")
    assert "undetermined" in codes(result)
    assert (result.parameters["a"].error, result.parameters["a"].simulate.error, result.covariance[0][1]) == (None,) * 3
    assert (result.chi2, result.ndof) == pytest.approx((line.chi2, line.ndof))
    for name, found in (("c", result.parameters["c"]), ("slope", result.derived["slope"])):
        assert (found.value, found.error) == pytest.approx((line.parameters[name].value, line.parameters[name].error))
        assert found.simulate.error == pytest.approx(found.error, rel=0.05)


def test_q_and_its_flags():
    assert fit(LINE, "a + b*x").q == pytest.approx(stats.chi2.sf(fit(LINE, "a + b*x").chi2, 10))
    found = [codes(fit(LINE | {"err": sigma}, "a + b*x")) for sigma in (0.3, 0.03, 3)]
    assert found == [set(), {"poor_fit"}, {"small_chi2"}]
    exact = fit(LINE, "a + b*x", where="row < 2")
    assert (exact.q, codes(exact)) == (None, {"exact_fit"})


def test_data_that_the_model_meets_exactly():
    for y in (1 + 2 * LINE["x"], 0 * LINE["x"]):
        result = fit({"x": LINE["x"], "y": y}, "a + b*x", simulate={"replicas": 10}, profile={})
        assert errors(result).max() < 1e-14
        assert not codes(result) & {"residual_trend", "open_limit", "other_minimum"}


@pytest.mark.parametrize("bend", [lambda x: 0.02 * (x - 10) ** 2, lambda x: 0.005 * (x - 10) * ((x - 10) ** 2 - 60)])
def test_a_trend_is_flagged_where_q_looks_fine(bend):
    result = fit(noisy(lambda x: x + bend(x), np.linspace(0, 20, 200), 1.8, seed=5), "a + b*x")
    assert result.q > 0.01
    assert "residual_trend" in codes(result)


def test_a_lopsided_minimum_is_flagged_without_any_scan():
    assert "asymmetric" in codes(fit(shallow_power_law(), "Tc + A / x^w"))
    assert codes(fit(power_law(), "Tc + A / x^w")) == set()


def test_a_fit_that_runs_off_to_infinity_is_flagged():
    spike = {"x": np.arange(6.0), "y": [5, -0.1, 0.1, 0, -0.1, 0.05], "err": 0.1}
    assert codes(fit(spike, "A*exp(-k*x)")) & {"not_converged", "undetermined", "asymmetric"}


def test_a_derived_quantity_that_is_far_from_linear_is_flagged():
    data = {"x": [1, 2, 3, 4], "y": [1, 3, 1, 3], "err": 1}  # a = 2 +- 1/2
    found = [codes(fit(data, "a", derived={"d": text})) for text in ("1 / (a + 20)", "1 / a", "sqrt(a - 1.8)")]
    assert found == [set(), {"asymmetric"}, {"asymmetric"}]
