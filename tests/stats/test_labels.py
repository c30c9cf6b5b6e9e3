"""A parameter means the same thing in every candidate, or is not averaged."""

import numpy as np
import pytest

from bootfit_stats.steps.job import analyse
from tests.stats.analyses import codes, noisy, select, table_of

TIMES = np.arange(1.0, 25)
TWO_STATES = noisy(lambda t: np.exp(-0.3 * t) + 2 * np.exp(-1.1 * t), TIMES, 1e-4 * np.exp(-0.1 * TIMES))


def among(data, *models, **keys):
    return select(data, candidates=[one if isinstance(one, dict) else {"model": one} for one in models], **keys)


def assert_plain_average(result, name):
    weights = np.array([one.weight for one in result.candidates])
    values, errors = np.array([(one.parameters[name].value, one.parameters[name].error) for one in result.candidates]).T
    mean = weights @ values
    assert result.averaged[name].value == pytest.approx(mean)
    assert result.averaged[name].error == pytest.approx(np.sqrt(weights @ (errors**2 + (values - mean) ** 2)))


def assert_alike(result, *names):
    assert "not_averaged" not in codes(result)
    for name in names:
        assert_plain_average(result, name)
        assert result.averaged[name].error < 1.5 * max(one.parameters[name].error for one in result.candidates)


@pytest.mark.parametrize("order", ["abc", "cab", "cba", "bac"])
def test_three_decays_in_any_order(order):
    data = noisy(lambda x: np.exp(-x / 10) + np.exp(-x / 2) + np.exp(-x / 0.4), np.geomspace(0.03, 50, 60), 0.001)
    plain, other = (" + ".join(f"{name.upper()}*exp(-x/{name})" for name in names) for names in ("abc", order))
    assert_alike(among(data, plain, f"{other} + d"), *"abcABC")


@pytest.mark.parametrize("seed", range(3))
def test_two_peaks_with_widths_of_either_sign(seed):
    data = noisy(
        lambda x: np.exp(-((x - 2) ** 2)) + 2 * np.exp(-(((x - 6) / 0.5) ** 2)), np.linspace(-1, 9, 80), 0.02, seed
    )
    first, second = "A*exp(-((x - m)/s)^2)", "B*exp(-((x - n)/w)^2)"
    result = among(
        data,
        f"{first} + {second}",
        f"{second} + {first} + c",
        f"{first} + {second} + c*x",
        parameters={"s": -1.0} if seed else {},
    )
    assert_alike(result, *"AmsBnw")


def test_windows_of_a_two_state_model():
    models = ["A*exp(-E*x) + B*exp(-F*x)", "B*exp(-F*x) + A*exp(-E*x)"]
    result = among(TWO_STATES, *({"model": models[t % 2], "where": f"x >= {t}"} for t in range(1, 6)))
    assert_alike(result, *"AEBF")


def test_the_ground_state_keeps_its_name_beside_an_excited_one():
    result = among(
        TWO_STATES,
        {"model": "A*exp(-E*x)", "where": "x >= 13"},
        {"model": "B*exp(-F*x) + A*exp(-E*x)", "where": "x >= 3"},
    )
    assert_alike(result, "A", "E")
    assert result.averaged["E"].value == pytest.approx(0.3, abs=0.002)


def test_rates_for_each_group():
    x, g = np.tile(TIMES / 2, 3), np.repeat([1.0, 2, 3], len(TIMES))
    data = noisy(lambda x: np.exp(-0.1 * g * x) + 2 * np.exp(-2 * x), x, 1e-3) | {"g": g}
    models = "A*exp(-k*x) + B*exp(-q*x)", "B*exp(-q*x) + A*exp(-k*x) + c"
    assert_alike(among(data, *models, parameters={"k": {"per": "g"}, "q": {"per": "g"}}), "A", "k[1]", "k[3]", "q[2]")


@pytest.mark.parametrize(
    ("other", "name", "kept"),
    [
        ("A*exp(-x/k)", "k", "A"),
        ("A*cosh(k*(x - 100))", "A", "k"),
        ("A^2*exp(-k*x)", "A", "k"),
        ("A*exp(k*x)", "k", "A"),
        ("A*exp(-k*(x - 1))", "A", "k"),
        ("A*exp(-k*x/2)", "k", "A"),
        ("A*10^(-k*x)", "k", "A"),
    ],
)
def test_one_name_for_two_things(other, name, kept):
    result = among(noisy(lambda x: 3 * np.exp(-0.3 * x), TIMES, 0.002), "A*exp(-k*x)", other)
    assert list(result.averaged) == [kept]
    assert any(one.code == "not_averaged" and one.message.startswith(name) for one in result.diagnostics)


def test_models_that_disagree_are_still_averaged():
    """The spread between extrapolations, or between windows, is the very point of an average."""
    data = noisy(lambda x: 1 + x**1.5, np.linspace(0.85, 1, 8), 0.004)
    result = among(data, "a + b*x", "a + c*x^2")
    assert result.averaged["a"].error > 5 * max(one.parameters["a"].error for one in result.candidates)
    assert_plain_average(result, "a")
    assert_plain_average(select(data, degrees=[1], candidates=[{"model": "a0 + c*x^2"}]), "a0")
    bent = noisy(lambda x: np.where(x < 10, np.exp(-0.5 * x), np.exp(-4 - 0.1 * x)), np.arange(1.0, 20), 1e-4)
    result = among(bent, *({"model": "A*exp(-m*x)", "where": window} for window in ("x <= 10", "x >= 10")))
    assert_plain_average(result, "m")
    assert_plain_average(result, "A")


def test_a_select_step_passes_its_spread_on_as_an_independent_error():
    data = noisy(lambda x: 1 + x**1.5, np.linspace(0.85, 1, 8), 0.004)
    keys = {"kind": "select", "from": "data", "x": "x", "y": "y", "sigma": "err"}
    candidates = [{"model": "a + b*x"}, {"model": "a + c*x^2"}]
    twins = [{"model": one["model"].replace("a", "z")} for one in candidates]
    steps = [
        keys | {"name": "one", "candidates": candidates},
        keys | {"name": "two", "candidates": twins},
        {"name": "both", "kind": "derive", "from": ["one", "two"], "quantities": {"same": "a", "gap": "a - z"}},
    ]
    result = analyse({"kind": "steps", "steps": steps, "bootstrap": 2000}, table_of(data))
    alone, found = select(data, candidates=candidates), result.steps["both"].groups[0].quantities
    assert [found["same"].value, found["same"].error] == pytest.approx(
        [alone.averaged["a"].value, alone.averaged["a"].error]
    )
    # The noise of the points cancels in the gap, and the spreads do not.
    spread = sum(one.weight * (one.parameters["a"].value - found["same"].value) ** 2 for one in alone.candidates)
    assert found["gap"].error == pytest.approx(np.sqrt(2 * spread), rel=0.01)
    assert found["gap"].bootstrap.error == pytest.approx(found["gap"].error, rel=0.06)
