"""The kinds of analysis, and the way in to the statistics."""

from collections.abc import Mapping, Sequence

import numpy as np

from bootfit.schema.checks import CheckedSpec, check_spec
from bootfit.schema.results import Result
from bootfit.schema.specs import AverageSpec, FitSpec, parse_spec
from bootfit.schema.table import Table
from bootfit_stats.sampling.rows import select_rows
from bootfit_stats.stages import Analysis, Output, Restart, Stage
from bootfit_stats.steps.average import AverageAnalysis
from bootfit_stats.steps.fit import FitAnalysis
from bootfit_stats.steps.quotas import check_parameters, check_work
from bootfit_stats.steps.select import SelectAnalysis

_CELL_COST, _AVERAGE_COST = 1e-7, 1e-3  # seconds of preparation, roughly


class Prepared:
    """A spec applied to a table, as far as the means or the central fit.

    Overflow and NaN are normal in a search or a replica, and are tested for where they matter, so numpy's
    warnings are off in here.
    """

    @np.errstate(all="ignore")
    def __init__(self, checked: CheckedSpec, table: Table, checkpoint: str | None = None) -> None:
        spec = checked.spec
        rows, self._diagnostics = select_rows(table, spec.where, checked.columns)
        self._analysis: Analysis
        if checked.limits and not isinstance(spec, AverageSpec):
            check_parameters(spec, rows, checked.limits)
        if isinstance(spec, AverageSpec):
            self._analysis = AverageAnalysis(spec, rows)
        elif isinstance(spec, FitSpec):
            self._analysis = FitAnalysis(spec, rows, checkpoint)
        else:
            self._analysis = SelectAnalysis(spec, rows)
        self.checkpoint = self._analysis.checkpoint
        self.layout = self._analysis.layout
        self.stages: Sequence[Stage] = self._analysis.stages()
        self.setup_seconds = _CELL_COST * table.rows * len(checked.columns) + _AVERAGE_COST * self._analysis.averages
        if checked.limits:
            check_work(self.stages, checked.limits)

    @np.errstate(all="ignore")
    def compute(self, stage: str, first: int, count: int) -> Output:
        return self._analysis.compute(stage, first, count)

    @np.errstate(all="ignore")
    def finish(self, outputs: Mapping[str, Output]) -> Result | Restart:
        result = self._analysis.finish(outputs)
        if isinstance(result, Restart):
            return result
        return result.model_copy(update={"diagnostics": [*self._diagnostics, *result.diagnostics]})


def analyse(spec: object, table: Table) -> Result:
    """A whole job in this process: the reference for what any number of workers must give."""
    checked, checkpoint = check_spec(parse_spec(spec), table.headings), None
    while True:
        prepared = Prepared(checked, table, checkpoint)
        result = prepared.finish(
            {stage.name: prepared.compute(stage.name, 0, stage.items) for stage in prepared.stages}
        )
        if not isinstance(result, Restart):
            return result
        checkpoint = result.checkpoint
