import numpy as np
import pytest
from scipy import stats

from bootfit_stats.kernels.draws import gaussians, poissons
from bootfit_stats.kernels.hashes import stream
from bootfit_stats.kernels.resampling import BLOCK, resampled_counts, resampled_sums

KEY = stream(0, "test")


def sums_of_all(columns, key, first, count):
    return resampled_sums(columns, np.array([0]), np.array([columns.shape[1]]), np.array([key]), first, count)[0]


def test_a_range_is_resampled_as_if_it_stood_alone():
    columns, edges = np.random.default_rng(0).random((3, 4000)), np.array([0, 5, 2500, 4000])
    streams = np.array([stream(0, "test", number) for number in range(3)])
    for own, key, *ends in zip(
        resampled_sums(columns, edges[:-1], edges[1:], streams, 3, 9), streams, edges, edges[1:], strict=False
    ):
        assert (own == sums_of_all(columns[:, slice(*ends)].copy(), key, 3, 9)).all()


@pytest.mark.parametrize("rows", [1, 7, BLOCK, BLOCK + 1, 5 * BLOCK + 3])
def test_every_replica_draws_as_many_rows_as_there_are(rows):
    assert (sums_of_all(np.ones((1, rows)), KEY, 0, 200) == rows).all()


def binomial_p_value(counts, trials, chance):
    edges = np.unique(stats.binom.ppf(np.linspace(0.001, 0.999, 25), trials, chance))
    expected = np.diff([0, *stats.binom.cdf(edges, trials, chance), 1]) * len(counts)
    return stats.chisquare(np.bincount(np.searchsorted(edges, counts), minlength=len(expected)), expected).pvalue


@pytest.mark.parametrize("rows", [30, BLOCK - 1, 2 * BLOCK + 3, 3 * BLOCK + 500])
def test_counts_are_those_of_the_ordinary_bootstrap(rows):
    row = np.arange(rows)
    subsets = np.array(
        [row == 0, row < 3, row == rows - 1, row < rows // 4, row >= rows // 2, row % 3 == 0], dtype=float
    )
    for subset, counts in zip(subsets, sums_of_all(subsets, KEY, 0, 30_000), strict=True):
        assert binomial_p_value(counts, rows, subset.mean()) > 1e-3


def test_gaussians_are_normal_and_independent():
    draws = gaussians(5, KEY, 0, 100_000)
    assert min(stats.kstest(row, "norm").pvalue for row in draws) > 1e-3
    neighbours = np.vstack([draws[:, 1:], draws[:, :-1], gaussians(5, stream(1, "test"), 1, 99_999)])
    assert np.abs(np.corrcoef(neighbours) - np.eye(15)).max() < 4.5 / np.sqrt(100_000)


def test_a_replica_depends_on_its_number_alone():
    columns = np.random.default_rng(0).random((2, 3 * BLOCK))
    assert (sums_of_all(columns, KEY, 0, 50)[:, 17:20] == sums_of_all(columns, KEY, 17, 3)).all()
    assert (gaussians(3, KEY, 0, 50)[:, 17:20] == gaussians(3, KEY, 17, 3)).all()
    assert len({stream(0, "a", 0), stream(1, "a", 0), stream(0, "b", 0), stream(0, "a", 1)}) == 4


@pytest.mark.parametrize("rows", [1, 2, 7, 1000])
def test_counts_are_multinomial(rows):
    counts = resampled_counts(rows, stream(0, "test"), 0, 4000)
    assert (counts.sum(axis=0) == rows).all()
    assert counts.mean(axis=1) == pytest.approx(1, abs=5 / np.sqrt(4000))
    assert counts.var() == pytest.approx(1 - 1 / rows, rel=0.05)
    assert (resampled_counts(rows, stream(0, "test"), 3990, 10) == counts[:, 3990:]).all()


@pytest.mark.parametrize("mean", [0.3, 9.9, 10.0, 47.5, 1e5])
def test_poisson_counts_against_scipy(mean):
    drawn = poissons(np.array([mean]), stream(0, "test"), 0, 200_000)[0]
    edges = np.unique(stats.poisson.ppf(np.linspace(0.001, 0.999, 40), mean))
    expected = len(drawn) * np.diff([0, *stats.poisson.cdf(edges, mean), 1])
    assert stats.chisquare(np.bincount(np.searchsorted(edges, drawn)), expected).pvalue > 1e-3


def test_gaussians_have_the_right_wedges_and_tails():
    draws = gaussians(4000, KEY, 0, 2000).ravel()
    edges = np.linspace(-4.5, 4.5, 721)
    expected = len(draws) * np.diff([0, *stats.norm.cdf(edges), 1])
    assert stats.chisquare(np.bincount(np.searchsorted(edges, draws)), expected).pvalue > 1e-3
    assert stats.kstest(np.abs(draws[np.abs(draws) > 3.6]), stats.truncnorm(3.6, np.inf).cdf).pvalue > 1e-3
