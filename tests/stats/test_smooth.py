"""smooth(u), against fits of the true function and against the same series fitted by scipy."""

import numpy as np
import pytest
from scipy import optimize

from benchmarks.collapse_experiments import TRUTH, collapse, peak, step
from bootfit import Refused
from bootfit_stats.steps.job import analyse
from tests.stats.analyses import codes, errors, fit, noisy, prepared, select, table_of, values
from tests.stats.workers import by_workers

MODEL = "smooth((T - Tc) * L^k)"
KEYS = {"x": ["T", "L"], "parameters": {"Tc": 2.26, "k": 0.9}}


def data_of(shape=step, half_width=0.4, noise=0.003, seed=0):
    return collapse(shape, half_width, noise, "k").data(np.random.default_rng(seed))


STEP, PEAK = data_of(), data_of(peak, noise=0.01)


def assert_true(estimates, **others):
    for name, one in estimates.items():
        assert abs(one.value - (TRUTH | others)[name]) < 3.5 * one.error, name


def raw(data, rows=30):
    repeated = {name: np.tile(data[name], rows) for name in ("T", "L")}
    exact = step((repeated["T"] - TRUTH["Tc"]) * repeated["L"])
    noise = np.random.default_rng(1).normal(0, 0.02, (rows, len(data["T"]) + 1))
    return repeated | {
        "y": exact + (noise[:, 1:] + noise[:, :1] / 3).ravel(),
        "n": np.arange(rows).repeat(len(data["T"])),
    }


def test_the_coefficients_count_but_are_not_shown():
    result = fit(STEP, MODEL, **KEYS)
    assert result.names == list(result.parameters) == ["Tc", "k"]
    assert np.sqrt(np.diag(result.covariance)) == pytest.approx(errors(result))
    assert result.ndof == len(STEP["y"]) - 2 - result.smooth.coefficients
    assert result.smooth.argument == "(T - Tc) * L^k"
    assert "`" not in result.model_dump_json(exclude={"diagnostics"})


def test_the_errors_are_a_little_above_those_with_the_shape_known():
    def known(_, tc, k, height, offset, rate):
        return offset + height * step(rate * (STEP["T"] - tc) * STEP["L"] ** k)

    best, covariance = optimize.curve_fit(known, None, STEP["y"], [2.27, 1, 1, 0, 1], STEP["err"], absolute_sigma=True)
    result = fit(STEP, MODEL, **KEYS)
    ratios = errors(result) / np.sqrt(covariance.diagonal()[:2])
    assert (ratios > 0.97).all()
    assert (ratios < 3).all()
    assert (abs(values(result) - best[:2]) < 2.5 * errors(result)).all()


def test_the_points_are_carried_onto_the_function():
    result = fit(PEAK, f"L^g * {MODEL}", x=["T", "L"])
    assert_true(result.parameters)
    g, tc, k = values(result)
    assert result.smooth.u == pytest.approx((PEAK["T"] - tc) * PEAK["L"] ** k, abs=1e-9)
    assert result.smooth.y == pytest.approx(PEAK["y"] / PEAK["L"] ** g)
    assert result.smooth.sigma == pytest.approx(PEAK["err"] / PEAK["L"] ** g)
    assert result.smooth.curve.value == pytest.approx(peak(np.array(result.smooth.curve.x)), abs=0.04)


def test_precise_data_gets_more_coefficients():
    rough, precise = (fit(data_of(noise=noise), MODEL, x=["T", "L"]) for noise in (0.03, 1e-6))
    assert precise.smooth.coefficients > 2 * rough.smooth.coefficients
    assert_true(precise.parameters)


@pytest.mark.parametrize("start", [{}, {"Tc": 1.0, "k": 3.0}, {"Tc": 2.5, "k": 0.05}])
@pytest.mark.parametrize("seed", [2, 4])
def test_a_window_with_few_points_on_the_step_from_any_start(start, seed):
    assert_true(fit(data_of(half_width=2, seed=seed), MODEL, x=["T", "L"], parameters=start).parameters)


def test_data_that_does_not_collapse_is_not_slid_apart():
    data = STEP | {"y": STEP["y"] + 0.1 * np.sin(STEP["L"])}
    result = fit(data, MODEL, x=["T", "L"])
    assert "poor_fit" in codes(result)
    assert "poor_overlap" not in codes(result)
    apart = fit(data, MODEL, x=["T", "L"], parameters={"Tc": {"max": 0.0}, "k": {"min": 1.0, "max": 2.0}})
    assert "poor_overlap" in codes(apart)


def test_units_do_not_matter():
    scaled = fit(STEP | {"T": 1e-6 * STEP["T"], "y": 1e9 * STEP["y"], "err": 1e9 * STEP["err"]}, MODEL, x=["T", "L"])
    plain = fit(STEP, MODEL, **KEYS)
    assert (abs(values(scaled) * [1e6, 1] - values(plain)) < 0.3 * errors(plain)).all()


def test_scans_refits_and_predictions_agree_with_the_errors_on_any_workers():
    spec = {"kind": "fit", "model": MODEL, "y": "y", "sigma": "err", "profile": True, "simulate": 400} | KEYS
    spec |= {"contours": [{"parameters": ["Tc", "k"]}], "derived": {"nu": "1/k"}, "levels": [0.6827]}
    spec |= {"predict": {"T": [2.28, 5.0], "L": 48}}
    result = by_workers(spec, STEP)
    assert result == analyse(spec, table_of(STEP))
    for one in (*result.parameters.values(), result.derived["nu"], result.predictions[0]):
        assert one.simulate.error == pytest.approx(one.error, rel=0.15)
    for one in result.parameters.values():
        assert one.profile.intervals[0].upper - one.value == pytest.approx(one.error, rel=0.1)
    assert result.contours[0].closed
    assert abs(result.predictions[0].value - step((2.28 - TRUTH["Tc"]) * 48)) < 3 * result.predictions[0].error
    (warning,) = [one.message for one in result.diagnostics if one.code == "extrapolated"]
    assert "T = 5" in warning
    assert "2.28" not in warning
    assert prepared(spec, STEP).layout.names[:3] == ["Tc", "k", "nu"]


@pytest.mark.parametrize(
    "keys",
    [
        {"parameters": {"Tc": {"prior": [2.27, 0.01]}, "k": {"min": 0.5, "max": 2}}},
        {"sigma": None},
        {"weights": "smooth"},
        {"sigma_x": {"T": 1e-4}},
        {"sigma": None, "covariance": (0.003**2 * (np.eye(124) + 0.5)).tolist()},
        {"model": "F(u)", "define": {"u": "(T - Tc) * L^k", "F(v)": "smooth(v)"}},
        {"model": f"0.5 + 0.6*tanh({MODEL})"} | KEYS,
    ],
    ids=lambda keys: " ".join(keys),
)
def test_with_other_keys(keys):
    result = analyse({"kind": "fit", "model": MODEL, "x": ["T", "L"], "y": "y", "sigma": "err"} | keys, table_of(STEP))
    assert_true(result.parameters)
    assert errors(result) == pytest.approx(errors(fit(STEP, MODEL, **KEYS)), rel=0.5)


def test_counts():
    counts = np.random.default_rng(0).poisson(300 * peak((STEP["T"] - TRUTH["Tc"]) * STEP["L"]))
    result = fit({"T": STEP["T"], "L": STEP["L"], "y": counts}, MODEL, x=["T", "L"], likelihood="poisson")
    assert_true(result.parameters)


def test_a_critical_point_per_sample():
    shift = np.repeat([0.0, 0.05], len(STEP["T"]))
    data = {name: np.concatenate([STEP[name], data_of(seed=1)[name]]) for name in STEP}
    result = fit(data | {"T": data["T"] + shift, "s": shift}, MODEL, x=["T", "L"], parameters={"Tc": {"per": "s"}})
    assert_true(result.parameters, **{"Tc[0]": 2.269, "Tc[0.05]": 2.319})


def test_each_part_has_a_function_of_its_own():
    parts = [{"model": MODEL, "y": "y", "sigma": "err"}, {"model": f"L^g * {MODEL}", "y": "chi", "sigma": "dchi"}]
    spec = {"kind": "fit", "x": ["T", "L"], "parts": parts}
    result = analyse(spec, table_of(STEP | {"chi": data_of(peak, noise=0.01, seed=1)["y"], "dchi": PEAK["err"]}))
    assert_true(result.parameters)
    assert result.q > 0.01
    assert [one.curve.part for one in (result.smooth, *result.further_smooth)] == ["y", "chi"]
    assert [u is None for u in result.smooth.u] == [point.part == "chi" for point in result.points]


def test_a_correction_to_scaling_with_its_own_shape():
    u = (STEP["T"] - TRUTH["Tc"]) * STEP["L"]
    data = STEP | {"y": STEP["y"] + 0.5 / STEP["L"] / (1 + u**2 / 9)}
    result = fit(data, "smooth(u) + smooth(u) / L", x=["T", "L"], define={"u": "(T - Tc) * L^k"})
    assert_true(result.parameters)
    assert result.q > 0.01


def test_a_peak_on_an_unknown_background():
    data = noisy(lambda x: 3 / (1 + x) + np.exp(-(((x - 4) / 0.1) ** 2)), np.linspace(0, 10, 400), 0.02)
    assert_true(fit(data, "smooth(x) + A*exp(-((x - m)/s)^2)").parameters, A=1, m=4, s=0.1)


def test_what_the_function_can_absorb_is_undetermined():
    for model in (f"A * {MODEL}", "smooth(A * (T - Tc) * L^k)"):
        result = fit(STEP, model, x=["T", "L"], parameters={"A": 1, "Tc": 2.26, "k": 0.9})
        assert "undetermined" in codes(result)
        assert_true({name: result.parameters[name] for name in ("Tc", "k")})


def test_raw_data_with_a_bootstrap():
    spec = {"kind": "fit", "model": MODEL, "y": "mean(y)", "sample": "n", "bootstrap": 300} | KEYS
    result = by_workers(spec | {"predict": {"T": 2.28, "L": 48}}, raw(STEP))
    assert_true(result.parameters)
    for one in (*result.parameters.values(), *result.predictions):
        assert one.bootstrap.error == pytest.approx(one.error, rel=0.2)


def test_later_steps_call_the_curve_of_each_group():
    data = {name: np.concatenate([STEP[name], data_of(noise=0.03)[name]]) for name in STEP}
    collapsed = {"name": "U", "kind": "fit", "model": MODEL, "y": "y", "sigma": "err", "group_by": ["err"]} | KEYS
    steps = [
        collapsed | {"predict": {"T": 2.28, "L": 48}},
        {"name": "at", "kind": "derive", "quantities": {"v": "U(2.28, 48)"}},
    ]
    result = by_workers({"kind": "steps", "steps": steps, "bootstrap": 50}, data)
    assert len({group.fit.smooth.coefficients for group in result.steps["U"].groups}) == 2
    assert "`" not in result.model_dump_json(exclude={"diagnostics"})
    for group, called in zip(result.steps["U"].groups, result.steps["at"].groups, strict=True):
        one, other = group.fit.predictions[0], called.quantities["v"]
        assert [other.value, other.error, other.bootstrap.error] == pytest.approx(
            [one.value, one.error, one.bootstrap.error]
        )


def test_windows_of_a_collapse_are_averaged():
    candidates = [{"model": MODEL, "where": f"L >= {size}"} for size in (8, 16)]
    result = select(STEP, candidates=candidates, **KEYS)
    assert list(result.averaged) == list(result.candidates[0].parameters) == ["Tc", "k"]
    assert_true(result.averaged)
    assert result == by_workers({"kind": "select", "y": "y", "sigma": "err", "candidates": candidates} | KEYS, STEP)
    with pytest.raises(Refused, match="no prior"):
        select(STEP, candidates=candidates, criterion="log_evidence", **KEYS)


def test_too_few_points():
    with pytest.raises(Refused, match="too few"):
        fit({name: column[:4] for name, column in STEP.items()}, MODEL, **KEYS)
