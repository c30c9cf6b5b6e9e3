"""Estimates taken apart into their shares: what each independent ensemble, or Gaussian, adds to their noise."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from bootfit_stats.arrays import Indices
from bootfit_stats.kernels.series import add_weighted
from bootfit_stats.ranges import edges_of, owners, runs, spans
from bootfit_stats.sampling.bins import Bins
from bootfit_stats.sampling.measurements import Measurements
from bootfit_stats.sampling.series import Series
from bootfit_stats.sampling.sources import Sources
from bootfit_stats.stopping import stop_if_unwanted

_VALUES_AT_ONCE = 1 << 22


class Shares:
    """Share s belongs to estimate[s] and ensemble[s], and is the sum of the terms from edges[s].

    A term is a source with its weight. A share of one term is that source, scaled; one of several is `mixed`, and
    has a series of its own, which is made when it is wanted.
    """

    def __init__(self, sources: Sources, response: csr_array) -> None:
        self._sources = sources
        estimate, source = owners(response.indptr.astype(np.intp)), response.indices.astype(np.intp)
        ensemble = sources.ensembles(source)
        order = np.lexsort([ensemble, estimate])
        self.source, self.weight = source[order], response.data[order]
        self.edges = runs(estimate[order], ensemble[order])
        self.estimate, self.ensemble = estimate[order[self.edges[:-1]]], ensemble[order[self.edges[:-1]]]
        self.mixed: Indices = np.flatnonzero(np.diff(self.edges) > 1)

    def __len__(self) -> int:
        return len(self.estimate)

    def series(
        self, shares: Indices, *, binned: bool, whole: bool = False
    ) -> Iterator[tuple[Bins, Indices, Indices, Series]]:
        """In batches, unless `whole`: the bins, the shares, their ensembles in those bins, and how far each sample
        or bin pulls them."""
        for bins, places, ensembles in self._sources.by_binning(self.ensemble[shares]):
            edges = bins.first_bin if binned else bins.sample_edges
            ends = np.cumsum(np.diff(edges)[ensembles])
            batches = runs(np.zeros_like(ends) if whole else ends // _VALUES_AT_ONCE)
            for first, end in pairwise(batches):
                stop_if_unwanted()
                batch, own = shares[places[first:end]], ensembles[first:end]
                yield bins, batch, own, self._series(bins, edges, batch, own, binned)

    def _series(self, bins: Bins, edges: Indices, shares: Indices, ensembles: Indices, binned: bool) -> Series:
        starts, counts = edges_of(np.diff(edges)[ensembles]), np.diff(self.edges)[shares]
        values = np.zeros(starts[-1])
        terms, origins = spans(self.edges[shares], counts), np.repeat(starts[:-1] - edges[ensembles], counts)
        for number, places, own in self._sources.split(self.source[terms]):
            measured = self._sources.blocks[number]
            assert isinstance(measured, Measurements)
            sums, pulls = measured.binned if binned else measured.sums, measured.pulls(binned=binned)
            quantities, groups = np.divmod(own, len(measured.groups))
            for quantity in np.unique(quantities):
                chosen, group = places[quantities == quantity], groups[quantities == quantity]
                weights = self.weight[terms[chosen]]
                add_weighted(
                    values,
                    origins[chosen],
                    weights,
                    pulls[quantity],
                    sums.edges[group],
                    sums.edges[group + 1],
                    sums.units,
                )
        if binned:
            return Series.unbroken(values, starts)
        chains = np.diff(bins.first_chain)[ensembles]
        lengths = np.diff(bins.chain_edges)[spans(bins.first_chain[ensembles], chains)]
        return Series(values, edges_of(lengths), edges_of(chains))
