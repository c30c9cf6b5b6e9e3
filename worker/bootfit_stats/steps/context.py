"""What the steps of one job share: its data, its estimates, the tables made so far, and the minima that were found."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from bootfit.schema.checks import CheckedSpec
from bootfit.schema.formula import Formula
from bootfit.schema.refusal import Refused, listing
from bootfit.schema.specs import CommonSpec, StepsSpec
from bootfit.schema.specs.steps import DATA, DeriveStep, Step, in_step
from bootfit.schema.table import Table
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.diagnostics.duplicates import diagnose_duplicates
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.errors import Judge
from bootfit_stats.estimates.responses import Estimates
from bootfit_stats.estimates.table import EstimateTable, Join
from bootfit_stats.fitting.start_values.best_fit import BestFit
from bootfit_stats.sampling.ensembles import SampledGroups, ensembles_of
from bootfit_stats.sampling.groups import Groups
from bootfit_stats.sampling.rows import Rows
from bootfit_stats.sampling.samples import samples_of
from bootfit_stats.sampling.selection import complete, lacking, repeat_warnings, where
from bootfit_stats.steps.given_noise import GivenNoise
from bootfit_stats.steps.row_samples import RowSamples

# Seconds of preparation, roughly.
FIT_SETUP_SECONDS = 1e-3  # for a fit whose minimum is known
_CELL_COST, _ESTIMATE_COST, _STEP_COST, _REWEIGHTING_COST = 1e-7, 2e-5, 8e-3, 2e-6


class _Placed(Refused):
    """A refusal that names its step already."""


@dataclass(frozen=True, eq=False)
class Reading:
    """Groups of raw rows that a step averages. `known` has, for each row, the step's names that are no columns."""

    groups: Groups
    known: dict[str, Floats] = field(default_factory=dict)


class Context:
    """A job of one kind has itself for its only step. `readings` tells what a step will average."""

    def __init__(
        self,
        checked: CheckedSpec,
        table: Table,
        best_fits: dict[str, BestFit],
        readings: Callable[["Context", CommonSpec], list[Reading]],
        shares_searches: bool,
    ) -> None:
        self.spec = spec = checked.spec
        self.table = table
        self.limits = checked.limits
        self.shares_searches = shares_searches
        self._cells = table.rows * len(checked.columns)
        self.best_fits = best_fits
        self.has_steps = isinstance(spec, StepsSpec)
        self.steps: Sequence[CommonSpec] = spec.whole_steps() if isinstance(spec, StepsSpec) else [spec]
        self.estimates = Estimates(spec.seed)
        self.judge = Judge(self.estimates, sum(1 + (step.kind in ("fit", "select")) for step in self.steps))
        self.tables: dict[str, EstimateTable] = {}
        self.job_findings = Findings()
        self.central_seconds = 0.0  # spent on fits, by their estimated cost
        self._findings = {id(step): Findings(step.name) for step in self.steps if isinstance(step, Step)}
        self._readings = readings
        self._joins: dict[object, Join] = {}
        self._sampled: dict[int, list[tuple[Reading, SampledGroups]]] = {}
        self._row_samples = RowSamples()
        self._given_noise = GivenNoise(self.estimates.sources, self.job_findings if self.has_steps else Findings())
        self._compared: set[object] = set()
        repeat_warnings(table, self.job_findings)
        self._dataset = Rows(table)
        if self.has_steps and (condition := spec.condition()):
            rows = where(self._dataset, [condition])
            self._dataset = complete(rows, rows.positions([condition]), self.job_findings)

    @property
    def setup_seconds(self) -> float:
        """What another process needs to come as far as this one has, apart from the fits."""
        steps = sum(_STEP_COST + _REWEIGHTING_COST * self.table.rows * (one.kind == "reweight") for one in self.steps)
        return _CELL_COST * self._cells + _ESTIMATE_COST * len(self.estimates) + steps * self.has_steps

    def findings(self, step: CommonSpec) -> Findings:
        return self._findings.get(id(step), self.job_findings)

    def number_of(self, step: CommonSpec) -> int:
        return next(number for number, one in enumerate(self.steps) if one is step)

    @contextmanager
    def within(self, step: CommonSpec) -> Iterator[None]:
        """Refusals in here name the step."""
        try:
            yield
        except Refused as refusal:
            if isinstance(refusal, _Placed) or not isinstance(step, Step):
                raise
            placed = in_step(refusal, f"steps[{self.number_of(step)}]", step.name)
            raise _Placed(placed.message + self._earlier_failure(step), placed.field) from None

    def _earlier_failure(self, step: CommonSpec) -> str:
        """A step that is left without its rows is refused, and the reason would be lost with the diagnostics."""
        earlier = self.steps[: self.number_of(step)] if _sources_of(step) != (DATA,) else ()
        found = (one for other in earlier for one in self.findings(other).diagnostics() if one.code == "undefined")
        return next((f"\n  {one.message}" for one in found), "")

    def join(self, step: CommonSpec) -> Join | None:
        """The tables that a step reads; None if it reads the dataset."""
        if (names := _sources_of(step)) == (DATA,):
            return None
        tables, aside = [self.tables[name] for name in names], set()
        if isinstance(step, DeriveStep) and len(tables) > 1:
            held = {one.name: [*(name.partition("[")[0] for name in one.quantities), *one.curves] for one in tables}
            aside = step.only_looked_up({one.name: one.keys.columns for one in tables}, held)
        if (key := (names, frozenset(aside))) not in self._joins:
            self._joins[key] = join = Join(tables, self.estimates, aside)
            is_given = any(one.kind == "points" and isinstance(one, Step) and one.name in names for one in self.steps)
            for place in join.unmatched if is_given else ():
                advice = "Such rows are left out of the join. Check that none is missing by mistake."
                self.findings(step).add("missing_values", f"not all the steps in `from` have a row at {place}", advice)
        return self._joins[key]

    def all_rows(self, step: CommonSpec) -> Rows:
        """What a step reads, as a dataset, before its own `where`."""
        return self._dataset if (join := self.join(step)) is None else join.rows()

    def rows(
        self, step: CommonSpec, formulas: Sequence[Formula], conditions: Sequence[Formula] = (), part: str | None = None
    ) -> Rows:
        """The rows that a step's `where` keeps, that meet any of `conditions`, and that have what the formulas need."""
        own = [condition] if (condition := step.condition()) else []
        rows = where(where(self.all_rows(step), own), conditions)
        if self.join(step) is not None:
            if lacking(rows, positions := rows.positions(formulas)).all():
                names = listing(rows.headings[at].name for at in positions if lacking(rows, [at]).any())
                raise Refused(f"none of the {len(rows):,} rows that it reads has a value for {names}")
            return complete(rows, positions, None)
        samples = step.sample_columns() if any(formula.averages() for formula in formulas) else []
        positions = rows.positions([*formulas, *own, *conditions, *samples])
        rows = complete(rows, positions, self.findings(step), part=part)
        compared = rows.positions(formulas)
        if (key := (len(rows), *compared)) not in self._compared:
            self._compared.add(key)
            diagnose_duplicates(rows, compared, self.findings(step))
        return rows

    def sampled(self, step: CommonSpec) -> list[tuple[Reading, SampledGroups]]:
        """A step's readings. All steps that read one table are sampled together, so that they are correlated."""
        if id(step) not in self._sampled:
            readings = []
            for other in self.steps:
                if _sources_of(other) == _sources_of(step):
                    with self.within(other):
                        readings += [(other, reading) for reading in self._readings(self, other)]
            groups = [reading.groups for _, reading in readings]
            if (join := self.join(step)) is None:
                found = ensembles_of(groups, samples_of(self._dataset, step.sample_columns()), step.bin, "bootstrap")
            else:
                found = self._row_samples.of(groups, join.keys, step, self.findings(step))
            for (other, reading), sampled in zip(readings, found, strict=True):
                self._sampled.setdefault(id(other), []).append((reading, sampled))
        return self._sampled[id(step)]

    def unit_noise(self, rows: Rows, value: Formula | None, error: Formula | None) -> Indices:
        """A Gaussian source for each of these given points, which is the same in every step that reads them."""
        return self._given_noise.of(rows, value, error)


def _sources_of(step: CommonSpec) -> tuple[str, ...]:
    return tuple(step.from_) if isinstance(step, Step) else (DATA,)
