import numpy as np
import pytest

from bootfit.schema.checks import check_spec
from bootfit.schema.limits import Limits
from bootfit.schema.refusal import Refused
from bootfit.schema.specs import parse_spec
from bootfit_stats.stages import Restart
from bootfit_stats.steps import grouped
from bootfit_stats.steps.job import analyse, prepare
from tests.steps.jobs import said, step, table_of

DECAY = {"group_by": ["g"], "x": "x", "y": "y", "sigma": 0.02}


def decays(groups):
    """The first group has too few points to be fitted."""
    rng = np.random.default_rng(groups)
    g, x = np.repeat(np.arange(groups), 12)[11:], np.tile(np.linspace(0, 5, 12), groups)[11:]
    return {"g": g, "x": x, "y": rng.normal(2 * np.exp(-rng.uniform(0.5, 1.5, groups)[g] * x) + 0.1, 0.02)}


def in_rounds(spec, table, limits=None):
    """As two workers do it. Also gives the stages of each round."""
    checked, checkpoint, rounds = check_spec(parse_spec(spec), table.headings, limits), None, []
    while True:
        first = prepare(checked, table, checkpoint)
        second, outputs = prepare(checked, table, first.checkpoint), {}
        for stage in first.stages:
            late, early = first.compute(stage.name, 2, stage.items - 2), second.compute(stage.name, 0, 2)
            outputs[stage.name] = early + late if isinstance(late, list) else np.hstack([early, late])
        rounds.append(list(outputs))
        if not isinstance(result := second.finish(outputs), Restart):
            return result, rounds
        checkpoint = result.checkpoint


def test_shared_searches_give_the_bits_of_one_process(monkeypatch):
    monkeypatch.setattr(grouped, "_WORTH_SHARING", 0.0)
    monkeypatch.setattr(grouped.Context, "setup_seconds", 0.0)
    candidates = [{"model": "A*exp(-k*x)"}, {"model": "A*exp(-k*x) + B"}]
    steps = [
        step("fit", "each", model="A*exp(-k*x) + B", parameters={"B": {"prior": [0.1, 0.05]}}, **DECAY),
        step("select", "best", from_=["data"], candidates=candidates, **DECAY),
        step("fit", "all", from_=["each"], model="c", x="g", y="A"),
    ]
    spec, table = {"kind": "steps", "steps": steps, "bootstrap": 40}, table_of(decays(6))
    result, rounds = in_rounds(spec, table)
    assert rounds == [["searches of step 1"], ["searches of step 2"], ["bootstrap"]]
    assert result == analyse(spec, table)
    assert "there is no fit at g = 0" in said(result, "undefined")


def test_the_group_that_gave_the_cost_is_not_searched_again():
    spec = {"kind": "steps", "steps": [step("fit", "each", model="A*exp(-k*x)", **DECAY)]}
    table = table_of(decays(1000))
    (stage,) = prepare(check_spec(parse_spec(spec), table.headings), table, None).stages
    assert stage.items == 998  # all but the one with too few points, and the next


def test_a_few_quick_searches_are_not_shared():
    spec = {"kind": "steps", "steps": [step("fit", "each", model="A*exp(-k*x)", **DECAY)]}
    assert in_rounds(spec, table_of(decays(6)))[1] == [[]]


def test_the_searches_of_many_small_groups_count_towards_the_quota():
    spec = {"kind": "steps", "steps": [step("fit", "each", model="A*exp(-k*x)", **DECAY)]}
    with pytest.raises(Refused, match="BOOTFIT_MAX_WORK_SECONDS"):
        in_rounds(spec, table_of(decays(5000)), Limits(max_work_seconds=2))
