"""The step that the architecture page shows is a whole step."""

import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks.awkward_experiments import wide_form
from bootfit_stats.estimates.table import EstimateTable
from bootfit_stats.steps import job
from bootfit_stats.steps.step import Step


def test_a_new_kind_of_step_is_one_class(monkeypatch):
    (source,) = re.findall(
        r"```python\n(.*?)```", (Path(__file__).parent.parent / "docs/architecture.md").read_text(), re.DOTALL
    )
    exec(source, names := {"np": np, "Step": Step, "EstimateTable": EstimateTable})
    table = wide_form(5 + np.random.default_rng(0).standard_normal((200, 4)))
    steps = [
        {"name": "means", "kind": "average", "group_by": "t", "quantities": {"C": "mean(C)"}},
        {"name": "ratios", "kind": "derive", "quantities": {"R": "C / C[t = 0]"}},
    ]

    def figures():
        groups = job.analyse({"kind": "steps", "steps": steps, "bootstrap": 200}, table).steps["ratios"].groups
        return np.array(
            [(one.value, one.error, one.bootstrap.error) for group in groups for one in group.quantities.values()]
        )

    expected = figures()
    monkeypatch.setitem(job.KINDS, "derive", names["NormaliseStep"])
    assert figures() == pytest.approx(expected, abs=1e-14)
