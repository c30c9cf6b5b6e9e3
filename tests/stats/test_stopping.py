import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from bootfit_stats.steps.job import analyse
from bootfit_stats.stopping import Stopped, stopping_once
from tests.stats.analyses import fit_spec, noisy, power_law, prepared, table_of

POINTS = power_law()
SPECS = [
    {"kind": "average", "quantities": {"q": "var(y) / mean(x)"}, "bootstrap": {}},
    fit_spec(POINTS, "Tc + A / x^w", profile={}, simulate={}, contours=[{"parameters": ["Tc", "w"]}]),
    {"kind": "select", "x": "x", "y": "y", "sigma": "err", "degrees": [1, 2], "candidates": [{"model": "a + b*x^w"}]},
]


def chances_to_stop(computation):
    asked = itertools.count()
    with stopping_once(lambda: next(asked) < 0):
        computation()
    return next(asked)


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec["kind"])
def test_a_stop_comes_out_as_itself_wherever_it_falls_and_leaves_no_trace(spec):
    table = table_of(POINTS)
    before = analyse(spec, table)
    chances = chances_to_stop(lambda: analyse(spec, table))
    for moment in np.linspace(0, chances - 1, 25, dtype=int):
        answers = itertools.chain([False] * moment, [True], itertools.repeat(False))  # one swallowed would be lost
        with pytest.raises(Stopped), stopping_once(answers.__next__):
            analyse(spec, table)
    assert analyse(spec, table) == before


@pytest.mark.parametrize("model", ["a + b*x", "a + b*x^w"])
def test_more_refits_give_more_chances_to_stop(model):
    data = noisy(lambda x: 1 + 2 * x, np.linspace(1, 2, 2000), 0.01)
    job = prepared(fit_spec(data, model, simulate={}), data)
    assert chances_to_stop(lambda: job.compute("simulate", 0, 2000)) >= 10


def test_another_threads_computation_goes_on():
    with stopping_once(lambda: True), ThreadPoolExecutor(1) as other:
        assert other.submit(analyse, SPECS[0], table_of(POINTS)).result().kind == "average"
