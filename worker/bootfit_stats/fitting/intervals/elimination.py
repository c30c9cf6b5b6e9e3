"""The curvature of chi-squared in the local unknowns of a fit's blocks, with the shared ones held."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.components import ranks_within
from bootfit_stats.fitting.problem.blocks import Blocks
from bootfit_stats.fitting.solvers.levenberg_marquardt import RANK_CUT


class LocalCurvature:
    """An SVD of each block's scaled columns, which are given by slot: [slot, datum]. The results are sparse matrices.

    `factor` is [unknown, direction] and `span` [direction, datum], as in `Curvature` but for the scaled unknowns;
    `flat` has the directions that the data does not fix. In `scales` the shared unknowns have 1.
    """

    def __init__(self, columns: Floats, blocks: Blocks) -> None:
        local, unknowns, data = blocks.most_local, len(blocks.of_unknown), len(blocks.of_datum)
        is_local = blocks.of_unknown >= 0
        at_slot = np.full((blocks.count, local), -1)
        at_slot[blocks.of_unknown[is_local], blocks.slots[is_local]] = np.flatnonzero(is_local)
        self.scales, self.rank = np.ones(unknowns), 0
        factor, span, flat = _Entries(), _Entries(), _Entries()

        # Blocks of about one height are padded to the same, and go through the SVD together.
        rows = ranks_within(blocks.of_datum)
        heights = 2 ** np.ceil(np.log2(np.maximum(np.bincount(blocks.of_datum), local))).astype(np.intp)
        for height in np.unique(heights).tolist():
            chosen, own = np.flatnonzero(heights == height), np.flatnonzero(heights[blocks.of_datum] == height)
            at_row = np.full((len(chosen), height), -1)
            at_row[np.searchsorted(chosen, blocks.of_datum[own]), rows[own]] = own
            stack = np.where(at_row[:, :, None] < 0, 0.0, columns.T[at_row])
            stack[np.broadcast_to(~np.isfinite(stack).all(axis=1, keepdims=True), stack.shape)] = 0.0
            scales = np.abs(stack).max(axis=1)
            scales[scales == 0] = 1.0
            left, singular, right = np.linalg.svd(stack / scales[:, None], full_matrices=False)
            slots, is_fixed = at_slot[chosen], singular > RANK_CUT * singular[:, :1]
            self.scales[slots[slots >= 0]] = scales[slots >= 0]
            self.rank += int(is_fixed.sum())
            directions = (local * chosen[:, None] + np.arange(local))[:, :, None]
            inverse = np.divide(1.0, singular, out=np.zeros_like(singular), where=is_fixed)
            factor.add(right * inverse[:, :, None], slots[:, None, :], directions)
            flat.add(right * ~is_fixed[:, :, None], slots[:, None, :], directions)
            span.add(left.transpose(0, 2, 1) * is_fixed[:, :, None], directions, at_row[:, None, :])
        size = local * blocks.count
        self.factor, self.flat = factor.matrix(unknowns, size), flat.matrix(unknowns, size)
        self.span = span.matrix(size, data)


class _Entries:
    def __init__(self) -> None:
        self._parts: list[list[Any]] = []

    def add(self, values: Floats, rows: Indices, columns: Indices) -> None:
        """Those with a row or column of -1 are padding."""
        real = (rows >= 0) & (columns >= 0) & (values != 0)
        self._parts.append([np.broadcast_to(part, real.shape)[real] for part in (values, rows, columns)])

    def matrix(self, height: int, width: int) -> csr_array:
        values, rows, columns = map(np.concatenate, zip(*self._parts, strict=True))
        return csr_array((values, (rows, columns)), shape=(height, width))
