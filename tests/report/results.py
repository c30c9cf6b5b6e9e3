"""Results as the client gives them, computed in the test's own process."""

from datetime import UTC, datetime
from functools import cache

import numpy as np

from bootfit.results import AnyResult
from bootfit.schema.specs import parse_spec
from bootfit_stats.steps.job import analyse
from tests.stats.analyses import table_of

LINE = {"x": [1, 2, 3, 4, 5, 6], "y": [2.1, 3.9, 6.2, 7.8, 10.1, 11.9]}
LINE_FIT = {"kind": "fit", "model": "a + b*x", "x": "x", "y": "y", "sigma": 0.2}

CROSSING_SPEC = {
    "kind": "steps",
    "steps": [
        {"name": "binder", "kind": "fit", "group_by": "L", "model": "a + b*T", "x": "T", "y": "U", "sigma": 0.001},
        {"name": "crossings", "kind": "derive", "quantities": {"Tx": "solve(binder(T) - binder[L = 2*L](T), T, 1, 3)"}},
        {"name": "limit", "kind": "fit", "model": "Tc", "x": "L", "y": "Tx", "correlated": True},
    ],
}


def provenance_of(spec):
    now = datetime(2026, 1, 1, tzinfo=UTC)
    origin = {"job": "1", "dataset": "2", "sha256": "3", "files": [], "seed": 0, "user": "tester", "chunks": []}
    return origin | {"submitted_at": now, "finished_at": now, "versions": {"bootfit": "1.0"}, "spec": spec}


def result_of(spec, data):
    origin = provenance_of(parse_spec(spec).model_dump(mode="json"))
    return AnyResult.model_validate(analyse(spec, table_of(data)).model_dump() | {"provenance": origin}).root


@cache
def crossings():
    """Lines that all pass through T = 2, U = 0.6."""
    size, temperature = np.repeat([4, 8, 16], 5), np.tile(np.linspace(1, 3, 5), 3)
    noise = np.random.default_rng(0).normal(0, 0.001, 15)
    return result_of(CROSSING_SPEC, {"L": size, "T": temperature, "U": 0.6 - size * (temperature - 2) / 50 + noise})


@cache
def plateau():
    t = np.tile(np.arange(30), 40)
    values = (np.exp(-0.3 * t) + 0.02 * np.exp(-t)) * np.random.default_rng(0).normal(1, 0.02, len(t))
    steps = [
        {"name": "means", "kind": "average", "group_by": "t", "quantities": {"P": "mean(C)"}},
        {"name": "mass", "kind": "derive", "quantities": {"m": "log(P / P[t+1])"}},
        {"name": "plateau", "kind": "fit", "model": "M", "x": "t", "y": "m", "where": "8 <= t <= 20"},
    ]
    return result_of({"kind": "steps", "bin": 1, "bootstrap": 200, "steps": steps}, {"t": t, "C": values})
