"""Regroup the rows of several series by the sample that they were measured on."""

from collections.abc import Sequence

import numpy as np

from bootfit_stats.arrays import Indices
from bootfit_stats.sampling.series import Series


def shared_series(
    series: Sequence[Series], members: Sequence[Indices], samples: Indices, chain: Indices
) -> tuple[list[Indices], list[Series]]:
    """The ensembles (series that share samples, directly or through others), and each series by sample.

    Series i is made of the rows members[i]; `samples` and `chain` give each row's sample and chain.
    A series need not have every sample of its ensemble, and may have several rows of one.
    """
    sample_chain = chain[np.unique(samples, return_index=True)[1]]
    by_sample = list(series)
    ensembles = _ensembles([samples[rows] for rows in members], len(sample_chain))
    for ensemble in ensembles:
        shared = np.unique(np.concatenate([samples[members[index]] for index in ensemble]))
        chains = np.unique_counts(sample_chain[shared]).counts
        for index in ensemble:
            units = np.searchsorted(shared, samples[members[index]])
            sums = np.array([np.bincount(units, row, len(shared)) for row in series[index].sums], dtype=np.float64)
            counts = np.bincount(units, minlength=len(shared)).astype(np.float64)
            by_sample[index] = Series(series[index].settings, series[index].shifts, sums, counts, chains)
    return ensembles, by_sample


def _ensembles(samples_of: Sequence[Indices], sample_count: int) -> list[Indices]:
    """Each series joins, and renames, the ensembles of the series that had its samples before."""
    ensemble_of = np.arange(len(samples_of))
    last_user = np.full(sample_count, -1)
    for index, samples in enumerate(samples_of):
        earlier = np.unique(last_user[samples])
        if (earlier := earlier[earlier >= 0]).size:
            ensemble_of[np.isin(ensemble_of, ensemble_of[earlier])] = index
        last_user[samples] = index
    order = np.argsort(ensemble_of, kind="stable")
    return sorted(np.split(order, np.flatnonzero(np.diff(ensemble_of[order])) + 1), key=lambda found: found[0])
