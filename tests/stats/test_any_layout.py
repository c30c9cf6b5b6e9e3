"""Whatever the layout of files, samples and groups, an average is right and a fit gives an answer or a reason."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.awkward_experiments import in_files
from benchmarks.experiments import autoregressive
from bootfit import Refused
from bootfit.schema.checks import check_spec
from bootfit.schema.specs import parse_spec
from bootfit_stats.steps.job import Prepared, analyse


@st.composite
def layouts(draw):
    files = draw(st.lists(st.sampled_from([1, 2, 3, 7, 45, 300, 1100]), min_size=1, max_size=16))
    rows, groups, rng = sum(files), draw(st.integers(1, 5)), np.random.default_rng(draw(st.integers(0, 99)))
    g = draw(
        st.sampled_from([np.arange(rows) % groups, np.arange(rows) * groups // rows, rng.integers(0, groups, rows)])
    )
    n = draw(st.sampled_from([np.arange(rows) // groups, np.arange(rows) % 50, rng.integers(0, rows, rows)]))
    x = 3 + autoregressive(rng, rows, draw(st.sampled_from([0.2, 0.5, 4, 100])))
    x = draw(st.sampled_from([x, x.round(), 1.0 * (x > 5)])) * draw(st.sampled_from([1, 1e-120, 1e120]))
    columns = {"g": g, "run": np.arange(rows) * 3 // rows, "n": n, "x": x}
    keys = {
        "sample": draw(st.sampled_from([None, "n", ["run", "n"]])),
        "bin": draw(st.sampled_from(["auto", "auto", 1, 3])),
    }
    return columns, in_files(columns, files), keys


def assert_any_chunks_give_the_same_bits(spec, table):
    prepared = Prepared(check_spec(parse_spec(spec), table.headings), table)
    pieces = [prepared.compute("bootstrap", first, count) for first, count in ((0, 1), (1, 66), (67, 3))]
    assert np.hstack(pieces).tobytes() == prepared.compute("bootstrap", 0, 70).tobytes()


@settings(max_examples=30, derandomize=True, deadline=None)
@given(layouts())
def test_an_average(layout):
    columns, table, keys = layout
    spec = {"kind": "average", "group_by": "g", "quantities": {"m": "mean(x)", "v": "var(x)"}, "bootstrap": 70} | keys
    try:
        result = analyse(spec, table)
    except Refused as refusal:
        assert (refusal.field, keys["bin"]) == ("bin", 3)  # noqa: PT017
        return
    for group in result.groups:
        own = columns["x"][columns["g"] == group.key["g"]]
        assert group.n + group.dropped == len(own)
        if not group.dropped:
            assert group.quantities["m"].value == pytest.approx(own.mean(), rel=1e-9, abs=0)
        if keys == {"sample": None, "bin": 1} and len(own) > 1:
            assert group.quantities["m"].error == pytest.approx(
                own.std(ddof=1) / len(own) ** 0.5, abs=1e-14 * own.max()
            )
        assert group.quantities["m"].error is not None or result.diagnostics
    assert_any_chunks_give_the_same_bits(spec, table)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(layouts(), st.sampled_from([{}, {"correlated": True}, {"weights": "smooth"}]))
def test_a_fit(layout, weights):
    _, table, keys = layout
    spec = {"kind": "fit", "model": "a", "x": "g", "y": "mean(x)", "bootstrap": 70} | keys | weights
    try:
        result = analyse(spec, table)
    except Refused as refusal:
        assert refusal.field in ("bin", "y", "correlated")  # noqa: PT017
        return
    assert result.parameters["a"].error > 0
    assert_any_chunks_give_the_same_bits(spec, table)
