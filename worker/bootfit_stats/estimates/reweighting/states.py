"""Rows with the same action are one state, and share their weight. Rows with nearly the same are one cell.

Values are computed from the states. Errors and replicas are computed from the cells, which are few even where the
action is continuous: a cell is about 1/30 of its run's width, so its rows' weights differ by a per cent or two at
random, and an error changes by about one part in a thousand.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.ranges import owners
from bootfit_stats.sampling.groups import sorted_by
from bootfit_stats.sampling.rows import KeyColumn

_CELLS_IN_A_DECILE = 6  # at least, in the narrowest; a width from deciles is not misled by outliers or two peaks
_ROWS_LOOKED_AT = 1000


@dataclass(frozen=True, eq=False)
class States:
    inputs: Floats  # of the action: [input, state]
    of_row: Indices
    histogram: Floats

    def __len__(self) -> int:
        return len(self.histogram)

    def sums(self, values: Floats) -> Floats:
        """From [observable, row] to [observable, state]."""
        return np.array([np.bincount(self.of_row, one, len(self)) for one in values])


def exact_states(inputs: Floats) -> States:
    of_row, firsts = _distinct(inputs)
    return States(np.ascontiguousarray(inputs[:, firsts]), of_row, np.bincount(of_row).astype(np.float64))


def cells(inputs: Floats, run_edges: Indices, states: States) -> States:
    """The states themselves, unless cells are far fewer."""
    rounded = inputs.copy()
    for column in rounded:
        for first, end in pairwise(run_edges):
            some = np.sort(column[first : end : 1 + (end - first) // _ROWS_LOOKED_AT])
            if gap := np.diff(some[np.arange(1, 10) * len(some) // 10]).min():
                width = 2.0 ** np.floor(np.log2(gap / _CELLS_IN_A_DECILE))  # so that runs share their cells
                column[first:end] = (np.floor(column[first:end] / width) + 0.5) * width
    of_row, firsts = _distinct(rounded)
    if 2 * len(firsts) > len(states):
        return states
    histogram = np.bincount(of_row).astype(np.float64)
    offsets = np.array([np.bincount(of_row, one) for one in inputs - rounded]) / histogram
    return States(rounded[:, firsts] + offsets, of_row, histogram)


def _distinct(inputs: Floats) -> tuple[Indices, Indices]:
    """Which of the distinct columns each is, and the first of each kind."""
    order, edges = sorted_by({str(k): KeyColumn(column) for k, column in enumerate(inputs)}, inputs.shape[1])
    of_row = np.empty(len(order), dtype=np.intp)
    of_row[order] = owners(edges)
    return of_row, order[edges[:-1]]
