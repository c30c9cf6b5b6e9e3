import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bootfit_stats.sampling.order_statistics import OrderStatistics
from bootfit_stats.sampling.replicas import summarise


@pytest.mark.parametrize("kind", ["standard_normal", "standard_cauchy", "poisson"])
@pytest.mark.parametrize("unit", [1e-300, 1.0, 1e300])
def test_many_values_against_a_whole_sort(kind, unit):
    values = unit * getattr(np.random.default_rng(0), kind)(size=30_001)
    whole, ranks = np.sort(values), np.array([0, 7, 4000, 15_000, 29_999, 30_000])
    assert (OrderStatistics(values[None]).at(ranks[None]) == whole[ranks]).all()
    sought = np.append(whole[ranks], unit * np.linspace(-3, 3, 41))
    assert (OrderStatistics(values[None]).below(sought[None]) == np.searchsorted(whole, sought)).all()


@settings(max_examples=200, derandomize=True, deadline=None)
@given(arrays(np.float64, st.tuples(st.integers(1, 3), st.integers(1, 60))))
def test_any_values_against_a_whole_sort(values):
    ordered = OrderStatistics(values)
    found, below = ordered.at(np.indices(values.shape)[1]), ordered.below(values)
    for row, own in enumerate(values):
        whole, is_number = np.sort(own[np.isfinite(own)]), ~np.isnan(own)
        assert ordered.counts[row] == len(whole)
        assert (found[row, : len(whole)] == whole).all()
        assert np.isnan(found[row, len(whole) :]).all()
        assert (below[row, is_number] == np.searchsorted(whole, own[is_number])).all()


@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
def test_summaries_against_numpy(unit):
    replicas = np.random.default_rng(1).lognormal(size=(4, 500))
    replicas[1, ::7], replicas[2, 1:] = np.nan, np.inf
    *sound, lone, undefined = summarise(unit * np.array([1, 1, 1, np.nan]), unit * replicas, [0.5], None, np.zeros(4))
    for summary, row in zip(sound, replicas, strict=False):
        assert summary.failed == np.isnan(row).sum()
        assert (summary.error / unit, summary.bias / unit) == pytest.approx((np.nanstd(row), np.nanmean(row) - 1))
        (interval,) = summary.intervals
        assert [interval.lower / unit, interval.upper / unit] == pytest.approx(np.nanquantile(row, [0.25, 0.75]))
        assert summary.histogram.counts == np.histogram(unit * row, summary.histogram.edges)[0].tolist()
    for summary, failed in ((lone, 499), (undefined, 0)):
        assert (summary.error, summary.intervals[0].lower, summary.bca, summary.failed) == (None, None, None, failed)
        assert summary.histogram.counts == []
