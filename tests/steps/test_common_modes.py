"""A fit with many blocks keeps its response in parts. The same fit with the response written out is the reference."""

import numpy as np
import pytest
from scipy.signal import lfilter

from bootfit_stats.steps import regression
from tests.steps.jobs import derive, prepared, run, step

GROUPS = 40
PER = {"A": {"per": "g"}, "B": {"per": "g", "prior": [0.1, 0.05]}}
FIT = {"model": "A*exp(-k*t) + B", "x": "t", "parameters": PER, "derived": {"ratio": "A[3] / A[5] * k"}}


def raw_data(unit=1.0):
    rng = np.random.default_rng(0)
    g, config, t = np.meshgrid(np.arange(GROUPS), np.arange(150), np.arange(8.0), indexing="ij")
    noise = rng.standard_normal(t.shape) + rng.standard_normal((GROUPS, 150, 1))
    y = (1 + g / GROUPS) * np.exp(-0.5 * t) + 0.1 + 0.05 * noise
    return {"g": g.ravel(), "config": config.ravel(), "t": t.ravel(), "C": unit * y.ravel()}


def errors_of(result):
    groups = [group for table in result.steps.values() for group in table.groups]
    return [one.error for group in groups for one in group.quantities.values()]


@pytest.mark.parametrize(
    ("fit", "keys"),
    [
        ({"y": "C", "sigma": 0.07, "where": "config == 0", "predict": {"t": [9]}}, {}),
        ({"y": "C", "sigma": 0.07, "sigma_x": 0.02, "where": "config == 0"}, {}),
        ({"y": "mean(C)", "correlated": True}, {"sample": ["g", "config"]}),
        ({"y": "mean(C)"}, {"sample": ["g", "config"]}),
        ({"y": "mean(C)"}, {"sample": "config", "bin": 5}),
    ],
)
def test_errors_are_those_of_the_whole_response(monkeypatch, fit, keys):
    steps = step("fit", "f", **FIT | fit), derive(mixed="A[1] / k + B[2]", shared="1/k + 1e-6*A[1]")
    whole = run(*steps, data=raw_data(), **keys)
    monkeypatch.setattr(regression, "_LARGEST_WHOLE", 0)
    parted = run(*steps, data=raw_data(), **keys)
    assert errors_of(parted) == pytest.approx(errors_of(whole), rel=1e-9)
    ours, theirs = (result.steps["f"].groups[0].fit for result in (parted, whole))
    assert np.array(ours.correlation) == pytest.approx(np.array(theirs.correlation), abs=1e-9)
    assert [one.error for one in ours.predictions] == pytest.approx([one.error for one in theirs.predictions], rel=1e-9)
    assert ours.q == pytest.approx(theirs.q)
    blocks = (np.array(result.joint.blocks[0].covariance) for result in (parted, whole))
    assert next(blocks) == pytest.approx(next(blocks), rel=1e-6, abs=1e-14)


@pytest.mark.parametrize("unit", [1e-130, 1e130])
def test_units_do_not_matter(monkeypatch, unit):
    monkeypatch.setattr(regression, "_LARGEST_WHOLE", 0)

    def error(unit):
        keys = {"y": "C", "sigma": 0.07 * unit, "where": "config == 0", "parameters": {"A": PER["A"], "k": 0.5}}
        return run(step("fit", "f", **FIT | keys), data=raw_data(unit)).steps["f"].groups[0].quantities["A[7]"].error

    assert error(unit) / unit == pytest.approx(error(1.0), rel=1e-6)


def test_the_response_grows_in_step_with_the_groups():
    def entries(groups):
        g, t = np.repeat(np.arange(groups), 10), np.tile(np.arange(10.0), groups)
        data = {"g": g, "t": t, "C": np.random.default_rng(0).normal(np.exp(-0.5 * t) + 0.1, 0.01)}
        job = prepared(step("fit", "f", y="C", sigma=0.01, **FIT), data=data)
        return sum(block.response.nnz for block in job._context.estimates.blocks if block.response is not None)

    assert entries(1000) <= 10 * entries(100)


def test_a_slow_mode_is_found_in_the_shared_parameter_and_in_the_members(monkeypatch):
    rng = np.random.default_rng(1)
    g, config, t = np.meshgrid(np.arange(12), np.arange(2000), np.arange(6.0), indexing="ij")
    rates = 0.5 + 0.01 * lfilter([1], [1, -0.9], rng.standard_normal((12, 2000, 1)), axis=1)
    data = {"g": g, "config": config, "t": t, "C": np.exp(-rates * t) + 0.01 * rng.standard_normal(t.shape)}
    fit = step("fit", "f", model="A*exp(-k*t)", x="t", y="mean(C)", parameters={"A": {"per": "g"}})

    def quantities():
        result = run(fit, data={name: one.ravel() for name, one in data.items()}, sample=["g", "config"])
        return result.steps["f"].groups[0].quantities

    whole = quantities()
    monkeypatch.setattr(regression, "_LARGEST_WHOLE", 0)
    parted = quantities()
    assert parted["k"].tau_int == pytest.approx(9.5, rel=0.25)  # (1 + 0.9) / (1 - 0.9) / 2
    assert parted["A[4]"].tau_int == pytest.approx(whole["A[4]"].tau_int, rel=0.25)
    assert [one.error for one in parted.values()] == pytest.approx([one.error for one in whole.values()], rel=0.1)
