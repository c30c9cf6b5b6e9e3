import numpy as np
import pytest

from benchmarks.start_values import FAMILIES, trial
from tests.stats.analyses import codes, fit, noisy, values


@pytest.mark.parametrize("family", FAMILIES)
def test_no_start_values_are_needed(family):
    assert [trial(FAMILIES[family], np.random.default_rng(seed))[0] for seed in range(2)] == [True, True]


def test_of_equal_minima_the_plainest_is_given():
    wave = noisy(lambda x: 2 * np.sin(1.3 * x), np.arange(40), 0.1)
    assert values(fit(wave, "A*sin(w*x)")) == pytest.approx([2, 1.3], rel=0.02)
    assert values(fit(wave, "A*sin(2*pi*x/T)")) == pytest.approx([2, 2 * np.pi / 1.3], rel=0.02)
    peak = noisy(lambda x: np.exp(-((x / 3) ** 2)), np.linspace(-9, 9, 30), 0.01)
    assert values(fit(peak, "exp(-(x/s)^2)")) == pytest.approx([3], rel=0.02)


def test_of_equal_minima_the_one_nearest_the_start_is_given():
    wave = noisy(lambda x: 2 * np.sin(1.3 * x), np.arange(40), 0.1)
    alias = fit(wave, "A*sin(w*x)", parameters={"w": 1.3 + 2 * np.pi})
    assert alias.parameters["w"].value == pytest.approx(1.3 + 2 * np.pi, rel=1e-3)
    decays = noisy(lambda x: 2 * np.exp(-0.01 * x) - 1.5 * np.exp(-0.03 * x), np.linspace(0, 300, 30), 1e-3)
    for start, rates in (((1, 2), [0.01, 0.03]), ((2, 1), [0.03, 0.01])):
        result = fit(decays, "A*exp(-a*x) + B*exp(-b*x)", parameters=dict(zip("ab", start, strict=True)))
        assert values(result)[1::2] == pytest.approx(rates, rel=0.03)


@pytest.mark.parametrize("start", [0, 1e6, -1e6])
def test_a_start_on_a_saddle_or_a_plateau_is_left(start):
    peak = noisy(lambda x: np.exp(-((0.5 * x) ** 2)), np.linspace(0.1, 4, 12), 0.01)
    assert abs(fit(peak, "exp(-(d*x)^2)", parameters={"d": start}).parameters["d"].value) == pytest.approx(
        0.5, rel=0.02
    )


def test_a_start_that_leads_to_a_worse_minimum_is_overruled_and_reported():
    wave = noisy(lambda x: np.sin(3 * x), np.linspace(0, 10, 60), 0.1)
    result = fit(wave, "A*sin(w*x)", parameters={"w": 1.0})
    assert (result.parameters["w"].value, codes(result)) == (pytest.approx(3, rel=0.01), {"other_minimum"})
    assert fit(wave, "A*sin(w*x)", parameters={"w": {"start": 1, "min": 0.5, "max": 1.5}}).parameters["w"].value <= 1.5


def test_a_rival_minimum_is_reported():
    x = np.linspace(-6, 6, 49)
    twins = {"x": x, "y": np.exp(-((x - 3) ** 2)) + 0.99 * np.exp(-((x + 3) ** 2)), "err": 0.3}
    result = fit(twins, "A*exp(-(x - m)^2)")
    assert result.parameters["m"].value == pytest.approx(3, abs=0.01)
    assert any(one.code == "other_minimum" and "m = -3" in one.message for one in result.diagnostics)


@pytest.mark.parametrize("points", [400, 3000])
@pytest.mark.parametrize("seed", range(3))
def test_a_second_peak_that_starts_on_the_weaker_of_two_faint_lines_is_moved(points, seed):
    def lines(x):
        return sum(height * np.exp(-(((x - m) / 0.8) ** 2)) for m, height in ((20, 40), (48, 120), (77, 72))) / np.sqrt(
            points
        )

    data = noisy(lines, np.linspace(0, 100, points), 0.6, seed) | {"err": 1}
    result = fit(
        data, "A*exp(-((x - m)/s)^2) + B*exp(-((x - n)/u)^2) + c", parameters={"m": 20, "s": 0.8, "n": 48, "u": 0.8}
    )
    assert [result.parameters[name].value for name in "mn"] == pytest.approx([77, 48], abs=0.5)
    assert "other_minimum" in codes(result)


def test_a_large_problem_is_searched_on_part_of_its_points():
    wave = noisy(lambda x: np.sin(7.3 * x + 1), np.linspace(0, 50, 20_000), 0.5)
    assert values(fit(wave, "A*sin(w*x + p)"))[1] == pytest.approx(7.3, abs=0.002)


@pytest.mark.parametrize(
    ("constant", "parameters"), [("1.38e-23", {}), ("k", {"k": {"start": 1.38e-23, "fixed": True}})]
)
def test_a_physical_constant_in_the_formula_sets_the_scale(constant, parameters):
    kelvin = np.linspace(300, 400, 12)
    rate = 1e13 * np.exp(-1.3e-19 / 1.38e-23 / kelvin)
    result = fit(noisy(lambda _: rate, kelvin, 0.02 * rate), f"A*exp(-E/({constant}*x))", parameters=parameters)
    assert (result.parameters["E"].value / 1.3e-19, codes(result)) == (pytest.approx(1, rel=0.01), set())


def test_amplitude_and_frequency_come_out_positive():
    wave = noisy(lambda x: np.sin(2 * x + 2.9), np.linspace(0, 10, 21), 0.05)
    assert values(fit(wave, "A*sin(w*x + p)")) == pytest.approx([1, 2, 2.9], rel=0.05)


@pytest.mark.parametrize("width", ["2", "s"])
def test_a_start_that_fits_well_does_not_hide_a_lower_minimum(width):
    lines = noisy(
        lambda x: 1.6 * np.exp(-(((x - 40) / 2) ** 2)) + 2.6 * np.exp(-(((x - 150) / 2) ** 2)),
        np.arange(0, 200, 0.5),
        1,
    )
    lines["err"] = 1.15
    result = fit(lines, f"A*exp(-((x - m)/{width})^2)", parameters={"m": 40} | ({"s": 2} if width == "s" else {}))
    assert result.parameters["m"].value == pytest.approx(150, abs=1)
    assert "other_minimum" in codes(result)
