"""A problem's structure, as the arrays that the fast solver's kernel reads."""

from dataclasses import dataclass

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.fitting.problem.blocks import Blocks
from bootfit_stats.fitting.problem.components import ranks_within
from bootfit_stats.fitting.problem.unknowns import Unknowns
from bootfit_stats.fitting.problem.weights import Weights
from bootfit_stats.kernels.descent import Layout

_PIECE_ENTRIES = 200  # rows times columns that are factorised together: they stay in the fastest cache
_FEWEST_ROWS = 16


@dataclass(frozen=True, eq=False)
class Layouts:
    """`linear` is for the linear unknowns alone. `unmixing` has each correlated block's matrix in turn."""

    linear: Layout
    whole: Layout
    unmixing: Floats

    @property
    def triangle_size(self) -> int:
        return len(self.whole[1]) * self.whole[0][2]

    @property
    def scratch_size(self) -> int:
        """For one fit: the ends of two steps, two triangles, four numbers for each unknown, and a piece."""
        (_, _, width), unknowns, slots, _, _ = self.whole
        height = max(2 * width, *(int((pieces[:, 1] - pieces[:, 0]).max()) for *_, pieces in (self.linear, self.whole)))
        return 2 * len(slots) + 2 * self.triangle_size + 4 * len(unknowns) + width * height


def lay_out(unknowns: Unknowns, weights: Weights, blocks: Blocks) -> Layouts:
    matrices = [block.unmixing.ravel() for block in weights.blocks]
    matrix_of = np.full(len(weights.sigma), -1)
    for block, start in zip(weights.blocks, np.cumsum([0, *map(len, matrices)]), strict=False):
        matrix_of[block.indices] = start
    linear_first = np.concatenate([unknowns.linear, unknowns.nonlinear])
    linear, whole = (_layout(chosen, blocks, matrix_of) for chosen in (unknowns.linear, linear_first))
    return Layouts(linear, whole, np.concatenate([[], *matrices]))


def _layout(chosen: Indices, blocks: Blocks, matrix_of: Indices) -> Layout:
    slots, local = blocks.slots_of(chosen)
    count, of_datum = (blocks.count, blocks.of_datum) if local else (1, np.zeros_like(blocks.of_datum))
    of_chosen = blocks.of_unknown[chosen]
    shared = int(np.count_nonzero(of_chosen < 0))
    at_place = np.full(count * local + shared, -1)
    at_place[np.where(of_chosen < 0, count - 1, of_chosen) * local + slots[chosen]] = chosen

    # A piece is one correlated block, or some independent data of one block.
    order = np.lexsort((matrix_of, of_datum))
    of_row, matrices = of_datum[order], matrix_of[order]
    height = max(_FEWEST_ROWS, _PIECE_ENTRIES // (local + shared + 1))
    begins = (matrices < 0) & (ranks_within(of_row) % height == 0)
    begins[0] = True
    begins[1:] |= (of_row[1:] != of_row[:-1]) | (matrices[1:] != matrices[:-1])
    firsts = np.flatnonzero(begins)
    pieces = np.column_stack([firsts, np.append(firsts[1:], len(order)), of_row[firsts], matrices[firsts]])
    return (count, local, local + shared + 1), at_place, slots, order, pieces
