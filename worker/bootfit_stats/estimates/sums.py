"""The weights with which sum() and trapezoid() add up the rows of each group."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from bootfit.schema.formula import Formula, Name, Operation
from bootfit_stats.arrays import Flags, Indices
from bootfit_stats.estimates.table import Keys
from bootfit_stats.ranges import edges_of


@dataclass(frozen=True, eq=False)
class RowSets:
    """Rows with these `keys`, each in a `group`. Only the `usable` ones count."""

    keys: Keys
    group: Indices
    usable: Flags

    def weights(self, formula: Formula, total: Operation) -> csr_array:
        """[group, row]"""
        rows, groups = np.flatnonzero(self.usable), int(self.group.max()) + 1
        weights = np.ones(len(rows))
        if total.operator == "trapezoid":
            key = total.operands[1]
            assert isinstance(key, Name)
            x = self.keys.columns[key.name].values
            rows = rows[np.lexsort([x[rows], self.group[rows]])]
            within = np.diff(self.group[rows]) == 0
            gaps = np.where(within, np.diff(x[rows]), 0.0)
            for place in np.flatnonzero(within & (gaps == 0)):
                others = f"the rows at {self.keys.place(rows[place])} and at {self.keys.place(rows[place + 1])}"
                raise formula.refusal(total, f"{others} have the same {key.name}; put their other keys in `group_by`")
            weights = ((np.append(gaps, 0) + np.append(0, gaps)) / 2)[: len(rows)]
            rows, weights = rows[weights > 0], weights[weights > 0]
        order = np.argsort(self.group[rows], kind="stable")
        edges = edges_of(np.bincount(self.group[rows], minlength=groups))
        return csr_array((weights[order], rows[order], edges), shape=(groups, len(self.keys)))
