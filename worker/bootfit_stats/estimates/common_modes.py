"""Noise that very many estimates share, as the members of a `per` parameter share that of the other parameters.

Written out, each of their responses would have every source in it, and the work would grow with the square of their
number. So a common mode stands in a response like one source, and its own response is kept here.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.ranges import owners
from bootfit_stats.sampling.sources import Figure, Sources


@dataclass(frozen=True, eq=False)
class Parted:
    """A response as own + weights @ modes."""

    own: csr_array
    weights: csr_array
    modes: csr_array

    def whole(self, rows: Flags | None = None) -> csr_array:
        """With the modes written out, in all rows or in these."""
        weights = self.weights if rows is None else diags_array(rows.astype(np.float64)) @ self.weights
        return csr_array(self.own + weights @ self.modes)


class CommonModes:
    """Each has a variance of about 1, and takes the number of a Gaussian source that is never drawn."""

    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._numbers: Indices = np.empty(0, dtype=np.intp)
        self._responses = csr_array((0, 0))

    def add(self, responses: csr_array) -> Indices:
        """Gives their numbers among the sources."""
        responses = self.written_out(responses)
        numbers = self._sources.add_gaussians(responses.shape[0], "common modes")
        self._numbers = np.concatenate([self._numbers, numbers])
        self._responses = csr_array(vstack([self._sources.widened(one) for one in (self._responses, responses)]))
        return numbers

    def written_out(self, response: csr_array) -> csr_array:
        return response if (parted := self._parted(response)) is None else parted.whole()

    def where_faint(self, response: csr_array) -> csr_array | Parted:
        """The modes stay apart only in the rows in which they are the lesser part."""
        if (parted := self._parted(response)) is None:
            return response
        sizes = self._sources.figures(parted.own.indices.astype(np.intp))[Figure.ERROR]
        is_faint = _row_norms(parted.weights) < _row_norms(parted.own, sizes)
        weights = csr_array(diags_array(is_faint.astype(np.float64)) @ parted.weights)
        return Parted(parted.whole(~is_faint), weights, parted.modes)

    def _parted(self, response: csr_array) -> Parted | None:
        if not len(self._numbers) or not (is_mode := np.isin(response.indices, self._numbers)).any():
            return None
        response, used = self._sources.widened(response), np.unique(response.indices[is_mode])
        own = response.copy()
        own.data[is_mode] = 0.0
        own.eliminate_zeros()
        return Parted(own, response[:, used], self._sources.widened(self._responses)[self._numbers.searchsorted(used)])


def _row_norms(matrix: csr_array, factors: Floats | float = 1.0) -> Floats:
    norms = np.zeros(matrix.shape[0])
    np.hypot.at(norms, owners(matrix.indptr.astype(np.intp)), matrix.data * factors)
    return norms
