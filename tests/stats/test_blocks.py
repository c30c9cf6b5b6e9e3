"""Fits with `per` parameters and independent ensembles, against dense algebra."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.diagnostics.parabola import probe_parabola
from bootfit_stats.fitting.intervals.one_block import OneBlock
from bootfit_stats.fitting.intervals.profile import scan_side
from bootfit_stats.fitting.problem.weights import CovarianceBlock
from bootfit_stats.fitting.solvers.refits import refit
from tests.stats.fits import by_scipy, fitted_to, limits_of, points_of, quietly, simulated

pytestmark = quietly
PER = {"per": "g"}


def decays(groups, rng):
    """Groups of unequal size, with their points shuffled."""
    g = rng.permutation(np.repeat(np.arange(groups), rng.integers(6, 20, groups)))
    return g, rng.uniform(0, 4, len(g))


@pytest.mark.parametrize("groups", [2, 25])
@pytest.mark.parametrize("is_correlated", [False, True])
def test_crossed_columns_with_priors_and_bounds(groups, is_correlated):
    rng = np.random.default_rng(groups)
    g, x = decays(groups, rng)
    h = np.arange(len(g)) % 3

    def curve(p):
        return p[:groups][g] * np.exp(-p[groups : 2 * groups][g] * x) + p[2 * groups : -1][h] + p[-1] * x

    covariance = 4e-4 * np.where(g == g[:, None], 0.4 * is_correlated, 0.0) + 4e-4 * np.eye(len(g))
    mixing = np.linalg.cholesky(covariance)
    truth = np.concatenate([rng.uniform(1, 2, groups), rng.uniform(0.5, 2, groups), [0.1, 0.0, -0.05, 0.02]])
    y = curve(truth) + mixing @ rng.standard_normal(len(g))
    blocks = [CovarianceBlock(own := np.flatnonzero(g == one), covariance[np.ix_(own, own)]) for one in range(groups)]
    points = points_of(x, y, np.sqrt(covariance.diagonal()), {"g": g, "h": h}, covariance=blocks)
    given = {"A": PER | {"max": 1.8}, "k": PER | {"prior": [1.2, 0.7]}, "c": {"per": "h", "min": -0.02}}
    fitted = fitted_to("A*exp(-k*x) + c + d*x", points, given)
    assert fitted.problem.is_sparse == (groups > 2)

    unmixing, bounds = np.linalg.inv(mixing), (fitted.model.lower, fitted.model.upper)

    def peer(data, start):
        def residuals(p):
            return np.append(unmixing @ (curve(p) - data[: len(g)]), (p[groups : 2 * groups] - data[len(g) :]) / 0.7)

        return by_scipy(residuals, np.clip(start, bounds[0] + 1e-6, bounds[1] - 1e-6), bounds=bounds)

    values, chi2, inverse = peer(fitted.problem.y, truth)
    errors = fitted.curvature.errors
    assert (fitted.chi2, fitted.ndof) == (pytest.approx(chi2, rel=1e-8), len(g) - groups - 4)
    assert np.abs((fitted.values - values) / errors).max() < 1e-4
    assert fitted.curvature.covariance() == pytest.approx(inverse, rel=1e-3, abs=1e-9)
    assert fitted.curvature.correlation() == pytest.approx(inverse / errors / errors[:, None], abs=1e-4)
    response, whole = fitted.curvature.response, block_diag(covariance, 0.49 * np.eye(groups))
    assert response @ whole @ response.T == pytest.approx(inverse, rel=1e-3, abs=1e-9)
    gradients = rng.standard_normal((2, len(values)))
    assert fitted.curvature.response_of(gradients) == pytest.approx(gradients @ response)
    assert fitted.curvature.errors_of(gradients) ** 2 == pytest.approx(
        np.diag(gradients @ inverse @ gradients.T), rel=1e-4
    )

    data = simulated(fitted, 40)
    ours = refit(fitted, data)
    for replica in range(3):
        assert np.abs((ours[:, replica] - peer(data[:, replica], values)[0]) / errors).max() < 1e-3
    assert np.hstack([refit(fitted, data[:, :1].copy()), refit(fitted, data[:, 1:].copy())]).tobytes() == ours.tobytes()


def test_nested_columns():
    rng = np.random.default_rng(0)
    g, x = decays(36, rng)
    h = g // 3
    y = rng.normal(rng.uniform(1, 2, 36)[g] * np.exp(-rng.uniform(0.5, 2, 12)[h] * x) + 0.1, 0.02)
    fitted = fitted_to("A*exp(-k*x) + c", points_of(x, y, 0.02, {"g": g, "h": h}), {"A": PER, "k": {"per": "h"}})
    data = np.column_stack([y, simulated(fitted, 1)])
    for found, own in zip((fitted.values, refit(fitted, data)[:, 1]), data.T, strict=True):
        theirs = by_scipy(lambda p, own=own: (p[g] * np.exp(-p[36 + h] * x) + p[48] - own) / 0.02, np.ones(49))[0]
        assert np.abs((found - theirs) / fitted.curvature.errors).max() < 1e-3


def test_limits_among_many_groups_lie_at_their_level():
    rng = np.random.default_rng(0)
    g, x = decays(30, rng)
    y = rng.normal(2 * np.exp(-rng.uniform(0.5, 2, 30)[g] * x), 0.1)
    fitted = fitted_to("A*exp(-k*x)", points_of(x, y, 0.1, {"g": g}), {"k": PER})
    for index in (0, 4):
        rises = []
        for limit in limits_of(fitted, fitted.model.names[index]):

            def residuals(rest, index=index, limit=limit):
                p = np.insert(rest, index, limit)
                return (p[0] * np.exp(-p[1:][g] * x) - y) / 0.1

            rises.append(by_scipy(residuals, np.delete(fitted.values, index))[1] - fitted.chi2)
        assert rises == pytest.approx([1, 1, 4, 4], abs=2e-3)


@pytest.mark.parametrize("kind", ["correlated", "errors in x", "counts"])
def test_the_scan_of_one_block_gives_the_limits_of_the_whole(kind):
    rng, groups = np.random.default_rng(0), 150
    g, x = np.repeat(np.arange(groups), 6), np.tile(np.arange(6.0), groups)
    h, exact = np.arange(len(g)) // 3 % 3, 60 * np.exp(-rng.uniform(0.4, 1, groups)[g] * x) + 3
    blocks = [CovarianceBlock(6 * one + np.arange(6), 4 + 5 * np.eye(6)) for one in range(groups)]
    points = {
        "correlated": points_of(x, rng.normal(exact, 2), 3, {"g": g, "h": h}, covariance=blocks),
        "errors in x": points_of(x, rng.normal(exact, 3), 3, {"g": g, "h": h}, sigma_x={"x": 0.02 * x}),
        "counts": points_of(x, rng.poisson(exact), None, {"g": g, "h": h}, likelihood="poisson"),
    }[kind]
    given = {"k": PER | {"prior": [0.7, 1]}, "A": {"prior": [60, 2]}, "c": {"per": "h"}}
    fitted = fitted_to("A*exp(-k*x) + c", points, given)
    reducible = [index for index in range(20) if OneBlock(fitted).around(index)]
    assert reducible
    assert 0 not in reducible
    index = reducible[0]
    whole = [scan_side(fitted, index, sign, [0.6826894921, 0.9544997361], may_restart=False) for sign in (-1, 1)]
    expected = [side.limits[level].value for level in (0, 1) for side in whole]
    assert limits_of(fitted, fitted.model.names[index]) == pytest.approx(
        expected, abs=3e-3 * fitted.curvature.errors[index]
    )


def test_groups_whose_minima_lie_on_kinks():
    rng = np.random.default_rng(0)
    g, x = np.repeat(np.arange(30), 21), np.tile(np.linspace(0, 10, 21), 30)
    y = rng.normal(1 + np.abs(x - rng.uniform(3, 7, 30)[g]), 0.3)
    fitted = fitted_to("a + b*abs(x - c)", points_of(x, y, 0.3, {"g": g}), {"c": PER})
    data = simulated(fitted, 12)
    ours = refit(fitted, data)
    assert (np.abs(2 * ours[2:] - np.round(2 * ours[2:])) < 1e-4).sum() > 5
    for found, y in zip(ours.T, data.T, strict=True):
        nudged = found + 0.002 * np.vstack([0 * found, *(sign * np.diag(fitted.curvature.errors) for sign in (-1, 1))])
        chi2 = np.sum(((nudged[:, :1] + nudged[:, 1:2] * np.abs(x - nudged[:, 2:][:, g]) - y) / 0.3) ** 2, axis=1)
        assert chi2[0] < chi2[1:].min() + 1e-5


@pytest.mark.parametrize("groups", [1, 3, 60])
def test_a_rate_that_runs_off_costs_only_its_own_replica(groups):
    g, x = np.repeat(np.arange(groups), 8), np.tile(np.arange(8.0), groups)
    y = np.where(g == 0, np.where(x < 2, 0.025**x, 0), np.exp(-0.5 * x))
    given = {"A": PER, "k": PER} if groups > 1 else {}
    fitted = fitted_to("A*exp(-k*x)", points_of(x, y, 0.02, {"g": g}), given)
    data = simulated(fitted, 100)
    data[2:8] = -np.abs(data[2:8])  # so that the rate has a minimum just if the second point is positive
    lost = np.isnan(refit(fitted, data))
    assert lost[groups].tolist() == (data[1] < 0).tolist()
    assert lost[groups].sum() > 4
    assert not np.delete(lost, [0, groups], axis=0).any()


def test_what_one_group_does_not_fix_leaves_the_rest_alone():
    rng = np.random.default_rng(0)
    g, x = np.repeat(np.arange(40), 5), np.tile(np.arange(5.0), 40)
    x[g == 7] = 2.0
    points = points_of(x, rng.normal(1 + x + 0.1 * x**2, 0.1), 0.1, {"g": g})
    fitted = fitted_to("a + b*x + c*x^2", points, {"a": PER, "b": PER})
    assert [fitted.model.names[i] for i in np.flatnonzero(np.isnan(fitted.curvature.errors))] == ["a[7]", "b[7]"]
    gradient = np.zeros((1, 81))
    gradient[0, [7, 47, 80]] = 1, 2, 4
    assert (fitted.ndof, *fitted.curvature.errors_of(gradient)) == pytest.approx((200 - 80, 0.1 / np.sqrt(5)))
    assert np.std(gradient @ refit(fitted, simulated(fitted, 500))) == pytest.approx(0.1 / np.sqrt(5), rel=0.1)


def test_a_shared_constant_beside_one_for_each_group_is_undetermined():
    g, x = np.repeat(np.arange(60), 4), np.tile(np.arange(4.0), 60)
    points = points_of(x, np.random.default_rng(0).normal(x, 0.1), 0.1, {"g": g})
    fitted, without = (fitted_to(model, points, {"a": PER}) for model in ("c + a + b*x", "a + b*x"))
    assert np.isnan(fitted.curvature.errors[:-1]).all()
    assert (fitted.chi2, fitted.ndof, fitted.curvature.errors[-1]) == pytest.approx(
        (without.chi2, without.ndof, without.curvature.errors[-1])
    )


@pytest.mark.parametrize(
    ("model", "curve", "ranges", "per"),
    [
        ("A*exp(-k*x)", lambda x, k: 2 * np.exp(-k * x), [(0.05, 6)], "k"),
        ("A*exp(-((x - m)/s)^2) + c", lambda x, m: np.exp(-(((x - m) / 0.3) ** 2)) + 0.5, [(0.5, 3.5)], "m"),
        ("A*sin(w*x + p)", lambda x, w, p: np.sin(w * x + p), [(1, 12), (-3, 3)], "wp"),
        (
            "A*exp(-((x - m)/s)^2)",
            lambda x, a, m, s: a * np.exp(-(((x - m) / s) ** 2)),
            [(1, 2), (1, 3), (0.2, 1)],
            "Ams",
        ),
    ],
)
def test_each_group_finds_its_own_minimum(model, curve, ranges, per):
    rng = np.random.default_rng(1)
    g, x = np.repeat(np.arange(60), 30), np.tile(np.linspace(0, 4, 30), 60)
    noise = rng.standard_normal(len(g))
    y = curve(x, *(rng.uniform(*limits, 60)[g] for limits in ranges)) + 0.05 * noise
    fitted = fitted_to(model, points_of(x, y, 0.05, {"g": g}), dict.fromkeys(per, PER))
    assert fitted.chi2 < noise @ noise - 30
    assert (fitted.values[fitted.model.indices_of[per[-1] if "p" not in per else "w"]] > 0).all()


def test_one_lopsided_rate_is_found_among_a_thousand():
    rng = np.random.default_rng(0)
    g, x = np.repeat(np.arange(1000), 8), np.tile(np.arange(8.0), 1000)
    exact = np.exp(-np.where(g == 617, 3.6, 0.4) * x)
    y = exact + np.where(g == 617, 0, 0.02 * rng.standard_normal(len(g)))
    fitted, findings = fitted_to("A*exp(-k*x)", points_of(x, y, 0.02, {"g": g}), {"k": PER}), Findings()
    probe_parabola(fitted, findings)
    (diagnostic,) = findings.diagnostics()
    assert diagnostic.message.count("chi2 rises") == diagnostic.message.count("k[617]") == 1


def test_blocks_of_a_covariance_are_its_matrix():
    rng = np.random.default_rng(0)
    ensemble, x = np.arange(12) % 3, np.arange(12.0)
    matrix = np.where(ensemble == ensemble[:, None], 0.5, 0.0) + np.eye(12)
    blocks = [CovarianceBlock(own := np.flatnonzero(ensemble == one), matrix[np.ix_(own, own)]) for one in range(3)]
    y, kept = rng.normal(x, 1), np.array([11, 0, 1, 3, 4, 6, 7, 9])
    weight, design = np.linalg.inv(matrix[np.ix_(kept, kept)]), np.column_stack([x**0, x])[kept]
    for covariance in (matrix, blocks):
        fitted = fitted_to("a + b*x", points_of(x, y, np.sqrt(1.5), covariance=covariance).take(kept))
        assert fitted.values == pytest.approx(np.linalg.solve(design.T @ weight @ design, design.T @ weight @ y[kept]))
        mixing = fitted.problem.weights.mixing
        assert 1.5 * mixing @ mixing.T == pytest.approx(matrix[np.ix_(kept, kept)])
