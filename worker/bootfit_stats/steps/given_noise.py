"""The noise of points that come with error bars. Steps that read the same points must see the same noise."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from bootfit.schema.formula import Formula, Name
from bootfit_stats.arrays import Flags, Indices
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.sampling.rows import Rows
from bootfit_stats.sampling.sources import Sources


class GivenNoise:
    """Points are the same if their formulas are, or if these clearly transform one column and its error column:
    U with err, L*U with L*err, and log(U) with err/U."""

    def __init__(self, sources: Sources, findings: Findings) -> None:
        self._sources = sources
        self._findings = findings
        self._known: dict[tuple[int, Hashable, bool], Indices] = {}

    def of(self, rows: Rows, value: Formula | None, error: Formula | None) -> Indices:
        """A unit Gaussian source for each row."""
        key: Hashable = tuple(formula and formula.root for formula in (value, error))
        rises = np.ones(len(rows), dtype=np.bool_)
        column = None
        if value and error:
            own, others = (set(rows.positions([formula])) for formula in (value, error))
            if len(candidates := own - others or own) == 1 and others - own:
                (column,) = candidates
                key, rises = (column, *sorted(others - own)), _rises_with(rows, value, column)
        found = np.empty(len(rows), dtype=np.intp)
        for direction in np.unique(rises).tolist():
            known = self._known.setdefault((id(rows.table), key, direction), np.full(rows.table.rows, -1))
            indices = rows.indices[rises == direction]
            fresh = indices[known[indices] < 0]
            known[fresh] = self._sources.add_gaussians(len(fresh), "points")
            found[rises == direction] = known[indices]
            opposite = self._known.get((id(rows.table), key, not direction))
            if column is not None and opposite is not None and (opposite[indices] >= 0).any():
                self._findings.add(
                    "correlated_points",
                    f"the column {rows.headings[column].name} is read through a rising formula and a falling one",
                    "They are taken to be independent, so the errors of what combines them are wrong. "
                    "Read the column once, in a `points` step, and transform it in `derive` steps.",
                )
        return found


def _rises_with(rows: Rows, formula: Formula, position: int) -> Flags:
    columns = list(rows.table.columns)
    if isinstance(formula.root, Name) or columns[position].labels:
        return np.ones(len(rows), dtype=np.bool_)
    values = columns[position].values
    columns[position] = replace(columns[position], values=values + 1e-6 * np.abs(values) + 1e-100)
    nudged = Rows(replace(rows.table, columns=tuple(columns)), rows.indices, rows.headings)
    before, after = (one.function(formula, formula.root)(slice(None)) for one in (rows, nudged))
    return ~(after < before)
