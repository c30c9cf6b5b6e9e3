import numpy as np
import pytest
from scipy import stats

from bootfit import Refused
from tests.stats.analyses import average, codes, errors, fit, values

TIMES = np.arange(1.0, 7)


def samples(count, correlation=0.8, seed=0):
    mixing = np.linalg.cholesky(correlation ** np.abs(TIMES - TIMES[:, None]))
    return 1 + 0.5 * TIMES + np.random.default_rng(seed).standard_normal((count, 6)) @ mixing.T


def long_form(matrix, first=0, times=TIMES):
    return {"n": np.repeat(first + np.arange(len(matrix)), 6), "x": np.tile(times, len(matrix)), "v": matrix.ravel()}


def raw_fit(data, model="a + b*x", **keys):
    return fit(data, model, **({"y": "mean(v)"} | keys))


def test_the_points_are_the_averages_at_each_x():
    data = long_form(samples(103))
    result = raw_fit(data, y="x^2 * var(v)", bin=5)
    groups = average(data, "x^2 * var(v)", group_by="x", bin=5).groups
    assert [(p.x, p.y, p.sigma, p.n, p.dropped) for p in result.points] == [
        (g.key, g.quantities["q"].value, g.quantities["q"].error, 100, 3) for g in groups
    ]


def test_a_correlated_fit_is_the_fit_of_the_means_with_their_covariance():
    matrix = samples(300)
    given = fit({"x": TIMES, "y": matrix.mean(axis=0)}, "a + b*x", covariance=(np.cov(matrix.T) / 300).tolist())
    result = raw_fit(long_form(matrix), sample="n", correlated=True, bootstrap={"replicas": 40_000})
    assert (values(result), errors(result)) == (pytest.approx(values(given)), pytest.approx(errors(given)))
    assert (result.chi2, codes(result)) == (pytest.approx(given.chi2), set())
    assert result.parameters["a"].bootstrap.error == pytest.approx(result.parameters["a"].error, rel=0.015)


def test_an_uncorrelated_fit_to_correlated_points_has_their_correlations_in_its_error():
    matrix = samples(300)
    covariance = np.cov(matrix.T) / 300
    shares = 1 / covariance.diagonal() / np.sum(1 / covariance.diagonal())
    keys = {"model": "a + 0.5*x", "bootstrap": {"replicas": 40_000}}
    together, apart = raw_fit(long_form(matrix), sample="n", **keys), raw_fit(long_form(matrix), **keys)
    assert together.parameters["a"].bootstrap.error == pytest.approx(np.sqrt(shares @ covariance @ shares), rel=0.015)
    assert together.parameters["a"].error == pytest.approx(np.sqrt(shares @ covariance @ shares))
    assert apart.parameters["a"].bootstrap.error == pytest.approx(np.sum(1 / covariance.diagonal()) ** -0.5, rel=0.015)
    assert "Name the column that numbers the measurements in `sample`" in apart.diagnostics[0].message
    assert codes(together) == {"correlated_points"}
    assert codes(raw_fit(long_form(samples(300, correlation=0)), sample="n")) == set()


def test_the_order_of_rows_does_not_matter_with_samples():
    data = long_form(samples(200))
    order = np.random.default_rng(1).permutation(1200)
    keys = {"sample": "n", "correlated": True, "bin": 3, "bootstrap": {"replicas": 50}}
    shuffled, plain = raw_fit({name: column[order] for name, column in data.items()}, **keys), raw_fit(data, **keys)
    assert shuffled.chi2 == pytest.approx(plain.chi2)
    assert shuffled.parameters["a"].bootstrap.error == pytest.approx(plain.parameters["a"].bootstrap.error)


def test_ensembles_with_their_own_samples_are_independent():
    one, two = samples(100), samples(250, seed=1) + 5
    data = {key: np.concatenate([long_form(one)[key], long_form(two, 1000, TIMES + 10)[key]]) for key in "nxv"}
    covariance = np.zeros((12, 12))
    covariance[:6, :6], covariance[6:, 6:] = np.cov(one.T) / 100, np.cov(two.T) / 250
    points = {"x": [*TIMES, *(TIMES + 10)], "y": [*one.mean(axis=0), *two.mean(axis=0)]}
    assert raw_fit(data, sample="n", correlated=True).chi2 == pytest.approx(
        fit(points, "a + b*x", covariance=covariance.tolist()).chi2
    )


def test_samples_with_gaps_and_repeats_against_resampling_by_hand():
    rng = np.random.default_rng(2)
    data = {name: column[rng.integers(0, 360, 500)] for name, column in {"i": np.arange(360)}.items()}
    data = {name: column[data["i"]] for name, column in long_form(samples(60)).items()}
    result = raw_fit(data, sample="n", bootstrap={"replicas": 40_000})

    def means(weights):
        rows = weights[..., data["n"]]
        return np.stack([(rows * data["v"]) @ (data["x"] == t) / (rows @ (data["x"] == t)) for t in TIMES], axis=-1)

    # Each point leaves out the samples on which it was measured.
    own = [np.unique(data["n"][data["x"] == t]) for t in TIMES]
    sigma = np.array([np.sqrt(len(n) - 1) * means(1 - np.eye(60))[n, i].std() for i, n in enumerate(own)])
    slopes = np.polyfit(TIMES, means(rng.multinomial(60, np.full(60, 1 / 60), 10_000).astype(float)).T, 1, w=1 / sigma)[
        0
    ]
    assert [point.sigma for point in result.points] == pytest.approx(sigma)
    assert result.parameters["b"].bootstrap.error == pytest.approx(slopes.std(), rel=0.03)


def test_bca_limits_of_refits_against_scipy():
    rows = np.random.default_rng(0).lognormal(size=(2, 40))
    result = raw_fit({"x": np.repeat([0, 1], 40), "v": rows.ravel()}, bootstrap={"replicas": 100_000}, levels=[0.9])
    theirs = stats.bootstrap(
        rows, lambda a, b, axis: b.mean(axis) - a.mean(axis), n_resamples=100_000, confidence_level=0.9, rng=0
    )
    slope = result.parameters["b"]
    assert (slope.bootstrap.bca[0].lower, slope.bootstrap.bca[0].upper) == pytest.approx(
        theirs.confidence_interval, abs=0.04 * slope.error
    )


def test_the_bootstrap_redraws_priors():
    result = raw_fit(long_form(samples(300, correlation=0)), parameters={"a": {"prior": [1, 0.01]}}, bootstrap={})
    assert result.parameters["a"].bootstrap.error == pytest.approx(result.parameters["a"].error, rel=0.03)


def test_too_few_samples_for_a_covariance():
    assert "noisy_covariance" in codes(raw_fit(long_form(samples(30)), sample="n", correlated=True))
    with pytest.raises(Refused, match="covariance of 6 points cannot be inverted from 6 samples"):
        raw_fit(long_form(samples(6)), sample="n", correlated=True)
    assert "noisy_covariance" in codes(raw_fit(long_form(samples(5)), sample="n", correlated=True, svd_cut=0.01))


@pytest.mark.parametrize(
    ("v", "keys", "words"),
    [
        ([1, 2, 3, 3, 4, 5], {}, "x = 2 is the same in every bin"),
        ([1, 2, 3, 4, 5, 6], {"where": "row < 5"}, "x = 3 has a single bin"),
        ([1, 2, -3, -4, 5, 6], {"y": "log(mean(v))"}, "x = 2 is not finite"),
    ],
)
def test_a_point_without_an_error_is_refused(v, keys, words):
    with pytest.raises(Refused, match=words):
        raw_fit({"x": [1, 1, 2, 2, 3, 3], "v": v}, **keys)
