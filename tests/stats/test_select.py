import math

import numpy as np
import pytest
from scipy import optimize, stats

from bootfit import Refused
from bootfit_stats.fitting.selection.comparison import first_peak
from tests.stats.analyses import codes, fit, noisy, select

PARABOLA = noisy(lambda x: 2 + 1.5 * x + 0.03 * x**2, np.linspace(1, 20, 30), 0.7)
DECAYS = noisy(lambda x: np.exp(-0.3 * x) + np.exp(-1.2 * x), np.arange(1, 16), 0.002)


def test_polynomials_against_numpy():
    result = select(PARABOLA, degrees=[3, 1, 2])
    for candidate, degree in zip(result.candidates, (3, 1, 2), strict=True):
        best, covariance = np.polyfit(PARABOLA["x"], PARABOLA["y"], degree, w=np.full(30, 1 / 0.7), cov="unscaled")
        assert candidate.name == f"degree {degree}"
        assert [one.value for one in candidate.parameters.values()] == pytest.approx(best[::-1])
        assert [one.error for one in candidate.parameters.values()] == pytest.approx(
            np.sqrt(covariance.diagonal())[::-1]
        )
        assert candidate.aic == pytest.approx(candidate.chi2 + 2 * (degree + 1))
    assert result.best.evidence == result.best.aic == "degree 2"
    assert list(result.averaged) == ["a0", "a1"]


@pytest.mark.parametrize(
    ("qs", "peak"),
    [
        ([1e-9, 0.2, 0.9, 0.85, 0.95], 2),
        ([0.005, 0.001, 0.3, 0.2], 2),
        ([0.5, 0.4], 0),
        ([0.1, 0.2], 1),
        ([0.001], None),
    ],
)
def test_the_peak_of_q(qs, peak):
    assert first_peak(qs) == peak


@pytest.mark.parametrize("rescale", [True, False])
def test_the_evidence_against_the_marginal_likelihood(rescale):
    x, y, sigma = PARABOLA["x"], PARABOLA["y"], 0.7
    if rescale:
        x, y, sigma = 2 * (x - 1) / 19 - 1, 2 * (y - y.min()) / np.ptp(y) - 1, 2 * sigma / np.ptp(y)
    design = np.vander(x, 3)

    def cost(log_gamma):
        """With the parameters integrated out, y is Gaussian about zero."""
        covariance = sigma**2 * np.eye(30) + design @ design.T / math.exp(log_gamma)
        return y @ np.linalg.solve(covariance, y) + np.linalg.slogdet(covariance / sigma**2)[1]

    best = optimize.minimize_scalar(cost, bounds=(-8, 8), options={"xatol": 1e-7})
    found = select(PARABOLA, degrees=[2], rescale=rescale).candidates[0].evidence
    assert (found.gamma, found.cost) == pytest.approx((math.exp(best.x), best.fun + 2 * best.x), rel=1e-3)


def test_a_model_that_rescaling_would_change_has_no_evidence():
    candidates = [{"model": "a + b*x"}, {"model": "a + b*x^2"}]
    result = select(PARABOLA, candidates=candidates)
    assert ([one.evidence is None for one in result.candidates], result.best.evidence) == ([False, True], None)
    assert "no_evidence" in codes(result)
    assert select(PARABOLA, candidates=candidates, rescale=False).best.evidence == "a + b*x"


def test_a_further_term_gains_the_square_of_its_pull():
    line, parabola = select(PARABOLA, degrees=[1, 2]).candidates
    pull = parabola.parameters["a2"].value / parabola.parameters["a2"].error
    assert (line.nested, parabola.nested.contains, parabola.nested.extra_parameters) == (None, "degree 1", 1)
    assert (parabola.nested.delta_chi2, parabola.nested.sigmas) == pytest.approx((pull**2, pull))
    assert parabola.nested.p_value == pytest.approx(2 * stats.norm.sf(pull), rel=1e-6, abs=0)


def test_nesting_is_found_from_the_models_themselves():
    models = ["A*exp(-E*x)", "A*exp(-E*x) + B*exp(-F*x)", "a + b*x + c*x^2"]
    result = select(DECAYS, candidates=[{"model": model} for model in models])
    assert [one.nested and one.nested.contains for one in result.candidates] == [None, models[0], None]


def test_windows_are_averaged_by_their_weights():
    starts = (4, 5, 6, 7, 8)
    result = select(
        DECAYS, candidates=[{"name": f"from {t}", "model": "A*exp(-E*x)", "where": f"x >= {t}"} for t in starts]
    )
    fits = [fit(DECAYS, "A*exp(-E*x)", where=f"x >= {t}") for t in starts]
    weights = np.exp([-(one.chi2 + 4 + 2 * (t - 1)) / 2 for one, t in zip(fits, starts, strict=True)])
    weights /= weights.sum()
    energy, error = np.array([(one.parameters["E"].value, one.parameters["E"].error) for one in fits]).T
    assert [one.weight for one in result.candidates] == pytest.approx(weights)
    assert result.averaged["E"].value == pytest.approx(weights @ energy)
    assert result.averaged["E"].error ** 2 == pytest.approx(
        weights @ (error**2 + energy**2) - (weights @ energy) ** 2, rel=1e-5
    )


def test_without_error_bars_the_largest_model_sets_the_scatter():
    result = select({"x": PARABOLA["x"], "y": 1e-6 * PARABOLA["y"]}, degrees=[1, 2, 3])
    variance = result.candidates[2].chi2 / 26
    assert [one.aic for one in result.candidates] == pytest.approx(
        [one.chi2 / variance + 2 * (30 - one.ndof) for one in result.candidates]
    )
    assert (result.best.q, result.best.aic, codes(result)) == (None, "degree 2", {"errors_from_scatter"})


def test_it_says_when_no_candidate_fits():
    result = select(PARABOLA, degrees=[0, 1])
    assert (result.best.q, codes(result)) == (None, {"poor_fit"})


def test_a_window_cannot_split_a_point():
    data = {"x": [1, 1, 2, 2, 3, 3], "v": [1, 2, 3, 5, 4, 7]}
    with pytest.raises(Refused, match="splits the one at x = 1"):
        select(data, y="mean(v)", candidates=[{"model": "a*x", "where": "row > 0"}])
