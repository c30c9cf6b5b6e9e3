"""The errors of the data, with their correlations where the fit uses them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.sparse import csr_array

from bootfit.schema.refusal import Refused
from bootfit_stats.arrays import EPSILON, Floats, Indices
from bootfit_stats.components import components, members_of
from bootfit_stats.kernels.products import product


class CovarianceBlock(NamedTuple):
    """The covariance of some data, such as one ensemble's, that are independent of all others."""

    indices: Indices
    matrix: Floats

    def where(self, chosen: Indices) -> "CovarianceBlock":
        return CovarianceBlock(self.indices[chosen], self.matrix[np.ix_(chosen, chosen)])

    def parts(self) -> list["CovarianceBlock"]:
        """Those that are independent of each other, each with its data in rising order."""
        block = self.where(np.argsort(self.indices))
        if block.matrix[:1].all():
            return [block] if len(block.indices) else []
        return [block.where(part) for part in members_of(components(len(block.indices), *np.nonzero(block.matrix)))]


@dataclass(frozen=True, eq=False)
class Correlated:
    """Data in rising order, and the Cholesky factor of their correlation matrix.

    The correlations are factorised, not the covariance, whose entries may span many decades.
    """

    indices: Indices
    mixing: Floats

    @cached_property
    def unmixing(self) -> Floats:
        return np.ascontiguousarray(dtrtri(self.mixing, lower=1)[0])


@dataclass(frozen=True, eq=False)
class Weights:
    """Data in none of the blocks are independent."""

    sigma: Floats
    blocks: tuple[Correlated, ...] = ()

    @staticmethod
    def independent(sigma: Floats) -> "Weights":
        return Weights(sigma)

    @staticmethod
    def from_blocks(sigma: Floats, given: Sequence[CovarianceBlock], svd_cut: float | None, field: str) -> "Weights":
        """`sigma` holds for the data in no block. The cut is a share of the largest eigenvalue of any block."""
        sigma, parts = sigma.copy(), []
        for block in given:
            variances = np.diag(block.matrix)
            if (variances <= 0).any():
                row = block.indices[np.argmax(variances <= 0)]
                raise Refused(f"the covariance is not positive in row {row} (from 0)", field)
            sigma[block.indices] = own = np.sqrt(variances)
            correlation = block.matrix / own / own[:, None]
            if (skew := np.abs(correlation - correlation.T)).max() > 1e-6:
                row, column = block.indices[list(np.unravel_index(skew.argmax(), skew.shape))]
                raise Refused(f"the covariance is not symmetric: see row {row}, column {column} (from 0)", field)
            parts.append((block.indices, *np.linalg.eigh((correlation + correlation.T) / 2)))
        largest = max((eigenvalues[-1] for _, eigenvalues, _ in parts), default=1.0)
        blocks = []
        for indices, eigenvalues, vectors in parts:
            ratio = eigenvalues[0] / largest
            floored = np.maximum(eigenvalues, (svd_cut or 0.0) * largest)
            # The cut mends noise and rounding. A matrix that is negative beyond it is no covariance at all.
            if ratio < -max(svd_cut or 0.0, 1e-6) or floored[0] <= 10 * len(indices) * EPSILON * floored[-1]:
                advice = "check its entries" if ratio < -1e-3 else "use fewer points, or raise `svd_cut`"
                raise Refused(
                    "the covariance is not positive definite: the smallest eigenvalue of the correlation matrix "
                    f"is {ratio:.2g} of the largest; {advice}",
                    field,
                )
            if len(indices) > 1 or floored[0] > eigenvalues[0]:
                blocks.append(Correlated(indices, np.linalg.cholesky((vectors * floored) @ vectors.T)))
        return Weights(sigma, tuple(blocks))

    @cached_property
    def mixing(self) -> Floats:
        """The blocks' factors as one matrix, which covers the data up to the last that is in a block."""
        mixing = np.eye(max((block.indices[-1] + 1 for block in self.blocks), default=0))
        for block in self.blocks:
            mixing[np.ix_(block.indices, block.indices)] = block.mixing
        return mixing

    def extended(self, sigma: Floats) -> "Weights":
        """With further data, independent of all others."""
        return replace(self, sigma=np.concatenate([self.sigma, sigma]))

    def whiten(self, values: Floats) -> Floats:
        """Map the last axis to units in which the data are independent, with unit errors."""
        white = values / self.sigma
        for block in self.blocks:
            white[..., block.indices] = white[..., block.indices] @ block.unmixing.T
        return white

    def whitening(self) -> csr_array:
        """The same as a matrix: [white datum, datum]."""
        lone = np.ones(len(self.sigma), dtype=np.bool_)
        parts = []
        for block in self.blocks:
            lone[block.indices] = False
            parts.append((block.unmixing.ravel(), *block.indices[np.indices(block.unmixing.shape).reshape(2, -1)]))
        parts.append((np.ones(lone.sum()), np.flatnonzero(lone), np.flatnonzero(lone)))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return csr_array((values / self.sigma[columns], (rows, columns)), shape=(len(lone), len(lone)))

    def by_datum(self, by_white: Floats) -> Floats:
        """From derivatives by the whitened data, along the last axis, to those by the data. Changes its argument."""
        for block in self.blocks:
            by_white[..., block.indices] = by_white[..., block.indices] @ block.unmixing
        by_white /= self.sigma
        return by_white

    def squares(self, residuals: Floats) -> Floats:
        """The chi-squared of each column of residuals[datum, replica]."""
        white = residuals / self.sigma[:, None]
        for block in self.blocks:
            white[block.indices] = product(block.unmixing, white[block.indices])
        white *= white
        return np.asarray(product(np.ones((1, len(white))), white)[0])

    def noise(self, gaussians: Floats) -> Floats:
        """Give unit Gaussians, [datum, replica], these errors and correlations. Changes its argument."""
        for block in self.blocks:
            gaussians[block.indices] = product(block.mixing, gaussians[block.indices])
        gaussians *= self.sigma[:, None]
        return gaussians
