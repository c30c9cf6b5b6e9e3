"""Which rows were measured together, and in what order: samples, and the chains that they form."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bootfit.schema.formula import Formula
from bootfit.schema.table import ROW, natural_order, position_of
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.ranges import owners, runs
from bootfit_stats.sampling.rows import Rows
from bootfit_stats.sampling.selection import lacking


@dataclass(frozen=True, eq=False)
class Samples:
    """Samples are numbered along each chain, and chain after chain."""

    of_row: Indices  # for each row of the table
    chain: Indices  # of each sample


def samples_of(rows: Rows, columns: Sequence[Formula]) -> Samples | None:
    """None if each row is a sample of its own, and each file a chain."""
    of_row = np.full(rows.table.rows, -1)
    if not columns:
        if not rows.is_wide:
            return None
        edges = runs(rows.lines())
        of_row[rows.indices] = owners(edges)
        return Samples(of_row, rows.chain[edges[:-1]])
    rows = rows.only(~lacking(rows, rows.positions(columns)))
    keys = [*(rows.key(column).values for column in columns[:-1]), _in_order_of_measurement(rows, columns[-1])]
    order = np.lexsort(keys[::-1])
    edges = runs(*(key[order] for key in keys))
    of_row[rows.indices[order]] = owners(edges)
    firsts = order[edges[:-1]]
    return Samples(of_row, owners(runs(np.zeros(len(firsts)), *(key[firsts] for key in keys[:-1]))))


def _in_order_of_measurement(rows: Rows, column: Formula) -> Floats:
    """Labels that differ only in their numbers go by those, as cfg9 before cfg10; others as they first appear."""
    position = position_of(column.names()[0], column, rows.headings)
    values = rows.column(position)
    labels = () if position == ROW else rows.table.columns[position].labels
    if len({re.sub(r"[0-9]+", "0", label) for label in labels}) != 1:
        return values
    ranks = np.argsort(sorted(range(len(labels)), key=lambda code: natural_order(labels[code])))
    return ranks.astype(np.float64)[values.astype(np.intp)]
