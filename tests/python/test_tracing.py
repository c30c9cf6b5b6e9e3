import copy
import math
import operator
from math import cos

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from bootfit import Refused
from bootfit.schema.formula import Definitions, parse
from bootfit.tracing.arguments import arguments_of
from bootfit.tracing.evaluation import evaluated
from bootfit.tracing.functions import traced
from bootfit.tracing.specs import TracedSpec
from bootfit.tracing.ufuncs import _RULES, _SYNONYMS
from tests.python import models

X = np.array([-2.5, -1.0, -0.3, 0.0, 0.4, 1.0, 2.0, 3.7])


def spec_of(function, x="x", **keys):
    return TracedSpec({"kind": "fit", "model": function, "x": x, **keys}).keys


def assert_same_values(function, a=1.3):
    written = traced(function, arguments_of(function, ["x"], "model"), "model").written
    with np.errstate(all="ignore"):
        wanted, found = function(X.copy(), np.float64(a)), evaluated(written, {"x": X, "a": a}, "model")
    finite = np.isfinite(wanted)
    assert finite.any()
    np.testing.assert_allclose(np.broadcast_to(found, X.shape)[finite], wanted[finite], rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize(
    ("function", "formula"),
    [
        (lambda x, A, k: A * np.exp(-k * x), "A*exp(-k*x)"),
        (lambda x, a, b: a - (b - x) / (a * x), "a - (b - x)/(a*x)"),
        (lambda x, a: (-x) ** a - x**-2 + (x**a) ** 2 - (-a), "(-x)^a - x^(-2) + (x^a)^2 - (-a)"),
        (lambda x, a, b: np.polyval([a, 0, b], x), "a*x*x + b"),
        (lambda x, pi: pi * np.pi * x, "`pi`*pi*x"),
        (lambda x, a: a * ((x > 0) & ~(x >= a)), "a*if(x > 0 and not (x >= a), 1, 0)"),
        (lambda x, a: np.clip(a * x, 0, np.inf), "max(a*x, 0)"),
        (lambda x, a: a, "a"),
    ],
)
def test_the_formula_reads_as_one_would_write_it(function, formula):
    assert spec_of(function)["model"] == formula


@pytest.mark.parametrize("name", sorted({*_RULES, *_SYNONYMS}))
def test_each_ufunc_keeps_its_values(name):
    ufunc = getattr(np if isinstance(getattr(np, name, None), np.ufunc) else special, name)
    if name.startswith("eval_") or name in ("yn", "kn"):
        assert_same_values(lambda x, a: ufunc(4, a * x))
    elif name.startswith("bitwise") or name == "invert":
        assert_same_values(lambda x, a: a * ufunc(*[x > 0, x < a][: ufunc.nin]))
    elif name in ("beta", "binom"):
        assert_same_values(lambda x, a: ufunc(x + 4, a))
    else:
        assert_same_values(lambda x, a: a * ufunc(*[x, a, 0.7][: ufunc.nin]))
        assert_same_values(lambda x, a: a * ufunc(*[a, x, 0.7][: ufunc.nin]) if ufunc.nin > 1 else a * x)


def by_indices(x, a):
    y, late = copy.deepcopy(x), np.where(x > 1)
    y[late] = a * x[late]
    return y


def in_place(x, a):
    y = x.copy()
    alias = y
    alias *= a
    y[y > 1] -= 2
    print(f"{a:.3f}")
    return y


@pytest.mark.parametrize(
    "function",
    [
        in_place,
        by_indices,
        np.vectorize(lambda x, a: a * x),
        lambda x, a: stats.norm.pdf(x, a, 2) + stats.norm.cdf(x, scale=a),
        lambda x, a: a**x / special.factorial(abs(x)) + special.factorial(x) + special.factorial(3, exact=True),
        lambda x, a: np.trapezoid(np.exp(-a * np.linspace(0, x, 9) ** 2), np.linspace(0, x, 9), axis=0),
        lambda x, a: np.select([x < 0, x < a], [1, x], a),
        lambda x, a: np.piecewise(x, [x < 2, x < 0], [a, np.sin]),
        lambda x, a: np.piecewise(x, x < 0, [a, np.sin]),
        lambda x, a: np.divide(a, x, out=np.ones_like(x), where=x != 0),
        lambda x, a: np.max([a * x, x**2, np.full(len(x), a)], axis=0),
        lambda x, a: np.stack([a * x, x**2]).min(axis=0),
        lambda x, a: np.prod([1 + a * x / k for k in (1, 2)], axis=0),
        lambda x, a: np.einsum("k,kn->n", np.array([a, 2.0]), np.vstack([x, x**2])),
        lambda x, a: np.linalg.norm(np.column_stack([x, a * x + 1]), axis=1),
        lambda x, a: np.trapezoid(np.exp(-a * np.multiply.outer(x, models.KNOTS)), models.KNOTS, axis=1),
        lambda x, a: np.sinc(a * x) + np.i0(a * x),
        lambda x, a: np.interp(x, [-1, 0, 2], [1, a, 5], left=7),
        lambda x, a: a * ((x > 0) + (x > 1)) + (x > 0).astype(float) + (a * x).astype(int),
        lambda x, a: np.array([np.tanh(a * one) for one in x]),
        lambda x, a: np.vectorize(lambda u: a * u**2)(x),
        lambda x, a: np.polynomial.Polynomial([1, a, a**2])(x),
        lambda x, a: np.poly1d([a, 2.0])(np.atleast_1d(x)),
        lambda x, a: special.erf(np.asarray(x) * a),
        lambda x, a: np.vander(x, 3) @ np.array([a, 1, 2]),
        lambda x, a: a * np.isclose(x, 1) + abs(x).clip(max=a),
    ],
)
def test_functions_of_arrays_keep_their_values(function):
    assert_same_values(function)


BINARY = st.sampled_from([operator.add, operator.sub, operator.mul, operator.truediv, operator.pow, np.maximum])
LEAVES = st.sampled_from([lambda x, a: x, lambda x, a: a, *(lambda x, a, c=c: np.float64(c) for c in (0, 1, -2, 0.5))])


def grown(smaller):
    return st.one_of(
        st.builds(lambda join, f, g: lambda x, a: join(f(x, a), g(x, a)), BINARY, smaller, smaller),
        st.builds(lambda f: lambda x, a: -f(x, a), smaller),
        st.builds(lambda f, g: lambda x, a: np.where(f(x, a) > g(x, a), f(x, a), x), smaller, smaller),
    )


@given(st.recursive(LEAVES, grown, max_leaves=10))
def test_any_arithmetic_keeps_its_values(inner):
    with np.errstate(all="ignore"):
        assume(np.isfinite(inner(X + 5, np.float64(1.3))).all())
    try:
        assert_same_values(lambda x, a: a * x + inner(x + 5, a))
    except Refused as refusal:  # it divided by a constant zero on the way
        assume("a formula cannot hold" not in refusal.message)
        raise


def test_what_is_used_again_is_written_once():
    def logistic_map(x, r):
        for _ in range(40):  # written out, this has 2^40 terms
            x = r * x * (1 - x)
        return x

    spec = spec_of(logistic_map, define={"term_1": "mine"})
    assert spec["define"]["term_1"] == "mine"
    assert len(str(spec)) < 2000


def test_a_long_series_stays_within_the_quotas():
    spec = spec_of(lambda x, a: sum(np.sin(k * x) / k**a for k in range(1, 1001)))
    assert max(map(len, [spec["model"], *spec["define"].values()])) < 10_000
    assert parse(spec["model"], "model", Definitions(spec["define"])).depth < 60


def with_math(x, a):
    return a * math.exp(-x)


def with_if(x, a):
    if x > 0:
        return a
    return 0


def calls_helper(x, a):
    return 2 * with_if(x, a)


def with_loop_count(x, a, n=3):
    return sum(a * x**k for k in range(n))


def with_long_iteration(x, a):
    for _ in range(2000):
        x = np.sin(a * x)
    return x


BACKGROUND = np.arange(50.0)


@pytest.mark.parametrize(
    ("function", "advice", "line"),
    [
        (with_math, "write np.exp for math.exp", "return a * math.exp(-x)"),
        (lambda x, a: x * cos(a) * math.erf(a), "np.cos for math.cos, scipy.special.erf for math.erf", "cos(a)"),
        (calls_helper, "np.where(condition, a, b)", f"line {with_if.__code__.co_firstlineno + 1}: if x > 0:"),
        (lambda x, a: max(a, 0) * x, "np.maximum", "max(a, 0)"),
        (lambda x, a: float(a) * x, "Leave out float()", "float(a)"),
        (lambda x, a: np.median([a * x, x, x**2], axis=0), "compares or sorts", "np.median"),
        (with_loop_count, "f(x, a, *, n=3)", "range(n)"),
        (lambda x, a: a * (x - x.mean()), "before the function", "x.mean()"),
        (lambda x, a: np.sum([a * x, x**2]), "give np.sum their axis", "np.sum"),
        (lambda x, a: a * x + BACKGROUND, "further variable", "BACKGROUND"),
        (lambda x, a: abs(a / (x + 1j)), "complex", "1j"),
        (lambda x, a: special.airy(a * x)[0], "nothing like airy", "airy"),
        (lambda x, a: special.dawsn(a * x), "no function dawsn", "dawsn"),
        (lambda x, a: stats.cauchy.pdf(x, a), "write the density out", "cauchy.pdf"),
        (lambda x, a: np.nan_to_num(np.sin(a * x) / x), "np.where(x == 0", "nan_to_num"),
        (lambda x, a: np.float64(a) * math.sqrt(2) * x, "Leave out float()", "float64"),
        (lambda x, a: x * integrate.quad(np.sin, 0, a)[0], "integral(f, u, low, high)", "quad"),
        (lambda x, a: a * misspelt, "NameError", "misspelt"),  # noqa: F821
        (lambda x, a: a * x[0], "depends on x at another", ""),
        (lambda x, a: a * x[::-1], "depends on x at another", ""),
        (lambda x, a: a * np.arange(len(x)), "by their position", ""),
        (lambda x, a: a * x[x > 0], "picked by a condition", ""),
        (lambda x, a: np.concatenate([a * x, x]), "use `parts`", ""),
        (lambda x, a: np.where(a > 0, a * x, np.inf), "use `bounds`", ""),
        (with_long_iteration, "fewer rounds", ""),
        (lambda x, a: None, "returns nothing", ""),
        (lambda x, a, b: a * x, "does not depend on its argument 'b'", ""),
        (lambda x, *p: p[0] * x, "give p0", ""),
        (lambda x, a: a * x / len(x), "but the formula that was traced", ""),
        (lambda x, a: a * x + np.random.default_rng().random(), "random numbers", ""),
    ],
)
def test_what_cannot_be_traced_is_explained(function, advice, line):
    with pytest.raises(Refused) as refusal:
        spec_of(function)
    assert refusal.value.field == "model"
    assert advice in refusal.value.message
    assert not line or line in refusal.value.message.partition("\n    test_tracing.py, ")[2]


def test_a_function_without_source_is_explained_too():
    with pytest.raises(Refused, match=r"np\.exp for math\.exp\n    <string>, line 1$"):
        spec_of(eval("lambda x, a: a * math.exp(x)", {"math": math}))


@pytest.mark.parametrize(
    "function",
    [
        lambda L, T, a: a * L / T,
        lambda a, T, L: a * L / T,
        lambda x, a: a * x[0] / x[1],
        lambda x, a: a * x["L"] / x.T,
    ],
)
def test_named_variables_come_one_by_one_or_together(function):
    assert spec_of(function, x={"L": "c1", "T": "1/c2"})["model"] == "a*L/T"


def test_functions_stand_for_models_and_derived_quantities_throughout_a_spec():
    def line(t, a, b=2.0):
        return a + b * t

    given = {
        "x": "t",
        "parameters": {"a": 1},
        "candidates": [{"model": line}, {"model": lambda t, c: c}],
        "parts": [{"model": models.decay, "x": "u"}],
        "steps": [{"x": "L", "model": line, "derived": {"r": lambda a, b, unit=3: unit * a / b}}],
    }
    assert TracedSpec(given).keys == {
        "x": "t",
        "parameters": {"a": 1, "b": 2},
        "candidates": [{"name": "line", "model": "a + b*t"}, {"model": "c"}],
        "parts": [{"model": "amplitude*exp(-rate*u)", "x": "u"}],
        "steps": [{"x": "L", "model": "a + b*L", "derived": {"r": "3*a/b"}, "parameters": {"b": 2}}],
    }
    assert given["candidates"][0] == {"model": line}
