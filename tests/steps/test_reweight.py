"""The density of states E^(n-1) gives gamma distributions, so that mean(E) = n T and var(E) = n T^2."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import logsumexp

from bootfit.schema.limits import Limits
from tests.steps.jobs import assert_same_bits, column, derive, only, pair, points, refusal, run, said, step

N = 40
PLACES = (1.0, 1.2, 1.45, 1.7)
BUMP = "mean(exp(-(E - 52)^2 / 200))"


def runs(places=PLACES, rows=1500, seed=0, *, whole=False):
    place = np.repeat(places, rows)
    energy = np.random.default_rng(seed).gamma(N, place)
    return {"T": place, "E": np.rint(energy) if whole else energy}


def curves(name="curves", action="E / T", **keys):
    quantities = {"e": "mean(E)", "c": "var(E) / T^2", "bump": BUMP}
    return step("reweight", name, x="T", action=action, **{"quantities": quantities} | keys)


class Direct:
    """The equations as they are printed, solved by iteration. `counts` are weights on the rows."""

    def __init__(self, data, counts=1.0):
        self.E, places = data["E"], np.unique(data["T"])
        self.counts = np.broadcast_to(counts, self.E.shape)
        rows = np.array([self.counts[data["T"] == place].sum() for place in places])
        free, actions = np.zeros(len(places)), self.E / places[:, None]
        for _ in range(1000):
            self.mixture = logsumexp(free[:, None] - actions, b=rows[:, None], axis=0)
            last, free = free, -logsumexp(-actions - self.mixture, b=self.counts, axis=1)
            if np.ptp(free - last) < 1e-12:
                break

    def mean(self, observed, place):
        exponents = -self.E / place - self.mixture
        return np.average(observed, weights=self.counts * np.exp(exponents - exponents.max()))

    def bump(self, place):
        return self.mean(np.exp(-((self.E - 52) ** 2) / 200), place)

    def peak(self):
        return brentq(lambda place: self.bump(place + 1e-5) - self.bump(place - 1e-5), 1.05, 1.6, xtol=1e-12)


@pytest.mark.parametrize("whole", [False, True], ids=["continuous", "discrete"])
def test_values_are_those_of_the_plain_equations(whole):
    data = runs(whole=whole)
    formulas = {"top": "argmax(bump(T), T, 1, 1.7)", "height": "bump(top)", "half": "solve(e(T) - 55, T, 1, 1.7)"}
    result = run(curves(predict=[1.1]), derive(at="e(1.3)", **formulas), data=data, bin=1)
    direct = Direct(data)
    assert only(result, "at").value == pytest.approx(direct.mean(data["E"], 1.3), rel=1e-9)
    assert only(result, "e[1.1]", "curves").value == pytest.approx(direct.mean(data["E"], 1.1), rel=1e-9)
    assert only(result, "top").value == pytest.approx(direct.peak(), rel=1e-6)
    assert only(result, "height").value == pytest.approx(direct.bump(direct.peak()), rel=1e-7)
    assert direct.mean(data["E"], only(result, "half").value) == pytest.approx(55, rel=1e-7)
    assert not result.diagnostics


def test_errors_are_those_of_a_jackknife_of_the_plain_equations():
    data, size = runs(PLACES[:3], rows=1200), 100
    result = run(curves(), derive(top="argmax(bump(T), T, 1, 1.6)", at="e(1.3)"), data=data, bin=size)
    bins = np.arange(3600) // size
    found = []
    for left_out in range(36):
        # A small step along one bin, with its run's size kept: the infinitesimal jackknife.
        direct = Direct(data, 1 + 0.01 * ((bins == left_out) - (bins // 12 == left_out // 12) / 12))
        found.append([direct.peak(), direct.mean(data["E"], 1.3)])
    errors = np.sqrt(36 * 12 / 11) * np.std(found, axis=0) / 0.01
    assert [only(result, name).error for name in ("top", "at")] == pytest.approx(errors, rel=0.01)


@pytest.mark.parametrize("whole", [False, True], ids=["continuous", "discrete"])
def test_first_order_errors_agree_with_the_bootstrap_and_with_the_plotted_band(whole):
    formulas = {
        "top": "argmax(bump(T), T, 1, 1.7)",
        "nested": "c(argmax(bump(T), T, 1, 1.7))",
        "beside": "solve(bump(T) - 0.8*bump(top), T, argmax(bump(u), u, 1, 1.7), 1.7)",
        "area": "integral(c(T), T, 1.1, 1.6)",
        "twice": "e(e(1.3) / 42)",
    }
    result = run(curves(), derive(**formulas), data=runs(whole=whole), bootstrap={"replicas": 1500})
    for name in formulas:
        found = only(result, name)
        assert (found.bootstrap.error, found.bootstrap.failed) == pytest.approx((found.error, 0), rel=0.07)
        assert abs(found.bootstrap.bias) < 0.15 * found.error
    band = result.steps["curves"].groups[0].reweighted["c"].curve
    again = only(run(curves(), derive(c=f"c({band.x[30]})"), data=runs(whole=whole)), "c")
    assert band.error[30] == pytest.approx(again.error, rel=1e-3)
    assert band.value[30] == pytest.approx(again.value, abs=0.05 * again.error)


def test_exact_values_and_identities_hold():
    quantities = {"e": "mean(E)", "c": "var(E) / T^2", "reduced": "mean(E / T)", "inside": "var(E / T)"}
    formulas = {
        "heat": "c(1.3)",
        "energy": "integral(c(T), T, 1.1, 1.6) - (e(1.6) - e(1.1))",
        "scaled": "reduced(1.3) - e(1.3) / 1.3",
        "varied": "integral(inside(T), T, 1.1, 1.6) - integral(c(T), T, 1.1, 1.6)",
    }
    result = run(curves(quantities=quantities), derive(**formulas), data=runs(whole=True), bootstrap={"replicas": 100})
    heat = only(result, "heat")
    assert heat.value == pytest.approx(N, abs=3 * heat.error)
    for name in ("energy", "scaled", "varied"):
        assert (*pair(only(result, name)), only(result, name).bootstrap.error) == pytest.approx((0, 0, 0), abs=1e-5)


def test_one_run_at_its_own_place_is_its_plain_average_in_every_replica():
    result = run(
        step("average", "plain", quantities={"direct": "var(E) / 1.2^2"}),
        curves(),
        derive(from_=["plain", "curves"], gap="c(1.2) - direct", near="e(1.25)"),
        data=runs([1.2]),
        bin=1,
        bootstrap={"replicas": 100},
    )
    gap, scale = only(result, "gap"), only(result, "direct", "plain").error
    assert gap.value == pytest.approx(0, abs=1e-10)
    assert max(gap.error, gap.bootstrap.error) < 0.01 * scale
    assert only(result, "near").value == pytest.approx(1.25 * N, abs=3 * only(result, "near").error)


def test_a_curve_at_an_uncertain_place_has_both_errors():
    given = points("given", {}, T0=([1.3], 0.01))
    result = run(curves(), given, derive(from_=["curves", "given"], a="e(T0)", b="e(1.3)", c="c(1.3)"), data=runs())
    assert only(result, "a").error == pytest.approx(
        np.hypot(only(result, "b").error, 0.01 * only(result, "c").value), rel=1e-3
    )


@pytest.mark.parametrize(
    "action", ["(E + 1e6) / T", "E / T + 1e6 / T + noise", "(E - 2*noise + noise*2) / T", "(E - noise) / T + noise / T"]
)
def test_the_way_that_the_action_is_written_does_not_matter(action):
    data = runs(rows=500) | {"noise": np.random.default_rng(1).standard_normal(2000)}
    found, plain = (
        only(run(curves(action=one), derive(top="argmax(bump(T), T, 1, 1.7)"), data=data, bin=1), "top")
        for one in (action, "E / T")
    )
    assert found.value == pytest.approx(plain.value, rel=1e-7)
    assert found.error == pytest.approx(plain.error, rel=0.003)


def test_groups_cross_and_a_run_may_have_several_chains():
    small, large = runs(), runs(seed=1)
    data = {"L": np.repeat([8, 16], 6000), "T": np.tile(small["T"], 2), "E": np.append(small["E"], large["E"])}
    quantities = {"u": "L * (mean(E) - 52)"}
    crossing = derive(at="solve(u(T) - u[L = 2*L](T), T, 1, 1.7)")
    steps = curves(group_by=["L"], quantities=quantities), crossing
    result = run(*steps, data=data, chains=[750] * 16, bootstrap={"replicas": 1000})
    (size, found), *others = column(result, "at").items()
    assert (size, others) == (8, [])
    assert found.value == pytest.approx(1.3, abs=3 * found.error)
    assert found.bootstrap.error == pytest.approx(found.error, rel=0.08)


def test_runs_that_were_measured_together_are_correlated():
    one = runs([1.2], rows=2000)["E"]
    data = {"T": np.repeat([1.2, 1.2 + 1e-9], 2000), "E": np.tile(one, 2), "sweep": np.tile(np.arange(2000), 2)}
    result = run(curves(), derive(at="e(1.2)"), data=data, sample="sweep", bin=1)
    band = result.steps["curves"].groups[0].reweighted["e"].curve
    assert [only(result, "at").error, band.error[40]] == pytest.approx([one.std(ddof=1) / np.sqrt(2000)] * 2, rel=1e-3)


@pytest.mark.parametrize("formula", ["e(3.5)", "e(0.5) + e(1.3)", "c(e(0.5) / 22)", "integral(e(T), T, 0.4, 1)"])
def test_asking_far_from_the_runs_is_flagged(formula):
    result = run(curves(), derive(far=formula, near="e(1.75)"), data=runs())
    assert "far needs e at T" in said(result, "poor_overlap")
    assert "near needs" not in said(result, "poor_overlap")


def test_a_wide_search_is_not_flagged_if_it_ends_among_the_runs():
    data = runs()
    result = run(curves(), derive(top="argmax(bump(T), T, 0.4, 4)"), data=data)
    assert only(result, "top").value == pytest.approx(Direct(data).peak(), rel=1e-5)
    assert not result.diagnostics


def test_runs_without_overlap_serve_their_own_neighbourhoods_only():
    result = run(curves(), derive(own="e(1.05)", gap="e(2.4)"), data=runs([1, 6]), bootstrap={"replicas": 300})
    own = only(result, "own")
    assert own.value == pytest.approx(1.05 * N, abs=3 * own.error)
    assert (own.bootstrap.error, own.bootstrap.failed) == pytest.approx((own.error, 0), rel=0.15)
    assert "gap needs" in said(result, "poor_overlap")
    assert "own" not in said(result, "poor_overlap")


def test_two_phases_that_no_run_connects_are_flagged_although_many_rows_carry_the_weight():
    beta = np.repeat([0.95, 1.05], 2000)
    data = {"T": 1 / beta, "E": np.random.default_rng(0).normal(np.where(beta < 1, 500, 0), 3)}
    result = run(curves(), derive(middle="e(1)"), data=data)
    assert "hardly overlap" in said(result, "poor_overlap")


def test_a_curve_that_is_singular_in_the_range_gives_no_number():
    result = run(curves(quantities={"r": "1 / (mean(E) - 52)"}), derive(a="integral(r(T), T, 1, 1.7)"), data=runs())
    assert only(result, "a").value is None
    assert "changes too sharply, between 0.99" in said(result, "undefined")


def test_a_failed_search_inside_a_call_is_named():
    result = run(curves(), derive(a="c(argmax(e(T), T, 1, 1.7))"), data=runs(rows=200))
    assert "a has no value: argmax() found the extremum at the edge" in said(result, "undefined")


def test_umbrella_windows_give_an_unbiased_chance_that_no_single_one_has():
    centre = np.repeat(np.linspace(-3, 3, 19), 400)
    data = {"q0": centre, "q": np.random.default_rng(0).normal(centre * 20 / 21, 21**-0.5)}
    quantities = {"F": "-log(mean(if(q > 1, 1, 0)))"}
    windows = step("reweight", "windows", x="q0", action="if(q0 > 99, 0, 10 * (q - q0)^2)", quantities=quantities)
    result = run(windows, derive(free="F(100)"), data=data)
    assert only(result, "free").value == pytest.approx(-np.log(0.158655), abs=3 * only(result, "free").error)
    assert not result.diagnostics


@pytest.mark.parametrize("action", ["E / T / 100", "-E / T", "120 * E / T", "E * T", "1.5 * E / T"])
def test_an_action_that_is_not_that_of_the_runs_is_flagged(action):
    result = run(curves(action=action, quantities={"e": "mean(E)"}), data=runs())
    assert "differs from what all runs predict" in said(result, "chains_disagree")


def test_a_measurement_as_x_is_refused():
    assert "setting of each run" in refusal(curves(), data={"T": np.linspace(1, 2, 3000), "E": np.ones(3000)})


def test_many_uses_of_a_curve_count_against_the_quota():
    message = refusal(curves(predict=[1.1, 1.2]), data=runs(), limits=Limits(max_replica_values=20_000))
    assert "MAX_REPLICA_VALUES" in message


@pytest.mark.parametrize("size", [1, "auto"])
def test_replicas_have_the_same_bits_in_any_pieces(size):
    data = runs(rows=600)
    data["E"] = np.repeat(data["E"][::4], 4) + 0.1 * np.random.default_rng(0).standard_normal(2400)
    quantities = {"bump": BUMP, "reduced": "mean(E / T)"}
    assert_same_bits(
        curves(quantities=quantities), derive(at="reduced(argmax(bump(T), T, 1, 1.7))"), data=data, bin=size
    )
