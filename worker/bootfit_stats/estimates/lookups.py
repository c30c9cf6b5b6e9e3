"""What the names in a formula stand for: quantities in this row or another, and curves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bootfit.schema.formula import Call, Formula, Name, Node, OtherRow, Text
from bootfit.schema.refusal import suggestion
from bootfit_stats.arrays import Flags, Indices
from bootfit_stats.estimates.curves import ModelCurve, TabulatedCurve
from bootfit_stats.estimates.errors import Judge
from bootfit_stats.estimates.sums import RowSets
from bootfit_stats.estimates.table import LACKING, EstimateTable, Join, Keys
from bootfit_stats.sampling.rows import KeyColumn


@dataclass(frozen=True, eq=False)
class Scope:
    """What a formula may refer to. `own` has the step's earlier quantities; `summed` the rows that sums run over."""

    join: Join
    judge: Judge
    own: EstimateTable | None = None
    summed: RowSets | None = None

    def quantity(self, formula: Formula, node: Name | OtherRow, keys: Keys) -> Indices:
        """Its estimate for each of the rows with these keys, or LACKING."""
        name = node.name
        given: Sequence[tuple[str, Node]] = ()
        if isinstance(node, OtherRow):
            name, given = (node.name, node.keys) if self._picks_a_row(node) else (node.whole_name, ())
        if (holder := self._holder(name)) is None:
            hint = suggestion(name, self.join.names, "quantities")
            raise formula.refusal(node, f"there is no quantity '{name}'; {hint}")
        return self.join.numbers(*holder, _wanted(formula, holder[0], keys, given))

    def called(self, formula: Formula, call: Call, keys: Keys) -> tuple[EstimateTable, Keys]:
        """The table that has a curve, with a model's parameters for its quantities; and the keys wanted of it."""
        table = next(table for table in self.join.tables if call.name in table.curves)
        curve, given = table.curves[call.name], list(call.keys)
        if isinstance(curve, ModelCurve):
            table = replace(table, quantities=curve.parameters)
            columns = {table.per.get(name.name) for name in curve.model.names()}
            given += [pair for pair in zip(curve.variables, call.operands, strict=True) if pair[0] in columns]
        return table, _wanted(formula, table, keys, given)

    def has_curve(self, formula: Formula, call: Call, keys: Keys) -> Flags:
        table, wanted = self.called(formula, call, keys)
        curve, found = table.curves[call.name], table.keys.find(wanted) != LACKING
        for name in curve.model.names() if isinstance(curve, ModelCurve) else ():
            if table.has(name.name):
                found &= self.join.numbers(table, name.name, wanted) != LACKING
        return np.asarray(found)

    def is_tabulated(self, node: Node) -> bool:
        return isinstance(node, Call) and any(
            isinstance(table.curves.get(node.name), TabulatedCurve) for table in self.join.tables
        )

    def _holder(self, name: str) -> tuple[EstimateTable, str] | None:
        return (self.own, name) if self.own and name in self.own.quantities else self.join.holder(name)

    def _picks_a_row(self, node: OtherRow) -> bool:
        """Else its brackets are part of a name, as in A[2.2]."""
        if self._holder(node.whole_name) or not (holder := self._holder(node.name)):
            return False
        table, name = holder
        return name not in table.per or (
            bool(node.keys) and all(key in (*table.keys.columns, table.per[name]) for key, _ in node.keys)
        )


def _wanted(formula: Formula, table: EstimateTable, keys: Keys, given: Sequence[tuple[str, Node]]) -> Keys:
    """The present rows' keys, with those in square brackets in their place."""
    columns = dict(keys.columns)
    for key, tree in given:
        if isinstance(tree, Text):
            column = KeyColumn(np.zeros(len(keys)), (tree.value,))
        elif isinstance(tree, Name):
            column = keys.columns[tree.name]
        else:
            column = KeyColumn(keys.values(formula, tree))
        columns[key or next(iter([*table.keys.columns, *table.per.values()]))] = column
    return Keys(columns, len(keys))
