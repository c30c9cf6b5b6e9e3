"""Whole chains against other libraries, and what is refused."""

import autograd.numpy
import gvar
import numpy as np
import pyerrors
import pytest

from bootfit.schema.limits import Limits
from tests.steps.jobs import (
    assert_same_bits,
    column,
    correlator,
    derive,
    long_table,
    only,
    pair,
    points,
    refusal,
    run,
    step,
)

SAMPLES = correlator()
DATA = long_table(SAMPLES, t=range(12))
MEANS = step("average", "means", group_by=["t"], quantities={"C": "mean(C)"})
MASS = derive("mass", m="log(C / C[t+1])")
PLATEAU = step("fit", "plateau", where="3 <= t <= 8", model="M", x="t", y="m")
AMPLITUDE = derive(from_=["means", "plateau"], where="t == 5", A="C * exp(M*t)")


def weighted(masses, errors):
    weights = 1 / np.array(errors) ** 2
    return sum(weight * mass for weight, mass in zip(weights, masses, strict=True)) / weights.sum()


def test_a_chain_of_four_steps_agrees_with_gvar_and_with_its_bootstrap():
    result = run(MEANS, MASS, PLATEAU, AMPLITUDE, data=DATA, sample="config", bin=1, bootstrap={"replicas": 2000})
    means = gvar.gvar(SAMPLES.mean(axis=0), np.cov(SAMPLES.T) / len(SAMPLES))
    masses = np.log(means[:-1] / means[1:])
    plateau = weighted(masses[3:9], gvar.sdev(masses[3:9]))
    for found, expected in (
        *zip(column(result, "m", "mass").values(), masses, strict=True),
        (only(result, "M", "plateau"), plateau),
        (only(result, "A"), means[5] * np.exp(5 * plateau)),
    ):
        assert pair(found) == pytest.approx((expected.mean, expected.sdev), rel=1e-6)
        assert found.bootstrap.error == pytest.approx(found.error, rel=0.06)


def test_autocorrelated_samples_agree_with_pyerrors():
    kicks = correlator(configs=8019, times=4)
    samples = np.lib.stride_tricks.sliding_window_view(kicks, 20, axis=0).mean(axis=2)
    root = derive(where="t == 1", m="solve(cosh(m*(t - 9)) / cosh(m*(t - 8)) - C / C[t+1], m, 0.01, 3)")
    found = only(run(MEANS, root, data=long_table(samples, t=range(4)), sample="config"), "m")
    ratio = pyerrors.Obs([samples[:, 1]], ["run"]) / pyerrors.Obs([samples[:, 2]], ["run"])
    cosh = autograd.numpy.cosh
    expected = pyerrors.find_root(ratio, lambda m, given: cosh(8 * m) / cosh(7 * m) - given, guess=0.4)
    expected.gamma_method()
    assert found.value == pytest.approx(expected.value)
    assert found.error == pytest.approx(expected.dvalue, rel=0.15)
    assert found.tau_int == pytest.approx(10, rel=0.15)  # of a running mean of 20


def test_two_steps_on_the_same_raw_rows_are_correlated_also_where_one_has_fewer():
    x = np.random.default_rng(0).standard_normal(1000)
    result = run(
        step("average", "all", quantities={"a": "mean(x)"}),
        step("average", "half", from_="data", where="row >= 500", quantities={"b": "mean(x)"}),
        derive(from_=["all", "half"], gap="a - b"),
        data={"x": x},
        bin=1,
        bootstrap={"replicas": 2000},
    )
    gap = only(result, "gap")
    assert [gap.error, gap.bootstrap.error] == pytest.approx([x.std() / np.sqrt(1000)] * 2, rel=0.05)


def test_an_x_that_is_a_quantity_brings_its_error():
    table = points("p", {"k": [0, 1]}, a=([1, 2], [0.01, 0.02]), y=([3, 5], 0.03))
    result = run(table, step("fit", "out", model="c + b*a", x="a", y="y"), bootstrap={"replicas": 2000})
    a, y = gvar.gvar([1, 2], [0.01, 0.02]), gvar.gvar([3, 5], [0.03, 0.03])
    slope = (y[1] - y[0]) / (a[1] - a[0])
    assert pair(only(result, "b")) == pytest.approx((slope.mean, slope.sdev))
    assert only(result, "b").bootstrap.error == pytest.approx(slope.sdev, rel=0.06)


def test_replicas_have_the_same_bits_in_any_pieces():
    root = derive("root", from_=["means"], r="solve(sum(C - exp(-u*t)), u, 0.1, 1)", area="trapezoid(C, t)")
    assert_same_bits(MEANS, MASS, PLATEAU, AMPLITUDE, root, data=DATA, sample="config")


OTHER = points("other", {"L": [1, 2]}, C=([1, 2], 1))
NAMED = points("named", {"kind": ["pi", "rho"]}, m=([1, 2], 1))
TWIN = MEANS | {"name": "twin", "from": "data"}


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([derive(m="CC")], "did you mean 'C'"),
        ([derive(m="C[tt = 1]")], "did you mean 't'"),
        ([derive(m="C[t = C]")], "is only about keys"),
        ([derive(m="C[t = 'a']")], "holds numbers"),
        ([NAMED, derive(r="m[kind = pi]")], "labels, which go in quotes"),
        ([NAMED, derive(r="m[kind = rho]")], "m[kind = 'rho']"),
        ([NAMED, derive(r="m * kind")], "holds text"),
        ([derive(m="lgo(C)")], "did you mean 'log'"),
        ([derive(m="C + sum(C)")], "has a value for each t"),
        ([derive(m="t * sum(C)")], "must stand inside sum()"),
        ([derive(m="trapezoid(C, C)")], "is only about keys"),
        ([derive(t="C")], "both a key and a quantity"),
        ([derive(m="later", later="C")], "no quantity 'later'"),
        ([derive(where="C > 0", m="C")], "is only about keys"),
        ([derive(group_by=["s"], m="sum(C)")], "'s' is not a key"),
        ([derive(from_=["mean"], m="C")], "did you mean 'means'"),
        ([derive(from_=["out"], m="C")], "does not come before"),
        ([derive(from_=["means", "data"], m="C")], "cannot be joined with a step"),
        ([OTHER, derive(from_=["means", "other"], m="C")], "shares none"),
        ([TWIN, derive(from_=["means", "twin"], m="C")], "write `means.C` or `twin.C`"),
        ([points("far", {"t": [99]}, z=([1], 1)), derive(from_=["means", "far"], m="z")], "no row of 'far'"),
        ([MASS, derive(A="C * m")], 'write from = ["mass", "means"]'),
        ([MASS, PLATEAU, derive(y="plateau")], "is a curve"),
        ([MASS, PLATEAU, derive(y="plateau(1, 2)")], "as in plateau(t)"),
        ([PLATEAU | {"name": "out", "y": "log(C / C[t+1])"}], "only in a `derive` step"),
        ([PLATEAU | {"name": "out", "y": "c"}], "has no quantity 'c'; did you mean 'C'"),
        ([PLATEAU | {"name": "out", "y": "mean(C)"}], "leave out the mean()"),
        ([derive(m="C(12 - t)")], "another row goes in square brackets"),
        ([points("out", {"k": [1, 1]}, a=([1, 2], 1))], "2 rows have k = 1"),
        ([points("out", {}, a=([1], -1))], "cannot be negative"),
    ],
)
def test_a_mistake_is_refused_with_its_step_and_a_hint(steps, cause):
    message = refusal(MEANS, *steps, data=DATA)
    assert "in step 'out'" in message
    assert cause in message


def test_a_table_over_the_quota_is_refused():
    message = refusal(MEANS, derive(a="C", b="C"), data=DATA, limits=Limits(max_table_cells=20))
    assert "in step 'out', the table has 24 quantities" in message
