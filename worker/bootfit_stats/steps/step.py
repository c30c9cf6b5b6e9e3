"""What every kind of step offers. Its constructor computes its table: the values, and with them their responses
and the way to their replicas."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Generic, TypeVar

import numpy as np

from bootfit.schema.results import Estimate, Result, StepGroup
from bootfit.schema.specs import CommonSpec
from bootfit_stats.arrays import Indices
from bootfit_stats.diagnostics.findings import subject_of
from bootfit_stats.estimates.table import EstimateTable
from bootfit_stats.stages import Layout, Output, Stage
from bootfit_stats.steps.context import Context, Reading
from bootfit_stats.steps.report import Report

SpecT = TypeVar("SpecT", bound=CommonSpec)


class Step(ABC, Generic[SpecT]):
    table: EstimateTable

    def __init__(self, spec: SpecT, context: Context) -> None:
        self.spec = spec
        self.context = context
        self.name: str = getattr(spec, "name", "")
        self.findings = context.findings(spec)

    @staticmethod
    def readings(spec: SpecT, context: Context) -> list[Reading]:
        """The raw rows that the step will average."""
        return []

    def stages(self) -> list[Stage]:
        """Work of its own that can be shared among workers, beside the job's bootstrap."""
        return []

    def compute(self, stage: str, first: int, count: int) -> Output:
        raise NotImplementedError

    def must_restart(self, outputs: Mapping[str, Output]) -> bool:
        """Whether its stages found a better fit, which is then in the context."""
        return False

    def groups(self, report: Report, outputs: Mapping[str, Output]) -> list[StepGroup]:
        """Its table, for the result."""
        keys, names = self.table.keys, list(self.table.quantities)
        quantities: list[dict[str, Estimate]] = [{} for _ in range(len(keys))]
        rows, places, numbers = self.table.cells
        found = report.estimates(numbers, self.subject, self.findings)
        for row, place, estimate in zip(rows.tolist(), places.tolist(), found, strict=True):
            quantities[row][names[place]] = estimate
        return [StepGroup(key=keys.key(row), quantities=own) for row, own in enumerate(quantities)]

    def subject(self, cell: int) -> str:
        """Names one of `table.cells`."""
        rows, places, _ = self.table.cells
        return subject_of(list(self.table.quantities)[places[cell]], self.table.keys.place(rows[cell]))

    def judge_table(self) -> None:
        """Look for slow modes in what the step computed, and widen the bins for them."""
        _, places, numbers = self.table.cells
        stems = np.unique_inverse(np.array([name.partition("[")[0] for name in self.table.quantities], dtype=np.str_))
        self.context.judge.derived(numbers, stems.inverse_indices[places], self.subject, self.findings)


class SoleStep(Step[SpecT]):
    """A kind of step that can also be a job by itself, with a result of its own kind."""

    @abstractmethod
    def layout(self) -> Layout: ...

    def resampled(self) -> Indices:
        """The estimates that `layout` names."""
        return self.table.cells[2]

    @abstractmethod
    def result(self, report: Report, outputs: Mapping[str, Output]) -> Result: ...
