"""Estimates: values with their first-order response to the sources, and a way to compute their replicas.

A response is a sparse row over the sources, so no array of estimates by samples exists, and estimates that share
no source cost nothing together. All of a job's estimates are numbered in one sequence.
"""

from array import array
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np
from scipy.sparse import csr_array

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.estimates.common_modes import CommonModes, Parted
from bootfit_stats.kernels.products import counted_sums, nonzero_entries, times_sparse
from bootfit_stats.ranges import by_range, edges_of, spans
from bootfit_stats.sampling.measurements import Measurements
from bootfit_stats.sampling.sources import Sources

T = TypeVar("T")

_SMALL_MATRIX = 10**5  # entries


@dataclass(frozen=True, eq=False)
class _Block:
    values: Floats
    response: csr_array | None  # None if it is zero
    replicas: Callable[["Replicas"], Floats]
    cost: Callable[[], float]


class Estimates:
    def __init__(self, seed: int) -> None:
        self.sources = Sources(seed)
        self.common_modes = CommonModes(self.sources)
        self.blocks: list[_Block] = []
        self.firsts = array("q", [0])  # which numpy searches without a copy
        self.scratch = 0  # values that a replica needs beside those of the estimates and the sources

    def __len__(self) -> int:
        return self.firsts[-1]

    def add(
        self,
        values: Floats,
        response: csr_array | None,
        replicas: Callable[["Replicas"], Floats],
        cost: Callable[[], float],
    ) -> Indices:
        """`replicas` gives [estimate, replica], at a `cost` in nanoseconds for each replica."""
        if response is not None:
            response.eliminate_zeros()
        self.blocks.append(_Block(values, response, replicas, cost))
        self.firsts.append(len(self) + len(values))
        return np.arange(*self.firsts[-2:])

    def add_measured(self, measured: Measurements) -> Indices:
        number = len(self.sources.blocks)
        response = self.identity(self.sources.add(measured))
        return self.add(
            measured.values, response, lambda drawn: drawn.of_block(number), lambda: self.sources.cost(number)
        )

    def add_linear(self, values: Floats, response: csr_array) -> Indices:
        """Estimates whose replicas follow from their response alone."""
        return self.add(
            values, response, lambda drawn: values[:, None] + drawn.along(response), lambda: 12.0 * response.nnz
        )

    def add_exact(self, values: Floats) -> Indices:
        return self.add(values, None, lambda drawn: np.repeat(values[:, None], drawn.count, axis=1), lambda: 0.0)

    def add_combination(self, matrix: csr_array, inputs: Indices) -> Indices:
        """Estimates that are matrix @ inputs, in every replica too."""
        values, response = matrix @ self.values(inputs), self.chained(matrix, inputs)
        return self.add(
            values, response, lambda drawn: sparse_product(matrix, drawn.of(inputs)), lambda: 0.2 * matrix.nnz
        )

    def add_noise(self, inputs: Indices, noise: csr_array) -> Indices:
        """These estimates with a further response, which their replicas follow to first order."""
        noise = self.sources.widened(noise)
        response = csr_array(self.response(inputs) + noise)
        return self.add(
            self.values(inputs), response, lambda drawn: drawn.of(inputs) + drawn.along(noise), lambda: 2.0 * noise.nnz
        )

    def add_gaussian(self, values: Floats, errors: Floats, purpose: str) -> Indices:
        """Values with independent errors."""
        return self.add_linear(values, self.identity(self.sources.add_gaussians(len(values), purpose), errors))

    def identity(self, sources: Indices, weights: Floats | None = None) -> csr_array:
        """The response of estimates that each follow one source."""
        weights = np.ones(len(sources)) if weights is None else weights.copy()
        return csr_array((weights, sources, np.arange(len(sources) + 1)), shape=(len(sources), len(self.sources)))

    def noise(self, factor: csr_array, purpose: str) -> csr_array:
        """The response to new Gaussians, by which the covariance grows by factor @ factor.T."""
        return csr_array(factor @ self.identity(self.sources.add_gaussians(factor.shape[1], purpose)))

    def values(self, numbers: Indices) -> Floats:
        found = np.empty(len(numbers))
        for block, places, own in by_range(self.firsts, numbers):
            found[places] = self.blocks[block].values[own]
        return found

    def response(self, numbers: Indices) -> csr_array:
        """[estimate, source]"""
        return self.common_modes.written_out(self._with_modes(numbers))

    def response_in_parts(self, numbers: Indices) -> csr_array | Parted:
        """The same, but with any faint common modes apart."""
        return self.common_modes.where_faint(self._with_modes(numbers))

    def _with_modes(self, numbers: Indices) -> csr_array:
        return csr_array(self._entries(numbers), shape=(len(numbers), len(self.sources)))

    def _entries(self, numbers: Indices) -> tuple[Floats, Indices, Indices]:
        """The response as weights, their sources, and the edges of each estimate's."""
        parts = [
            (response, places, own)
            for block, places, own in by_range(self.firsts, numbers)
            if (response := self.blocks[block].response) is not None
        ]
        lengths = np.zeros(len(numbers), dtype=np.intp)
        for response, places, own in parts:
            lengths[places] = response.indptr[own + 1] - response.indptr[own]
        edges = edges_of(lengths)
        weights, sources = np.empty(edges[-1]), np.empty(edges[-1], dtype=np.intp)
        for response, places, own in parts:
            here, there = (
                spans(edges[places], lengths[places]),
                spans(response.indptr[own].astype(np.intp), lengths[places]),
            )
            weights[here], sources[here] = response.data[there], response.indices[there]
        return weights, sources, edges

    def chained(self, jacobian: Floats | csr_array, inputs: Indices) -> csr_array:
        """The response of quantities that have the derivatives jacobian[quantity, input] by these estimates.

        It is for `add`, since it may have common modes in it.
        """
        weights, sources, edges = entries = self._entries(inputs)
        if isinstance(jacobian, np.ndarray):
            used, columns = np.unique_inverse(sources)
            if len(jacobian) * len(used) <= 2 * jacobian.size + _SMALL_MATRIX:
                found = times_sparse(np.ascontiguousarray(jacobian), weights, columns, edges, len(used))
                return csr_array(nonzero_entries(found, used), shape=(len(found), len(self.sources)))
        return csr_array(csr_array(jacobian) @ csr_array(entries, shape=(len(inputs), len(self.sources))))

    @property
    def cost(self) -> float:
        """Nanoseconds for one replica of everything, roughly."""
        return sum(block.cost() for block in self.blocks)


class Replicas:
    """A range of replicas. Each is one draw of all sources, and is pushed as far through the steps as is asked for."""

    def __init__(self, estimates: Estimates, first: int, count: int) -> None:
        self.first = first
        self.count = count
        self._estimates = estimates
        self._of_sources: dict[int, Floats] = {}
        self._of_estimates: dict[int, Floats] = {}
        self._shared: dict[Hashable, object] = {}

    def of(self, numbers: Indices) -> Floats:
        """[estimate, replica]"""
        found = np.empty((len(numbers), self.count))
        for block, places, own in by_range(self._estimates.firsts, numbers):
            if block not in self._of_estimates:
                self._of_estimates[block] = self._estimates.blocks[block].replicas(self)
            found[places] = self._of_estimates[block][own]
        return found

    def remembered(self, key: Hashable, compute: Callable[[], T]) -> T:
        """For work that several blocks of estimates share."""
        if key not in self._shared:
            self._shared[key] = compute()
        return cast(T, self._shared[key])

    def of_block(self, number: int) -> Floats:
        """Of one block of sources: [source, replica]."""
        if number not in self._of_sources:
            self._of_sources[number] = self._estimates.sources.replicas(number, self.first, self.count)
        return self._of_sources[number]

    def along(self, response: csr_array) -> Floats:
        """How far estimates with this response move, to first order: [estimate, replica]."""
        sources = self._estimates.sources
        used, columns = np.unique_inverse(response.indices.astype(np.intp))
        moves = np.empty((len(used), self.count))
        for number, places, own in sources.split(used):
            block = sources.blocks[number]
            moves[places] = self.of_block(number)[own] - (
                block.values[own, None] if isinstance(block, Measurements) else 0
            )
        return sparse_product(
            csr_array((response.data, columns, response.indptr), (response.shape[0], len(used))), moves
        )


def sparse_product(matrix: csr_array, columns: Floats) -> Floats:
    """A product in which a column's bits do not depend on how many there are."""
    starts, entries = matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp)
    return np.asarray(
        counted_sums(matrix.data[None], starts[:-1], starts[1:], entries, 0, np.ascontiguousarray(columns))[0]
    )
