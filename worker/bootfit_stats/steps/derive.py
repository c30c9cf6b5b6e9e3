"""kind = "derive": formulas of a table's quantities, in each row or summed over rows."""

from collections.abc import Mapping

import numpy as np

from bootfit.schema.formula import OtherRow
from bootfit.schema.results import StepGroup
from bootfit.schema.specs.steps import DeriveStep as DeriveSpec
from bootfit_stats.arrays import Indices
from bootfit_stats.diagnostics.asymmetry import flag_curved
from bootfit_stats.diagnostics.failures import flag_undefined
from bootfit_stats.diagnostics.findings import subject_of
from bootfit_stats.diagnostics.linearity import curved_rows
from bootfit_stats.estimates.formulas import RowFormula
from bootfit_stats.estimates.lookups import Scope
from bootfit_stats.estimates.sums import RowSets
from bootfit_stats.estimates.table import LACKING, EstimateTable
from bootfit_stats.ranges import marked
from bootfit_stats.stages import Output
from bootfit_stats.steps.context import Context
from bootfit_stats.steps.report import Report
from bootfit_stats.steps.step import Step

_NOWHERE = "Its formula needs a quantity that has no value, or a row that does not exist."


class DeriveStep(Step[DeriveSpec]):
    def __init__(self, spec: DeriveSpec, context: Context) -> None:
        super().__init__(spec, context)
        join, formulas = context.join(spec), spec.formulas()
        assert join is not None
        kept = context.rows(spec, []).indices
        keys, summed = join.keys.take(kept), None
        if spec.reduces:
            groups, group = keys.grouped(list(spec.group_columns()))
            keys, summed = groups, RowSets(keys, group, np.ones(len(keys), dtype=np.bool_))
        if context.limits:
            context.limits.require("max_table_cells", len(keys) * len(formulas), "the table has {} quantities in all")
        self._kept: Indices = np.arange(len(keys))
        references = (node for formula in formulas.values() for node in formula.references())
        if not summed and any(isinstance(node, OtherRow) and node.name in formulas for node in references):
            keys, self._kept = join.keys, kept  # an earlier quantity may be wanted in a row that `where` cuts
        own = EstimateTable(self.name, keys, {})
        self._formulas: dict[str, RowFormula] = {}
        for name, formula in formulas.items():
            self._formulas[name] = found = RowFormula(formula, Scope(join, context.judge, own, summed), keys)
            own.quantities[name] = found.numbers
            if (found.numbers[self._kept] == LACKING).all():
                self.findings.add("undefined", f"{name} exists in no row", _NOWHERE)
            self._diagnose(name, found, self._kept)
            for term in found.terms:
                self._diagnose(f"a term of {name}", term, np.arange(len(kept)))
        quantities = {name: numbers[self._kept] for name, numbers in own.quantities.items()}
        self.table = EstimateTable(self.name, keys.take(self._kept), quantities)
        self.judge_table()

    def groups(self, report: Report, outputs: Mapping[str, Output]) -> list[StepGroup]:
        groups, place = super().groups(report, outputs), self.table.keys.place
        for name, formula in self._formulas.items():
            estimates = [group.quantities.get(name) for group in groups]
            for row, one in enumerate(estimates):
                if one and one.value is not None and one.error is None:
                    flag_undefined(subject_of(name, place(row)), None, self.findings)
            if not report.has_bootstrap:
                errors = np.array([(one and one.error) or 0.0 for one in estimates])
                for row in marked(curved_rows(formula, self._kept, errors, self.context.estimates)):
                    flag_curved(subject_of(name, place(row)), "its inputs", "[bootstrap]", self.findings)
        return groups

    def _diagnose(self, name: str, formula: RowFormula, rows: Indices) -> None:
        for row in rows[(formula.numbers[rows] != LACKING) & ~formula.is_defined[rows]]:
            flag_undefined(subject_of(name, formula.keys.place(row)), formula.failures.get(row), self.findings)
        self._diagnose_calls(name, formula, rows[formula.is_defined[rows]])

    def _diagnose_calls(self, name: str, formula: RowFormula, rows: Indices) -> None:
        for row in rows if formula.calls.interpolants else ():
            formula.calls.diagnose(row, subject_of(name, formula.keys.place(row)), self.findings)
        for place in formula.places.values():
            self._diagnose_calls(name, place, rows)
