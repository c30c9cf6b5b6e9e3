"""The bins of each ensemble. Automatic ones begin with one sample, and widen as quantities show that they must."""

from typing import Literal

import numpy as np

from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.ranges import edges_of, owners, spans

FEWEST_BINS = 10  # a bin is not widened so far that fewer are left
_MOST_MADE_UP = 0.25  # of a variance


class Bins:
    """Chain c has the samples from chain_edges[c], and ensemble e the chains from first_chain[e].

    An ensemble is `joined` if its chains turned out to continue each other, so that bins may run across them.
    """

    def __init__(self, chain_edges: Indices, first_chain: Indices, size: int | Literal["auto"], stream: str) -> None:
        self.chain_edges = chain_edges
        self.first_chain = first_chain
        self.sample_edges: Indices = chain_edges[first_chain]
        self.stream = stream
        self.is_automatic = size == "auto"
        self.sizes = np.full(len(first_chain) - 1, 1 if size == "auto" else size)
        self.joined = np.zeros(len(self.sizes), dtype=np.bool_)
        self.is_shared = np.zeros(len(self.sizes), dtype=np.bool_)  # by several groups
        self.version = 0
        self._memory = np.zeros(len(self.sizes))
        self._stretches = np.empty((2, 0), dtype=np.intp)
        self._edges: Indices | None = None
        self._first_bin: Indices = self.sample_edges

    def __len__(self) -> int:
        return len(self.sizes)

    def widen(self, ensembles: Indices, sizes: Indices, memory: Floats, joined: Flags) -> None:
        if not (self.is_automatic and (memory.any() or joined.any() or sizes.max() > 1)):
            return
        before = self.sizes.copy(), self.joined.copy(), self._memory.copy()
        self.joined[ensembles[joined]] = True
        np.maximum.at(self._memory, ensembles, memory)
        longest = np.maximum.reduceat(np.diff(self.chain_edges), self.first_chain[:-1])
        samples = np.diff(self.sample_edges)
        largest = np.minimum(np.where(self.joined, samples, longest), np.maximum(1, samples // FEWEST_BINS))
        np.maximum.at(self.sizes, ensembles, np.minimum(sizes, largest[ensembles]))
        if not all(map(np.array_equal, before, (self.sizes, self.joined, self._memory))):
            self.version, self._edges = self.version + 1, None

    def keep_divided(self, firsts: Indices, ends: Indices) -> None:
        """Stretches of samples, on which alone something was measured, that must never come to lie in a bin or two."""
        if self.is_automatic and len(firsts):
            self._stretches = np.unique(np.hstack([self._stretches, [firsts, ends]]), axis=1)
            self.version, self._edges = self.version + 1, None

    @property
    def edges(self) -> Indices | None:
        """Of all bins, among the samples. None while each sample is a bin."""
        if self._edges is None and self.sizes.max() > 1:
            self._edges = self._cut()
            self._first_bin = np.searchsorted(self._edges, self.sample_edges)
        return self._edges

    @property
    def first_bin(self) -> Indices:
        """Of each ensemble, and then the number of all."""
        return self.sample_edges if self.edges is None else self._first_bin

    def lost_variance(self, ensembles: Indices, memory: Floats, joined: Flags) -> Floats:
        """The share of a variance that the bins miss: each cut in a chain loses `memory` samples' worth."""
        chains = np.where(joined | self.joined[ensembles], 1, np.diff(self.first_chain)[ensembles])
        cuts = np.maximum(0, np.diff(self.first_bin)[ensembles] - chains)
        return np.asarray(cuts * memory / np.diff(self.sample_edges)[ensembles])

    @property
    def widening(self) -> Floats:
        """The factor on each ensemble's noise that makes up for what automatic bins miss of its slowest quantity.

        One factor for all that was measured on it leaves their correlations as they are.
        """
        lost = self.lost_variance(np.arange(len(self)), self._memory, self.joined)
        return np.asarray(1 / np.sqrt(1 - np.minimum(lost, _MOST_MADE_UP)))

    @property
    def bootstrap_widening(self) -> Floats:
        """The same for replicas. Automatic bins may be few, so it includes their sqrt(N / (N - 1))."""
        bins = np.maximum(2, np.diff(self.first_bin))
        return self.widening * np.where(self.is_automatic & (self.sizes > 1), np.sqrt(bins / (bins - 1)), 1.0)

    def _cut(self) -> Indices:
        """Each chain is cut into bins that differ by one sample at most, so that none is dropped."""
        ensemble = owners(self.first_chain)
        begins = ~self.joined[ensemble]
        begins[self.first_chain[:-1]] = True
        edges = np.append(self.chain_edges[:-1][begins], self.chain_edges[-1])
        counts = np.maximum(1, np.diff(edges) / self.sizes[ensemble[begins]] + 0.5).astype(np.intp)
        cuts = np.append(_divided(edges[:-1], edges[1:], counts), edges[-1])
        firsts, ends = self._stretches
        crowded = np.searchsorted(cuts, ends) - np.searchsorted(cuts, firsts) < FEWEST_BINS - 1
        firsts, ends = firsts[crowded], ends[crowded]
        finer = _divided(firsts, ends, np.minimum(FEWEST_BINS, ends - firsts))
        return np.union1d(cuts, finer) if len(finer) else cuts


def _divided(firsts: Indices, ends: Indices, counts: Indices) -> Indices:
    """The beginnings of so many nearly equal parts of each range."""
    whole = owners(edges_of(counts))
    return np.asarray(firsts[whole] + spans(np.zeros_like(counts), counts) * (ends - firsts)[whole] // counts[whole])
