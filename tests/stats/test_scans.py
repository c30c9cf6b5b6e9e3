import math

import numpy as np
import pytest
from iminuit import Minuit
from scipy import optimize, stats

from bootfit.schema.specs import FitSpec
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.intervals.scans import ScanStages
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.fitting.start_values.best_fit import BestFit
from tests.stats.analyses import codes, errors, fit, noisy, power_law, shallow_power_law, values

LINE = noisy(lambda x: 1 + 0.1 * x, np.linspace(0, 5, 12), 0.3)
MODEL = "Tc + A / x^w"


def chi2_of(data):
    return lambda Tc, A, w: np.sum(((data["y"] - Tc - A / data["x"] ** w) / data["err"]) ** 2)


def test_a_linear_model_has_the_limits_of_its_errors():
    result = fit(LINE, "a + b*x", profile={"parameters": ["b"]}, levels=[0.99, 0.5])
    slope = result.parameters["b"]
    assert result.parameters["a"].profile is None
    for interval, level in zip(slope.profile.intervals, (0.99, 0.5), strict=True):
        assert (interval.lower, interval.upper) == pytest.approx(
            stats.norm.interval(level, slope.value, slope.error), abs=1e-4 * slope.error
        )
    curve = np.array([(point.value, point.delta_chi2) for point in slope.profile.curve])
    assert (np.diff(curve[:, 0]) > 0).all()
    assert curve[:, 1] == pytest.approx(((curve[:, 0] - slope.value) / slope.error) ** 2, abs=1e-8)


def test_asymmetric_limits_against_minos():
    data = power_law(0.03)
    result = fit(data, MODEL, profile={})
    minuit = Minuit(chi2_of(data), *values(result))
    minuit.strategy, minuit.tol = 2, 1e-4
    for index, sigmas in enumerate((1, 2)):
        minuit.migrad().minos(cl=sigmas)
        for name, found in result.parameters.items():
            interval, theirs = found.profile.intervals[index], minuit.merrors[name]
            assert (interval.lower - found.value, interval.upper - found.value) == pytest.approx(
                (theirs.lower, theirs.upper), rel=0.005
            )
            assert (interval.lower_state, interval.upper_state) == ("crossed", "crossed")


def test_data_that_barely_fix_the_exponent():
    data = shallow_power_law()
    result = fit(data, MODEL, profile={})
    shift, exponent = (result.parameters[name].profile.intervals[0] for name in ("Tc", "w"))
    assert (shift.lower, shift.lower_state, shift.upper_state) == (None, "open", "crossed")
    assert exponent.lower < 0 < exponent.upper
    assert {"open_limit", "asymmetric"} <= codes(result)
    for w in (exponent.lower, exponent.upper):
        squares = np.linalg.lstsq(np.column_stack([np.ones(7), data["x"] ** -w]), data["y"])[1][0]
        assert squares / 0.07**2 - result.chi2 == pytest.approx(1, abs=1e-3)


def test_a_limit_stops_at_a_bound():
    free = fit(LINE, "a + b*x").parameters["b"]
    edge = free.value - 1.5 * free.error
    one, two = fit(LINE, "a + b*x", parameters={"b": {"min": edge}}, profile={}).parameters["b"].profile.intervals
    assert (one.lower, one.lower_state) == (pytest.approx(free.value - free.error, abs=1e-5), "crossed")
    assert (two.lower, two.lower_state, two.upper_state) == (edge, "bound", "crossed")


def test_a_limit_stops_where_the_model_ends():
    faint = noisy(lambda x: 1 + 0 * x, np.linspace(0, 5, 12), 0.3)
    slope = fit(faint, "a + b*x").parameters["b"]
    sign = "+" if slope.value > 0 else "-"
    interval = fit(faint, f"a {sign} sqrt(c)*x", profile={}).parameters["c"].profile.intervals[1]
    assert (interval.lower, interval.lower_state) == (pytest.approx(0, abs=1e-9), "bound")
    assert interval.upper == pytest.approx((abs(slope.value) + 2 * slope.error) ** 2, rel=1e-4)


def two_dips():
    """In m, a minimum near 1.2 and a lower one near -1.2, with less than 4 in chi2 between them."""
    x = np.linspace(-4, 4, 17)
    return {"x": x, "y": np.exp(-((x - 1.3) ** 2)) + 1.15 * np.exp(-((x + 1.3) ** 2)), "err": 1.2}


def test_a_scan_that_finds_a_lower_minimum_restarts_the_fit():
    data = two_dips()
    spec = FitSpec(model="exp(-(x - m)^2)", x="x", y="y", sigma="err", profile={})
    points = Points({"x": data["x"]}, data["y"], np.full(17, data["err"]))
    stuck = Fitted(spec.model_formula(), spec, points, start=np.array([1.3]))
    scans = ScanStages(spec, stuck)
    again = BestFit.model_validate_json(scans.restart({"profile": scans.compute("profile", 0, 2)}).checkpoint)
    assert stuck.values[0] > 1 > -1 > again.values[0]
    assert (again.restarts, again.diagnostics[0].code) == (1, "other_minimum")
    assert "started again" in again.diagnostics[0].message


@pytest.mark.parametrize("ripple", [5, 8, 13, 21])
def test_a_limit_is_the_first_crossing_even_behind_a_hump(ripple):
    x = np.linspace(0.5, 3, 12)

    def curve(a):
        return a * x / 4 + 0.25 * np.sin(ripple * a * x)

    data = {"x": x, "y": curve(2.0), "err": 0.8}
    result = fit(data, f"a*x/4 + 0.25*sin({ripple}*a*x)", parameters={"a": 2}, profile={})
    for sign, side in ((-1, "lower"), (1, "upper")):
        grid = 2 + sign * np.arange(0, 4, 2e-4)
        rises = np.sum(((curve(grid[:, None]) - data["y"]) / 0.8) ** 2, axis=1)
        limits = [getattr(interval, side) for interval in result.parameters["a"].profile.intervals]
        assert limits == pytest.approx([grid[np.argmax(rises > rise)] for rise in (1, 4)], abs=1e-3)


def test_a_true_covariance_rescales_the_scans():
    spec = FitSpec(model="a + b*x", x="x", y="y", sigma="err", profile={}, contours=[{"parameters": ["a", "b"]}])
    fitted = Fitted(spec.model_formula(), spec, Points({"x": LINE["x"]}, LINE["y"], np.full(12, 0.3)))
    true = 2.25 * fitted.curvature.covariance()
    scans = ScanStages(spec, fitted, true)
    outputs = {stage.name: scans.compute(stage.name, 0, stage.items) for stage in scans.stages()}
    profile = scans.profiles(outputs, Findings())["b"]
    assert profile.intervals[0].upper - fitted.values[1] == pytest.approx(math.sqrt(true[1, 1]), rel=1e-4)
    assert profile.curve[-1].delta_chi2 == pytest.approx(4, rel=1e-4)
    region = scans.regions(outputs, Findings())[0]
    offsets = (np.array(region.points) - fitted.values).T
    assert np.sum(offsets * np.linalg.solve(true, offsets), axis=0) == pytest.approx(region.delta_chi2, rel=1e-3)


def test_the_contours_of_a_linear_model_are_its_ellipses():
    result = fit(LINE, "a + b*x + c*x^2", contours=[{"parameters": ["c", "b"]}])
    covariance = np.array(result.covariance)[np.ix_([2, 1], [2, 1])]
    assert [region.delta_chi2 for region in result.contours] == pytest.approx([2.29575, 6.18007], rel=1e-5)
    for region in result.contours:
        c, b = offsets = (np.array(region.points) - values(result)[[2, 1]]).T
        assert np.sum(offsets * np.linalg.solve(covariance, offsets), axis=0) == pytest.approx(
            region.delta_chi2, rel=1e-4
        )
        area = (c[:-1] @ b[1:] - c[1:] @ b[:-1]) / 2
        assert area == pytest.approx(math.pi * region.delta_chi2 * math.sqrt(np.linalg.det(covariance)), rel=0.005)
        assert region.closed


def test_a_curved_contour_lies_at_its_level():
    data = power_law(0.06)
    result = fit(data, MODEL, contours=[{"parameters": ["A", "w"]}], levels=[0.95])
    (region,) = result.contours
    rises = [optimize.minimize_scalar(chi2_of(data), args=point).fun - result.chi2 for point in region.points]
    assert rises == pytest.approx([stats.chi2.ppf(0.95, 2)] * len(rises), abs=1e-3)
    reach = np.array(region.points)[:, 0] - result.parameters["A"].value
    assert reach.max() > -2 * reach.min() > errors(result)[1]


def test_a_contour_that_does_not_close_says_so():
    result = fit(shallow_power_law(), MODEL, contours=[{"parameters": ["Tc", "w"]}])
    assert [region.closed for region in result.contours] == [False, False]
    assert "open_limit" in codes(result)


FALLING = noisy(lambda x: 1 - 0.02 * x, np.linspace(0, 10, 21), 0.1)


@pytest.mark.parametrize(("slope", "power", "flag"), [("a^2", 2, "asymmetric"), ("sqrt(a)", 0.5, "not_converged")])
def test_a_minimum_at_which_the_slope_is_zero_or_infinite_still_gets_its_limit(slope, power, flag):
    bounded = fit(FALLING, "c + a*x", parameters={"a": {"min": 0}}, profile={}).parameters["a"].profile.intervals[0]
    result = fit(FALLING, f"c + {slope}*x", profile={})
    assert result.parameters["a"].profile.intervals[0].upper ** power == pytest.approx(bounded.upper, rel=1e-3)
    assert flag in codes(result)


def test_a_limit_many_errors_away_is_not_taken_for_an_open_one():
    data = noisy(lambda x: np.exp(0.2 * (x - 2000)), np.linspace(2000, 2010, 21), 0.25)
    amplitude = fit(data, "a*exp(b*x)", profile={}).parameters["a"]
    logarithm = fit(data, "exp(u + b*x)", profile={}).parameters["u"].profile.intervals[1]
    assert amplitude.profile.intervals[1].upper > 1e6 * amplitude.error
    assert math.log(amplitude.profile.intervals[1].upper) == pytest.approx(logarithm.upper, abs=0.01)


def test_rounding_in_chi2_is_not_taken_for_a_jump():
    data = noisy(lambda x: 1e12 + np.exp(-0.5 * x), np.linspace(0, 10, 21), 0.01)
    assert codes(fit(data, "c + a*exp(-b*x)", profile={})) == set()
    assert "rounding" in codes(fit(noisy(lambda x: 1e14 + x, np.linspace(0, 10, 21), 0.01), "a + b*x"))


def test_a_curve_reaches_the_edge_beyond_which_the_model_is_not_finite():
    profile = fit({"x": [1, 2, 3, 4], "y": 0.3, "err": 1.0}, "sqrt(a)", profile={}).parameters["a"].profile
    assert [interval.lower_state for interval in profile.intervals] == ["bound", "bound"]
    assert (profile.curve[0].value, profile.curve[0].delta_chi2) == pytest.approx((0, 4 * 0.3**2), abs=1e-4)
