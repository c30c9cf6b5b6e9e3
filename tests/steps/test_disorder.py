"""Averages over the rows of a step."""

import numpy as np
import pytest

from tests.steps.jobs import assert_same_bits, column, derive, only, pair, points, run, said, step

THERMAL = step("average", "thermal", group_by=["L", "bonds"], quantities={"q2": "mean(q^2)"})


def glass(bonds=60, sweeps=40):
    """The columns, and q2[size, bonds]."""
    rng = np.random.default_rng(0)
    q = rng.uniform(0.5, 1, (2, bonds, 1)) * rng.standard_normal((2, bonds, sweeps)) / np.array([1, 2])[:, None, None]
    size, sample, _ = (one.ravel() for one in np.meshgrid([4, 8], range(bonds), range(sweeps), indexing="ij"))
    return {"L": size, "bonds": sample, "q": q.ravel()}, (q**2).mean(axis=2)


def standard_error(rows):
    return rows.std(ddof=1) / np.sqrt(len(rows))


def test_the_error_is_the_scatter_of_the_rows_with_their_own_noise_counted_once():
    data, q2 = glass()
    disorder = step("average", "out", group_by=["L"], quantities={"chi": "L * mean(q2)"})
    result = run(THERMAL, disorder, data=data, bin=1, bootstrap={"replicas": 2000})
    for size, rows in zip((4, 8), q2, strict=True):
        found = column(result, "chi")[size]
        assert pair(found) == pytest.approx((size * rows.mean(), size * standard_error(rows)))
        assert found.bootstrap.error == pytest.approx(found.error, rel=0.06)


@pytest.mark.parametrize("bonds", [2, 60])
def test_a_scale_that_all_rows_share_adds_its_error_and_cancels_later(bonds):
    data, q2 = glass(bonds)
    steps = (
        THERMAL,
        points("scale", {}, s=([2.0], 0.1)),
        derive("scaled", from_=["thermal", "scale"], where="L == 4", y="s * q2"),
        step("average", "mean", quantities={"m": "mean(y)"}),
        derive(from_=["mean", "scale"], back="m / s"),
    )
    result = run(*steps, data=data, bin=1)
    assert only(result, "m", "mean").error == pytest.approx(np.hypot(2 * standard_error(q2[0]), 0.1 * q2[0].mean()))
    assert pair(only(result, "back")) == pytest.approx((q2[0].mean(), standard_error(q2[0])))
    assert_same_bits(*steps, data=data)


def test_rows_that_move_together_in_every_sample_keep_that_noise():
    common = np.random.default_rng(1).standard_normal(200)
    data = {"config": np.repeat(np.arange(200), 10), "t": np.tile(np.arange(10), 200), "C": np.repeat(common, 10)}
    means = step("average", "means", group_by=["t"], quantities={"C": "mean(C)"})
    result = run(means, step("average", "out", quantities={"m": "mean(C)"}), data=data, sample="config", bin=1)
    assert only(result, "m").error == pytest.approx(standard_error(common))


def test_a_fit_averages_the_rows_of_a_step():
    data, q2 = glass()
    result = run(THERMAL, step("fit", "out", model="A * L^w", x="L", y="mean(q2)"), data=data, bin=1)
    relative = np.hypot(*(standard_error(rows) / rows.mean() for rows in q2))
    assert pair(only(result, "w")) == pytest.approx(
        (np.log2(q2[1].mean() / q2[0].mean()), relative / np.log(2)), rel=1e-5
    )


def test_averages_over_two_tables_of_the_same_rows_are_correlated():
    data, q2 = glass()
    steps = (
        THERMAL,
        step("average", "first", group_by=["L"], quantities={"a": "mean(q2)"}),
        derive("roots", from_=["thermal"], r="sqrt(q2)"),
        step("average", "second", group_by=["L"], quantities={"b": "mean(r)"}),
        derive(from_=["first", "second"], gap="a - b"),
    )
    result = run(*steps, data=data, bin=1, bootstrap={"replicas": 2000})
    gap = column(result, "gap")[4]
    assert gap.error == pytest.approx(standard_error(q2[0] - np.sqrt(q2[0])))
    assert gap.bootstrap.error == pytest.approx(gap.error, rel=0.06)
    regrouped = run(*steps[:3], steps[3] | {"group_by": []}, data=data)
    assert "Give both steps the same `from`" in said(regrouped, "correlated_points")


def test_sample_ties_the_same_bonds_at_all_temperatures_and_is_asked_for_without():
    rng = np.random.default_rng(0)
    q = rng.standard_normal((50, 1)) + 0.3 * rng.standard_normal((2, 50, 20))
    temperature, bonds, sweep = (one.ravel() for one in np.indices(q.shape))
    data = {"T": temperature, "bonds": bonds, "sweep": sweep, "q": q.ravel()}
    steps = (
        step("average", "thermal", group_by=["T", "bonds"], quantities={"q": "mean(q)"}),
        step("average", "disorder", group_by=["T"], quantities={"q": "mean(q)"}),
        derive(slope="q[T + 1] - q"),
    )
    result = run(*steps, data=data, sample=["bonds", "sweep"], bin=1)
    assert only(result, "slope").error == pytest.approx(standard_error((q[1] - q[0]).mean(axis=1)))
    assert "In step 'disorder'" in said(run(*steps, data=data, bin=1), "correlated_points")
