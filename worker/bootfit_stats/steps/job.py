"""A job: its steps run in order, and what remains cut into stages. This is the way in to the statistics."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bootfit.schema.checks import CheckedSpec, check_spec
from bootfit.schema.results import Joint, Result, Steps, StepTable, joint_name
from bootfit.schema.specs import CommonSpec, parse_spec
from bootfit.schema.table import Table
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.estimates.responses import Replicas
from bootfit_stats.fitting.start_values.best_fit import best_fits_in, checkpoint_of
from bootfit_stats.stages import Layout, Output, Restart, Stage, replicas_in
from bootfit_stats.steps.average import AverageStep
from bootfit_stats.steps.context import FIT_SETUP_SECONDS, Context, Reading
from bootfit_stats.steps.derive import DeriveStep
from bootfit_stats.steps.eigen import EigenStep
from bootfit_stats.steps.fit import FitStep
from bootfit_stats.steps.points import PointsStep
from bootfit_stats.steps.quotas import check_table, check_work
from bootfit_stats.steps.report import MOST_JOINT, Report
from bootfit_stats.steps.reweight import ReweightStep
from bootfit_stats.steps.searches import Searches, SearchFirst
from bootfit_stats.steps.select import SelectStep
from bootfit_stats.steps.step import SoleStep, Step

KINDS: dict[str, type[Step[Any]]] = {
    "average": AverageStep,
    "points": PointsStep,
    "derive": DeriveStep,
    "fit": FitStep,
    "select": SelectStep,
    "eigen": EigenStep,
    "reweight": ReweightStep,
}
BOOTSTRAP = "bootstrap"

_VALUES_AT_ONCE = 1 << 20  # of replicas' estimates
_FEWEST_AT_ONCE = 32


class Prepared:
    """A spec applied to a table, as far as every step's central values.

    `checkpoint` has what was found by searching, as JSON; another process is given it and need not search. Overflow
    and NaN are normal in a search or a replica, and are tested for where they matter, so numpy's warnings are off.
    """

    later_seconds = 0.0  # beyond its stages

    @np.errstate(all="ignore")
    def __init__(
        self, checked: CheckedSpec, table: Table, checkpoint: str | None = None, *, shares_searches: bool = False
    ) -> None:
        best_fits = best_fits_in(checkpoint or "{}")
        self._context = context = Context(checked, table, best_fits, _readings, shares_searches)
        self._steps: list[Step[Any]] = []
        for spec in context.steps:
            with context.within(spec):
                self._steps.append(step := KINDS[spec.kind](spec, context))
                if context.has_steps:
                    context.tables[step.name] = step.table
                    check_table(step.table, checked.limits)
        self.checkpoint = self._checkpoint()
        self._bootstrap = getattr(checked.spec, BOOTSTRAP, None)
        self.layout = Layout(self._names()) if context.has_steps else self._sole_step().layout()
        self._resampled = self._resampled_estimates()
        self._owners: dict[str, tuple[Step[Any], str]] = {}
        self.stages: Sequence[Stage] = self._stages()
        self.setup_seconds = context.setup_seconds + FIT_SETUP_SECONDS * len(best_fits)
        if checked.limits:
            check_work(self.stages, context.central_seconds, checked.limits)

    @np.errstate(all="ignore")
    def compute(self, stage: str, first: int, count: int) -> Output:
        if stage == BOOTSTRAP:
            return self._replicas(first, count)
        step, own = self._owners[stage]
        with self._context.within(step.spec):
            return step.compute(own, first, count)

    @np.errstate(all="ignore")
    def finish(self, outputs: Mapping[str, Output]) -> Result | Restart:
        """`outputs` has, for each stage, all of its items in order. Nothing is called after this."""
        context = self._context
        own = [
            {name: outputs[stage] for stage, (owner, name) in self._owners.items() if owner is step}
            for step in self._steps
        ]
        for index, step in enumerate(self._steps):
            if step.must_restart(own[index]):
                later = tuple(f"{one.name}`" for one in self._steps[index + 1 :])
                context.best_fits = {key: one for key, one in context.best_fits.items() if not key.startswith(later)}
                return Restart(self._checkpoint())
        report = Report(context, self._resampled, replicas_in(outputs, BOOTSTRAP))
        result = self._result_of_steps(report, own) if context.has_steps else self._sole_step().result(report, own[0])
        findings = [context.job_findings, *(step.findings for step in self._steps if context.has_steps)]
        return result.model_copy(update={"diagnostics": [one for found in findings for one in found.diagnostics()]})

    def _checkpoint(self) -> str:
        return checkpoint_of(self._context.best_fits)

    def _sole_step(self) -> SoleStep[Any]:
        step = self._steps[0]
        assert isinstance(step, SoleStep)
        return step

    def _names(self) -> list[str]:
        names = []
        for step in self._steps:
            rows, places, _ = step.table.cells
            quantities, keys = list(step.table.quantities), step.table.keys
            names += [
                joint_name(quantities[at], keys.key(row), step.name) for row, at in zip(rows, places, strict=True)
            ]
        return names

    def _resampled_estimates(self) -> Indices:
        if self._context.has_steps:
            return np.concatenate([step.table.cells[2] for step in self._steps])
        return self._sole_step().resampled() if self._bootstrap else np.empty(0, dtype=np.intp)

    def _stages(self) -> list[Stage]:
        stages = []
        for number, step in enumerate(self._steps, 1):
            for stage in step.stages():
                name = f"{stage.name} of step {number}" if self._context.has_steps else stage.name
                self._owners[name] = step, stage.name
                stages.append(replace(stage, name=name))
        if self._bootstrap and len(self._resampled):
            cost = 1e-9 * (self._context.estimates.cost + 2 * len(self._resampled))
            stages.append(Stage(BOOTSTRAP, self._bootstrap.replicas, cost, len(self._resampled)))
        return stages

    def _replicas(self, first: int, count: int) -> Floats:
        estimates = self._context.estimates
        at_once = max(_FEWEST_AT_ONCE, _VALUES_AT_ONCE // (len(estimates) + len(estimates.sources) + estimates.scratch))
        values = np.empty((len(self._resampled), count))
        for start in range(0, count, at_once):
            drawn = Replicas(estimates, first + start, min(at_once, count - start))
            values[:, start : start + at_once] = drawn.of(self._resampled)
        return values

    def _result_of_steps(self, report: Report, outputs: Sequence[Mapping[str, Output]]) -> Steps:
        tables = {}
        for step, own in zip(self._steps, outputs, strict=True):
            with self._context.within(step.spec):
                groups = step.groups(report, own)
            tables[step.name] = StepTable(kind=step.spec.kind, names=list(step.table.quantities), groups=groups)
        return Steps(diagnostics=[], steps=tables, joint=self._joint(report))

    def _joint(self, report: Report) -> Joint | None:
        """Of all the steps or, if their quantities are too many, of the last ones."""
        sizes = np.cumsum([len(step.table.cells[2]) for step in self._steps[::-1]])
        count = (
            sizes[-1]
            if getattr(self._context.spec, "keep_covariance", False)
            else sizes[sizes <= MOST_JOINT].max(initial=0)
        )
        first = len(self._resampled) - count
        return report.joint(self.layout.names[first:], self._resampled[first:])


def _readings(context: Context, step: CommonSpec) -> list[Reading]:
    return KINDS[step.kind].readings(step, context)


def prepare(checked: CheckedSpec, table: Table, checkpoint: str | None) -> Prepared | Searches:
    """For a job that several processes share: the whole of it or, where they take long, a step's searches first."""
    try:
        return Prepared(checked, table, checkpoint, shares_searches=True)
    except SearchFirst as first:
        return first.searches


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
