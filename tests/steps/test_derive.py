import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bootfit_stats.estimates.table import LACKING, Keys
from bootfit_stats.sampling.rows import KeyColumn
from tests.steps.jobs import column, derive, only, pair, points, refusal, run, said, step, values

P = points("p", {"t": [0, 1, 2, 3, 5]}, P=([16, 8, 5, 2, 1], 0.1))
GRID = points("grid", {"L": [4, 4, 4, 8, 8, 8], "x": [0, 1, 3, 0, 2, 3]}, f=([1, 2, 3, 4, 5, 7], 0.1))


def test_a_row_without_its_neighbour_lacks_the_quantity_and_later_steps_pass_over_it():
    result = run(P, derive("mass", m="log(P / P[t+1])"), derive(mean="sum(m) / sum(1)"))
    assert values(result, "m", "mass") == pytest.approx({0: math.log(2), 1: math.log(8 / 5), 2: math.log(5 / 2)})
    assert pair(only(result, "mean")) == pytest.approx((math.log(8) / 3, math.hypot(0.1 / 16, 0.1 / 2) / 3))
    assert not result.diagnostics


def test_other_rows_may_lie_outside_where_and_be_earlier_quantities_of_the_step():
    result = run(P, derive(where="t == 1", twice="2*P", slope="twice[t+1] - twice[t-1]", P="-P", again="P[t = 5]"))
    assert pair(only(result, "slope")) == pytest.approx((-22, 0.2 * math.sqrt(2)))
    assert values(result, "again") == {1: -1}


def test_a_branch_that_is_not_taken_needs_no_row():
    result = run(P, derive(d="if(t < 3, P[t+1], P)"))
    found = {t: pair(one) for t, one in column(result, "d").items()}
    assert found == {0: (8, 0.1), 1: (5, 0.1), 2: (2, 0.1), 3: (2, 0.1), 5: (1, 0.1)}


@pytest.mark.parametrize(
    ("keys", "shift"),
    [
        (np.arange(8) * 0.1 - 0.3, "0.1"),
        ((2.2 + np.arange(8) * 0.01).astype(np.float32).astype(float), "0.01"),
        (np.round(np.arange(8) / 3, 6), "1/3"),
        (1e9 + np.arange(8), "1"),
    ],
    ids=["rounding", "single precision", "six digits", "large"],
)
def test_fractional_keys_find_their_neighbours(keys, shift):
    result = run(points("p", {"t": keys}, P=(np.arange(8) ** 2, 1)), derive(d=f"P[t + {shift}] - P"))
    assert list(values(result, "d").values()) == pytest.approx(2 * np.arange(7) + 1)


@pytest.mark.parametrize("wanted", ["t + 1", "t + 0.5e6", "1/(t - t)", "sqrt(-1 - t)"])
def test_a_key_that_is_only_near_or_is_not_finite_finds_no_row(wanted):
    result = run(points("p", {"t": [1e6, 2e6]}, P=([1, 2], 1)), derive(d=f"P[t = {wanted}]"))
    assert not column(result, "d")
    assert "d exists in no row" in said(result, "undefined")


def test_rows_are_chosen_by_labels():
    table = points("p", {"kind": ["rho", "pi", "rho", "pi"], "t": [0, 0, 1, 1]}, m=([6, 2, 9, 3], 0.1))
    result = run(table, derive(where="kind == 'rho'", r="m / m[kind = 'pi']", s="m[t = if(kind == 'pi', 0, t + 1)]"))
    assert values(result, "r") == pytest.approx({("rho", 0): 3, ("rho", 1): 3})
    assert values(result, "s") == {("rho", 0): 9}


cells = st.tuples(st.integers(-3, 3), st.sampled_from("abc"), st.integers(0, 4))


@given(st.lists(cells, min_size=1, unique=True), st.lists(cells, min_size=1))
def test_finding_rows_is_a_dictionary_look_up(have, want):
    def keys(rows):
        labels = tuple(sorted({row[1] for row in rows}))
        a, b, c = zip(*rows, strict=True)
        columns = np.array(a, float), np.array([labels.index(one) for one in b], float), 0.1 * np.array(c)
        return Keys(dict(zip("abc", map(KeyColumn, columns, [(), labels, ()]), strict=True)), len(rows))

    assert keys(have).find(keys(want)).tolist() == [have.index(row) if row in have else LACKING for row in want]


pairs = st.sets(st.tuples(st.integers(0, 2), st.integers(0, 2)), max_size=6).map(lambda rows: sorted(rows | {(1, 1)}))


@settings(max_examples=20)
@given(pairs, pairs, pairs, st.permutations("uvw"))
def test_a_join_has_every_combination_that_agrees_in_any_order_of_the_steps(ab, bc, cd, order):
    tables = [
        points(name, dict(zip(keys, zip(*rows, strict=True), strict=True)), **{name: ([3 * i + j for i, j in rows], 1)})
        for name, keys, rows in (("u", "ab", ab), ("v", "bc", bc), ("w", "cd", cd))
    ]
    result = run(*tables, derive(from_=order, code="100*u + 10*v + w"))
    found = {tuple(one.key[key] for key in "abcd"): one.quantities["code"].value for one in result.steps["out"].groups}
    assert found == {
        (a, b, c, d): 100 * (3 * a + b) + 10 * (3 * b + c) + 3 * c + d for a, b in ab for c, d in cd if (b, c) in bc
    }


def test_a_table_without_keys_joins_every_row_and_correlates_them():
    result = run(
        P,
        points("scale", {}, P=([2.0], 0.2)),
        derive("both", from_=["p", "scale"], x="`p.P` * `scale.P`"),
        derive(where="t == 0", ratio="x / x[t+1]"),
    )
    assert column(result, "x", "both")[0].error == pytest.approx(math.hypot(0.2, 3.2))
    assert pair(only(result, "ratio")) == pytest.approx((2, 2 * math.hypot(0.1 / 16, 0.1 / 8)))


@pytest.mark.parametrize("order", [["three", "two"], ["two", "three"]])
@pytest.mark.parametrize("shared", [{}, {"ensemble": ["a"] * 3}], ids=["no shared key", "a shared key"])
def test_a_table_whose_own_keys_are_always_given_in_brackets_adds_no_rows(order, shared):
    two = points("two", {"t": [4, 5, 6]} | shared, C2=([8, 4, 2], 0.1))
    three = points("three", {"gap": [4, 4, 6], "tau": [1, 2, 1]} | shared, C3=([16, 24, 8], 0))
    result = run(two, three, derive(from_=order, R="C3 / C2[t = gap]"))
    assert {key[:2]: value for key, value in values(result, "R").items()} == {(4, 1): 2, (4, 2): 3, (6, 1): 4}
    assert [one.error for one in column(result, "R").values()] == pytest.approx([0.025, 0.0375, 0.2])


def test_given_points_that_miss_a_row_of_the_join_are_named():
    result = run(P, points("z", {"t": [0, 1, 2, 3]}, Z=([1] * 4, 0)), derive(from_=["p", "z"], x="Z*P"))
    assert "t = 5" in said(result, "missing_values")


def test_sums_and_trapezoids_by_group():
    result = run(GRID, derive(group_by=["L"], s="sum(f) / L", area="trapezoid(f, x)", share="sum(f^2 / s)"))
    assert values(result, "s") == pytest.approx({4: 1.5, 8: 2})
    assert pair(column(result, "area")[4]) == pytest.approx((6.5, 0.1 * math.sqrt(0.5**2 + 1.5**2 + 1)))
    assert pair(column(result, "area")[8]) == pytest.approx((15, 0.1 * math.sqrt(1 + 1.5**2 + 0.5**2)))
    assert values(result, "share") == pytest.approx({4: 14 / 1.5, 8: 45})


def test_sums_inside_a_search_agree_with_the_closed_form():
    result = run(
        GRID,
        derive(
            where="L == 4 or x > 0",
            group_by=["L"],
            found="solve(sum(x * (f - u)), u, 0, 10)",
            least="argmin(sum(x * (f - u)^2), u, 0, 10)",
            closed="sum(x*f) / sum(x)",
            level="solve(trapezoid(f - u, x), u, 0, 10) - trapezoid(f, x) / trapezoid(1, x)",
        ),
        bootstrap={"replicas": 100},
    )
    for size, closed in column(result, "closed").items():
        for name in ("found", "least"):
            assert pair(column(result, name)[size]) == pytest.approx(pair(closed))
            assert column(result, name)[size].bootstrap.error == pytest.approx(closed.bootstrap.error)
        assert pair(column(result, "level")[size]) == pytest.approx((0, 0), abs=1e-9)


def test_a_term_without_a_value_is_named_and_passed_over():
    result = run(P, derive(s="sum(log(P - 3))"))
    assert only(result, "s").value == pytest.approx(math.log(13 * 5 * 2))
    assert "a term of s at t = 3" in said(result, "undefined")


@pytest.mark.parametrize(
    ("formula", "cause"),
    [("solve(u - P, u, 0, 10)", "found no root"), ("argmax(-(u - P)^2, u, 0, 10)", "at the edge")],
)
def test_a_search_that_fails_names_its_step_and_row_and_the_other_rows_go_on(formula, cause):
    result = run(P, derive("search", r=formula), derive(s="sum(r)"), bootstrap={"replicas": 100})
    (found,) = result.diagnostics
    assert (found.code, found.step) == ("undefined", "search")
    assert "r at t = 0" in found.message
    assert cause in found.message
    assert pair(only(result, "s")) == pytest.approx((16, 0.2))
    assert only(result, "s").bootstrap.failed == 0


def test_a_step_after_one_without_any_value_has_none_either():
    result = run(P, derive("none", r="solve(u + P, u, 0, 1)"), derive("next", a="2*r"), derive(s="sum(a)"))
    assert {one.step for one in result.diagnostics} == {"none", "next", "out"}
    assert not column(result, "s")


def test_a_fit_that_is_left_without_points_says_what_became_of_them():
    message = refusal(P, derive("none", r="solve(u + P, u, 0, 1)"), step("fit", "out", model="c", x="t", y="r"))
    assert "none of the 5 rows that it reads has a value for r" in message
    assert "In step 'none': r at t = 0 has no value: solve() found no root" in message


def test_replicas_are_counted_in_the_step_where_they_fail():
    table = points("p", {"t": [0, 1]}, P=([1, 9], 1))
    result = run(table, derive(root="sqrt(P)"), bootstrap={"replicas": 2000})
    assert [one.bootstrap.failed for one in column(result, "P", "p").values()] == [0, 0]
    assert [one.bootstrap.failed for one in column(result, "root").values()] == pytest.approx([0.159 * 2000, 0], abs=50)
    assert [one.step for one in result.diagnostics if one.code == "failed_replicas"] == ["out"]


def test_a_formula_that_bends_within_its_error_asks_for_a_bootstrap():
    result = run(points("p", {"t": [0, 1]}, P=([100, 2], 1)), derive(inverse="1 / P"))
    (found,) = result.diagnostics
    assert "inverse at t = 1" in found.message
    assert "t = 0" not in found.message


def test_two_steps_on_the_same_given_points_are_correlated():
    data = {"x": [0.0, 1, 2, 3], "y": [1.0, 2.2, 2.9, 4.1], "err": 0.1}
    result = run(
        step("points", "given", group_by=["x"], quantities={"y": "y"}, errors={"y": "err"}),
        derive("mean", m="sum(y) / sum(1)"),
        step("fit", "level", from_="data", model="M", x="x", y="y", sigma="err"),
        derive(from_=["mean", "level"], gap="M - m"),
        data=data,
        bootstrap={"replicas": 100},
    )
    assert only(result, "m", "mean").error == pytest.approx(0.05)
    assert (*pair(only(result, "gap")), only(result, "gap").bootstrap.error) == pytest.approx((0, 0, 0), abs=1e-8)


def lines(sizes=(4, 8, 16)):
    """They cross at x = 2, y = 1."""
    size, x = (one.ravel() for one in np.meshgrid(sizes, [0.0, 1, 3, 4], indexing="ij"))
    return {"L": size, "x": x, "y": 1 + size * (x - 2), "err": 0.1}


LINE = {"model": "a + b*x", "x": "x", "y": "y", "sigma": "err"}
EACH_L = {"a": {"per": "L"}, "b": {"per": "L"}}


def test_fitted_curves_cross_also_inside_a_sum():
    result = run(
        step("fit", "line", group_by=["L"], **LINE),
        derive("pairs", at="solve(line(u) - line[L = 2*L](u), u, 0, 4)", area="integral(line(u), u, 0, 4)"),
        derive(from_=["line"], at="solve(sum(line(u) - line[L = 2*L](u)), u, 0, 4)"),
        data=lines(),
    )
    assert {size: pair(one) for size, one in column(result, "at", "pairs").items()} == {
        size: pytest.approx((2, 0.05 * math.sqrt(2) / size)) for size in (4, 8)
    }
    assert pair(column(result, "area", "pairs")[16]) == pytest.approx((4, 0.2))
    assert pair(only(result, "at")) == pytest.approx((2, 0.05 * math.sqrt(2) / 12))


def test_a_curve_with_per_parameters_takes_their_column_as_a_key():
    result = run(
        step("fit", "line", parameters=EACH_L, **LINE),
        derive("one", y="line[L = 8](2)", slope="b[8]", same="b[L = 2*4]"),
        points("sizes", {"L": [4, 8, 16]}, w=([1, 1, 1], 0)),
        derive(from_=["line", "sizes"], at="solve(line(u) - line[L = 2*L](u), u, 0, 4)", ratio="b[2*L] / b[L]"),
        data=lines(),
    )
    assert pair(only(result, "y", "one")) == pytest.approx((1, 0.05))
    assert (
        pair(only(result, "slope", "one"))
        == pair(only(result, "same", "one"))
        == pytest.approx((8, 0.1 / math.sqrt(10)))
    )
    assert values(result, "ratio") == pytest.approx({4: 2, 8: 2})
    assert pair(column(result, "at")[4]) == pytest.approx((2, 0.05 * math.sqrt(2) / 4))
    assert 16 not in column(result, "at")


def test_a_per_column_may_hold_labels_or_be_a_variable():
    data = lines() | {"size": np.repeat(["small", "middle", "large"], 4)}
    result = run(
        step("fit", "named", **LINE, parameters={"a": {"per": "size"}, "b": {"per": "size"}}),
        step(
            "fit", "both", from_="data", **LINE | {"model": "a + c*L*x", "x": ["x", "L"]}, parameters={"a": EACH_L["a"]}
        ),
        derive(from_=["named", "both"], one="named[size = 'large'](3)", two="both(3, 16)", b="b[small]"),
        data=data,
    )
    assert [only(result, name).value for name in ("one", "two", "b")] == pytest.approx([17, 17, 4])


def test_each_part_has_a_curve():
    parts = [
        {"name": "slow", "model": "c + a*(x - 2)", "y": "y", "where": "L == 4"},
        {"name": "fast", "model": "c + b*(x - 2)", "y": "y", "where": "L == 8"},
    ]
    result = run(step("fit", "fit", x="x", sigma="err", parts=parts), derive(gap="fast(3) - slow(3)"), data=lines())
    assert pair(only(result, "gap")) == pytest.approx((4, 0.1 * math.sqrt(2 / 10)))


def test_given_points_keep_their_noise_through_a_formula_of_their_column():
    def read(name, value, error):
        return step("points", name, group_by=["L"], quantities={name: value}, errors={name: error})

    data = {"L": [2.0, 3], "U": [5.0, -7], "V": [1.0, 2], "err": 0.1}
    steps = read("a", "U", "err"), read("b", "L * U", "L * err"), read("c", "V", "err")
    result = run(*steps, derive(from_="abc", same="b - L*a", other="a - c"), data=data)
    assert [column(result, name)[3].error for name in ("same", "other")] == pytest.approx([0, 0.1 * math.sqrt(2)])
    assert not result.diagnostics
    falling = run(steps[0], read("d", "1 / U", "err / U^2"), data=data)
    assert "the column U is read through a rising formula and a falling one" in said(falling, "correlated_points")
