"""`reproduce`'s test of agreement: quiet for independent replicas of one distribution, and not for two."""

import numpy as np
import pytest

from bootfit.agreement import disagreements
from bootfit_stats.sampling.replicas import summarise

SHAPES = {
    "normal": lambda z: z,
    "skewed": lambda z: np.exp(z),
    "heavy tails": lambda z: 1 / (1 + 0.5 * z),
    "piled on a bound": lambda z: np.maximum(z, -0.9),
}


def result(replicas, value=0.0, **more):
    summary = summarise(np.array([value]), [replicas], [0.6827, 0.9545], acceleration=np.zeros(1))[0].model_dump()
    return {"chi2": 3.0, "parameters": {"a": {"value": value, "error": 1.0, "bootstrap": summary}}} | more


@pytest.mark.parametrize("count", [20, 1000, 30_000])
@pytest.mark.parametrize("shape", SHAPES)
def test_independent_replicas_agree(shape, count):
    rng, draw = np.random.default_rng(count), SHAPES[shape]
    pairs = [[result(draw(z), draw(0.0)) for z in rng.standard_normal((2, count))] for _ in range(30)]
    assert [found for pair in pairs if (found := disagreements(*pair))] == []


@pytest.mark.parametrize(
    ("change", "place"),
    [
        (lambda z: z + 0.05, "bootstrap/bias"),
        (lambda z: 1.06 * z, "bootstrap/error"),
        (lambda z: z + 0.05 * (z**2 - 1), "bootstrap/intervals/1/upper"),
        (lambda z: np.where(np.arange(len(z)) < 100, np.nan, z), "bootstrap/failed"),
    ],
)
def test_replicas_of_another_distribution_do_not(change, place):
    one, other = np.random.default_rng(0).standard_normal((2, 50_000))
    assert any(f"parameters/a/{place}" in line for line in disagreements(result(one), result(change(other))))


def test_what_has_no_noise_must_agree_closely_and_new_fields_do_not_count():
    replicas = np.random.default_rng(0).standard_normal(100)
    old = result(replicas)
    assert disagreements(old, result(replicas, 0.005, chi2=3.001, advice={"a": "quote it"})) == []
    assert disagreements(old, result(replicas, 0.02)) == ["parameters/a/value: 0.0 is now 0.02"]
    assert disagreements(old, old | {"parameters": {}}) == ["parameters/a: 'a result' is now 'absent'"]
