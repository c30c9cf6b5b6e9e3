"""Many series in the order of their measurement, end to end in one array, so that all are analysed at once."""

from dataclasses import dataclass

import numpy as np

from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.ranges import edges_of, owners, spans


@dataclass(frozen=True, eq=False)
class Series:
    """Chain c is values[chain_edges[c]:chain_edges[c + 1]]; series s has the chains from first_chain[s].

    A value is how far one sample pulls a quantity, so each series sums to zero.
    """

    values: Floats
    chain_edges: Indices
    first_chain: Indices

    @staticmethod
    def unbroken(values: Floats, edges: Indices) -> "Series":
        """Series of one chain each."""
        return Series(values, edges, np.arange(len(edges)))

    def __len__(self) -> int:
        return len(self.first_chain) - 1

    @property
    def edges(self) -> Indices:
        return self.chain_edges[self.first_chain]

    @property
    def lengths(self) -> Indices:
        return np.diff(self.edges)

    @property
    def chain_lengths(self) -> Indices:
        return np.diff(self.chain_edges)

    @property
    def chain_counts(self) -> Indices:
        return np.diff(self.first_chain)

    @property
    def owner(self) -> Indices:
        """The series that each chain belongs to."""
        return owners(self.first_chain)

    def chain_sums(self) -> Floats:
        return np.add.reduceat(self.values, self.chain_edges[:-1])

    def over_chains(self, values: Floats | Indices) -> Floats:
        """The sum, for each series, of something that each chain has."""
        return np.asarray(np.add.reduceat(values, self.first_chain[:-1]), dtype=np.float64)

    def joined(self, which: Flags) -> "Series":
        """With the chains of these series run together."""
        begins = ~which[self.owner]
        begins[self.first_chain[:-1]] = True
        edges = np.append(self.chain_edges[:-1][begins], self.chain_edges[-1])
        return Series(self.values, edges, np.searchsorted(edges, self.edges))

    def take(self, which: Indices) -> "Series":
        """A copy of some series, which must be in rising order."""
        counts = self.chain_counts[which]
        lengths = self.chain_lengths[spans(self.first_chain[which], counts)]
        wanted = np.zeros(len(self), dtype=np.bool_)
        wanted[which] = True
        return Series(self.values[np.repeat(wanted, self.lengths)], edges_of(lengths), edges_of(counts))
