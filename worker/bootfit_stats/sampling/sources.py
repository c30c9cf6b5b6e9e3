"""The sources of a job's noise, numbered in one sequence: measurements on raw data, and unit Gaussians."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.sparse import csr_array

from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.kernels.draws import gaussians
from bootfit_stats.kernels.hashes import stream
from bootfit_stats.ranges import by_range
from bootfit_stats.sampling.bins import Bins
from bootfit_stats.sampling.bootstrap import Bootstrap
from bootfit_stats.sampling.measurements import Measurements

GAUSSIAN_COST = 3.0  # nanoseconds


class Figure(IntEnum):
    """What is known of a source, or of one ensemble's part in an estimate."""

    ERROR = 0  # from the bins as they are
    SKEWNESS = 1
    BINS = 2
    TAU_INT = 3
    LOST = 4  # the share of the variance that the bins miss
    BIN = 5
    COMPLETE = 6  # 1 if it was measured on all of its ensemble's samples


GAUSSIAN = np.array([1.0, 0.0, np.inf, 0.5, 0.0, 0.0, 1.0])


def bin_figures(bins: Bins, ensembles: Indices, memory: Floats, joined: Flags) -> tuple[Floats, Floats]:
    """LOST and BIN."""
    lost = np.minimum(bins.lost_variance(ensembles, memory, joined), 0.9)
    return lost, bins.sizes[ensembles].astype(np.float64)


@dataclass(frozen=True, eq=False)
class Gaussians:
    """Independent, each with the error 1. `purpose` and `number` name their random stream."""

    count: int
    purpose: str
    number: int

    def __len__(self) -> int:
        return self.count


class Sources:
    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.blocks: list[Measurements | Gaussians] = []
        self.firsts = array("q", [0])  # which numpy searches without a copy
        self.binnings: list[Bins] = []
        self._first_ensemble = [0]
        self._purposes: dict[str, int] = {}
        self._figures: dict[int, tuple[int, Floats]] = {}
        self._bootstraps: dict[int, Bootstrap] = {}

    def __len__(self) -> int:
        return self.firsts[-1]

    @property
    def version(self) -> int:
        """It rises whenever any bins change."""
        return sum(bins.version for bins in self.binnings)

    def add(self, block: Measurements | Gaussians) -> Indices:
        if isinstance(block, Measurements) and block.bins not in self.binnings:
            self.binnings.append(block.bins)
            self._first_ensemble.append(self._first_ensemble[-1] + len(block.bins))
        self.blocks.append(block)
        self.firsts.append(len(self) + len(block))
        return np.arange(*self.firsts[-2:])

    def add_gaussians(self, count: int, purpose: str) -> Indices:
        self._purposes[purpose] = number = self._purposes.get(purpose, -1) + 1
        return self.add(Gaussians(count, purpose, number))

    def widened(self, response: csr_array) -> csr_array:
        """With a column for each source that there is by now."""
        return csr_array((response.data, response.indices, response.indptr), shape=(response.shape[0], len(self)))

    def split(self, sources: Indices) -> Iterator[tuple[int, Indices, Indices]]:
        """For each block that has some of these sources: its number, their places here, and their places in it."""
        yield from by_range(self.firsts, sources)

    def ensembles(self, sources: Indices) -> Indices:
        """Numbered through all tables. Each Gaussian is one of its own, with a negative number."""
        found = -1 - sources
        for number, places, own in self.split(sources):
            if isinstance(block := self.blocks[number], Measurements):
                first = self._first_ensemble[self.binnings.index(block.bins)]
                found[places] = first + block.sampled.ensemble[own % len(block.groups)]
        return found

    def by_binning(self, ensembles: Indices) -> Iterator[tuple[Bins, Indices, Indices]]:
        """As `split`, for ensembles of samples."""
        for number, places, own in by_range(self._first_ensemble, ensembles):
            yield self.binnings[number], places, own

    def figures(self, sources: Indices) -> Floats:
        """[Figure, source]"""
        found = np.repeat(GAUSSIAN[:, None], len(sources), axis=1)
        for number, places, own in self.split(sources):
            if isinstance(block := self.blocks[number], Measurements):
                if self._figures.get(number, (None,))[0] != block.bins.version:
                    self._figures[number] = block.bins.version, _figures_of(block)
                found[:, places] = self._figures[number][1][:, own]
        return found

    def cost(self, number: int) -> float:
        """Nanoseconds for one replica of a block, roughly."""
        block = self.blocks[number]
        return GAUSSIAN_COST * len(block) if isinstance(block, Gaussians) else self._bootstrap(number, block).cost

    def replicas(self, number: int, first: int, count: int) -> Floats:
        """Of one block: [source, replica]."""
        block = self.blocks[number]
        if isinstance(block, Gaussians):
            return gaussians(block.count, stream(self.seed, block.purpose, block.number), first, count)
        return self._bootstrap(number, block).replicas(first, count)

    def _bootstrap(self, number: int, block: Measurements) -> Bootstrap:
        if number not in self._bootstraps:
            self._bootstraps[number] = Bootstrap(block, self.seed)
        return self._bootstraps[number]


def _figures_of(measured: Measurements) -> Floats:
    bins, ensembles = np.diff(measured.binned.edges), measured.sampled.ensemble
    found = np.zeros((len(Figure), len(measured.names), len(measured.groups)))
    found[Figure.BINS], found[Figure.TAU_INT], found[Figure.COMPLETE] = bins, 0.5, measured.is_complete
    found[Figure.BIN] = measured.bins.sizes[ensembles]
    for index, jackknife in enumerate(measured.jackknives):
        found[Figure.ERROR, index], found[Figure.SKEWNESS, index] = jackknife.error, jackknife.skewness
    for index, memory in enumerate(measured.autocorrelations):
        lasting = memory.lasting_memory * measured.spacing
        found[Figure.TAU_INT, index] = memory.tau_int
        found[Figure.LOST : Figure.BIN + 1, index] = bin_figures(measured.bins, ensembles, lasting, memory.joined)
    return found.reshape(len(Figure), -1)
