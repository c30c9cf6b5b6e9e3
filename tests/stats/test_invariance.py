"""Units, offsets, inactive bounds and the order of rows change no answer."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.stats.analyses import codes, errors, fit, noisy, select, values

DECAY = noisy(lambda x: 0.5 + 2 * np.exp(-x / 1.5), np.linspace(0, 6, 14), 0.05)
PEAK = noisy(lambda x: 0.5 + 2 * np.exp(-((x - 2.5) ** 2)), np.linspace(0, 6, 30), 0.05)
MODELS = {"decay": (DECAY, "c + A*exp(-x/tau)"), "peak": (PEAK, "c + A*exp(-((x - m)/s)^2)")}
EXTRAS = {"profile": {}, "simulate": {"replicas": 100}}

few = settings(max_examples=15)
units = st.floats(-40, 40).map(lambda power: 10**power)


@cache
def plain(name):
    return fit(*MODELS[name], **EXTRAS)


def figures(result):
    """For each parameter, its value and the limits of both kinds."""
    return np.array(
        [
            [
                one.value,
                *(
                    getattr(interval, side)
                    for interval in (*one.profile.intervals, *one.simulate.intervals)
                    for side in ("lower", "upper")
                ),
            ]
            for one in result.parameters.values()
        ]
    )


def assert_same(result, reference, scales=1.0, shifts=0.0):
    assert result.chi2 == pytest.approx(reference.chi2, rel=1e-6)
    assert errors(result) / scales == pytest.approx(errors(reference), rel=1e-4)
    moved = ((figures(result).T - shifts) / scales - figures(reference).T) / errors(reference)
    assert np.abs(moved).max() < 1e-3
    assert codes(result) == codes(reference)


@few
@given(units, units)
def test_units(x_unit, y_unit):
    data = {"x": DECAY["x"] * x_unit, "y": DECAY["y"] * y_unit, "err": 0.05 * y_unit}
    assert_same(fit(data, MODELS["decay"][1], **EXTRAS), plain("decay"), scales=np.array([y_unit, y_unit, x_unit]))


@few
@given(st.floats(-1e7, 1e7), st.floats(-1e6, 1e6))
def test_offsets(x_offset, y_offset):
    data = PEAK | {"x": PEAK["x"] + x_offset, "y": PEAK["y"] + y_offset}
    assert_same(fit(data, MODELS["peak"][1], **EXTRAS), plain("peak"), shifts=np.array([y_offset, 0, x_offset, 0]))


@few
@given(st.lists(st.none() | st.floats(1, 30).map(lambda power: 10**power), min_size=6, max_size=6))
def test_inactive_bounds(distances):
    reference = plain("decay")
    parameters = {
        name: {"min": below and value - below * error, "max": above and value + above * error}
        for name, value, error, below, above in zip(
            reference.names, values(reference), errors(reference), distances[:3], distances[3:], strict=True
        )
    }
    assert_same(fit(*MODELS["decay"], parameters=parameters, **EXTRAS), reference)


@few
@given(st.permutations(range(14)))
def test_the_order_of_points(order):
    result = fit(DECAY | {"x": DECAY["x"][order], "y": DECAY["y"][order]}, MODELS["decay"][1])
    assert values(result) == pytest.approx(values(plain("decay")), rel=1e-7)


@few
@given(units)
def test_units_without_error_bars(y_unit):
    scaled, reference = (
        fit({"x": DECAY["x"], "y": DECAY["y"] * unit}, MODELS["decay"][1], **EXTRAS) for unit in (y_unit, 1)
    )
    assert_same(scaled.model_copy(update={"chi2": scaled.chi2 / y_unit**2}), reference, np.array([y_unit, y_unit, 1]))


@few
@given(st.floats(-10, 10).map(lambda power: 10**power), units, st.floats(-1e5, 1e5))
def test_the_choice_of_a_polynomial(x_unit, y_unit, offset):
    def verdicts(data):
        result = select(data, degrees=[1, 2, 3, 4, 5, 6])
        return result.best, [(one.chi2, one.evidence.cost) for one in result.candidates]

    best, costs = verdicts(
        {"x": (DECAY["x"] + offset) * x_unit, "y": (DECAY["y"] + offset) * y_unit, "err": 0.05 * y_unit}
    )
    assert best == verdicts(DECAY)[0]
    assert np.array(costs) == pytest.approx(np.array(verdicts(DECAY)[1]), rel=1e-6)
