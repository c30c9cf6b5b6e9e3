"""A problem's structure, as the arrays that the fast solver's kernel reads."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.components import ranks_within
from bootfit_stats.fitting.problem.blocks import Blocks, find_levels
from bootfit_stats.fitting.problem.unknowns import Unknowns
from bootfit_stats.fitting.problem.weights import Weights
from bootfit_stats.kernels.descent import Layout

_PIECE_ENTRIES = 200  # rows times columns that are factorised together: they stay in the fastest cache
_FEWEST_ROWS = 16
_MOST_REMEMBERED = 1000  # data


class Layouts:
    """`linear` is for the linear unknowns alone, and `whole` for all."""

    def __init__(self, unknowns: Unknowns, weights: Weights) -> None:
        self._weights = weights
        matrix_of, start = np.full(len(weights.sigma), -1), 0
        for block in weights.blocks:
            matrix_of[block.indices] = start
            start += len(block.indices) ** 2
        if unknowns.families or weights.blocks or len(weights.sigma) > _MOST_REMEMBERED:
            self.linear, self.whole = _layouts(
                unknowns.linear, unknowns.nonlinear, find_levels(unknowns, weights), matrix_of
            )
        else:
            self.linear, self.whole = _dense_layouts(
                tuple(unknowns.linear.tolist()), unknowns.count, len(weights.sigma)
            )

        places, width = len(self.whole[1]), self.whole[0].shape[1] - 1
        height = max(2 * width, *(int((pieces[:, 1] - pieces[:, 0]).max()) for *_, pieces in (self.linear, self.whole)))
        self.triangle_size = places * width
        # For one fit: the ends of two steps, two triangles, four numbers for each place, and a piece.
        self.scratch_size = 2 * unknowns.count + 2 * self.triangle_size + 4 * places + width * height

    @cached_property
    def unmixing(self) -> Floats:
        """Each correlated block's matrix in turn."""
        return np.concatenate([[], *(block.unmixing.ravel() for block in self._weights.blocks)])


def _layouts(
    linear: Indices, nonlinear: Indices, levels: Sequence[Blocks], matrix_of: Indices
) -> tuple[Layout, Layout]:
    return _layout(linear, levels, matrix_of), _layout(np.concatenate([linear, nonlinear]), levels, matrix_of)


@lru_cache(maxsize=256)
def _dense_layouts(linear: tuple[int, ...], unknowns: int, data: int) -> tuple[Layout, Layout]:
    """Shared among small fits with no structure, since a job may have thousands."""
    own, whole = np.array(linear, dtype=np.intp), Blocks(np.zeros(data, dtype=np.intp), np.zeros(unknowns, np.intp))
    return _layouts(own, np.setdiff1d(np.arange(unknowns), own), [whole], np.full(data, -1))


def _layout(chosen: Indices, levels: Sequence[Blocks], matrix_of: Indices) -> Layout:
    """A block with fewer unknowns than others of its level is padded with empty places."""
    levels = [*(level for level in levels[:-1] if (level.of_unknown[chosen] >= 0).any()), levels[-1]]
    slots, at_places = np.full(len(levels[0].of_unknown), -1), []
    places_by_level: list[tuple[int, Indices]] = []  # the first slot, and places[block, rank]
    slot = place = 0
    for level in levels:
        own = chosen[level.of_unknown[chosen] >= 0]
        ranks = ranks_within(level.of_unknown[own]) if level.count > 1 else np.arange(len(own))
        at_place = np.full((level.count, ranks.max(initial=-1) + 1), -1)
        at_place[level.of_unknown[own], ranks], slots[own] = own, slot + ranks
        at_places.append(at_place.ravel())
        places_by_level.append((slot, place + np.arange(at_place.size).reshape(at_place.shape)))
        slot, place = slot + at_place.shape[1], place + at_place.size

    shapes = []
    for number, (level, (first, places)) in enumerate(zip(levels, places_by_level, strict=True)):
        shape = np.zeros((level.count, slot + 2), dtype=np.intp)
        shape[:, first : first + places.shape[1]], shape[:, -2:] = places, (first, first + places.shape[1])
        for parent, (start, above) in zip(levels[number + 1 :], places_by_level[number + 1 :], strict=True):
            shape[level.of_datum, start : start + above.shape[1]] = above[parent.of_datum]
        shapes.append(shape)
    return np.concatenate(shapes), np.concatenate(at_places), slots, *_pieces(levels[0].of_datum, matrix_of, slot + 1)


def _pieces(block_of: Indices, matrix_of: Indices, width: int) -> tuple[Indices, Indices]:
    """The order of the data, and its pieces. Each is one correlated block, or some independent data of one block."""
    order = np.lexsort((matrix_of, block_of))
    blocks, matrices = block_of[order], matrix_of[order]
    ranks = np.arange(len(order)) - np.searchsorted(blocks, blocks)
    begins = (matrices < 0) & (ranks % max(_FEWEST_ROWS, _PIECE_ENTRIES // width) == 0)
    begins[0] = True
    begins[1:] |= (blocks[1:] != blocks[:-1]) | (matrices[1:] != matrices[:-1])
    firsts = np.flatnonzero(begins)
    return order, np.column_stack([firsts, np.append(firsts[1:], len(order)), blocks[firsts], matrices[firsts]])
