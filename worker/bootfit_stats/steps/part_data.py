"""The points of one part of a fit: given ones, averages of raw data, or the quantities of an earlier step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bootfit.schema.formula import Formula
from bootfit.schema.refusal import Refused
from bootfit.schema.specs import DataSeries, PointsSpec
from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.diagnostics.binning import diagnose_measurements
from bootfit_stats.diagnostics.correlations import diagnose_unsampled
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.formulas import RowFormula
from bootfit_stats.estimates.lookups import Scope
from bootfit_stats.ranges import marked
from bootfit_stats.sampling.ensembles import SampledGroups
from bootfit_stats.sampling.groups import Groups
from bootfit_stats.sampling.measurements import Measurements
from bootfit_stats.sampling.rows import KeyColumn, Rows
from bootfit_stats.steps.averaging import averaged
from bootfit_stats.steps.context import Context, Reading


@dataclass(eq=False)
class PartData:
    """The points of one part. `numbers` are their estimates, unless they are given; so are `x_numbers`."""

    series: DataSeries
    rows: Rows
    firsts: Indices  # each point's row, or the first of its rows
    x: dict[str, Floats]
    y: Floats
    sigma: Floats | None = None
    sigma_x: dict[str, Floats] = field(default_factory=dict)
    numbers: Indices | None = None
    x_numbers: dict[str, Indices] = field(default_factory=dict)
    measured: Measurements | None = None

    def within(self, window: Formula) -> Flags:
        kept = self.rows.satisfy(window)
        if self.measured is None:
            return kept[self.firsts]
        groups = self.measured.groups
        shares = np.add.reduceat(kept[groups.members()], groups.edges[:-1], dtype=np.float64) / self.measured.rows
        for split in marked((shares > 0) & (shares < 1)):
            cause = f"a window keeps or cuts whole points, but this splits the one at {groups.place(split)}"
            raise Refused(cause, window.field)
        return np.asarray(shares == 1)


def key_formulas(spec: PointsSpec, part: int) -> dict[str, Formula]:
    """The columns that tell a part's points apart, beside its variables."""
    used = {name.name for option in spec.options() for name in option.models[part].names()}
    columns = {given.per.strip("`") for name, given in spec.parameters.items() if given.per and name in used}
    return spec.group_columns() | {name: formula for name, formula in spec.per_columns().items() if name in columns}


def formulas_of(series: DataSeries, keys: Mapping[str, Formula]) -> list[Formula]:
    return [
        series.y,
        *series.variables.values(),
        *filter(None, [series.sigma]),
        *series.sigma_x.values(),
        *keys.values(),
    ]


def raw_reading(series: DataSeries, keys: Mapping[str, Formula], rows: Rows) -> Reading:
    """One point for each distinct x."""
    x = {name: rows.values(formula) for name, formula in series.variables.items()}
    columns = {name: rows.key(formula) for name, formula in keys.items()}
    groups = Groups.of(rows, columns | {name: KeyColumn(values) for name, values in x.items()})
    return Reading(groups, {name: values for name, values in x.items() if name not in rows.headings.positions})


def raw_readings(spec: PointsSpec, context: Context) -> list[Reading]:
    readings = []
    for part, series in enumerate(spec.series() if spec.is_raw else ()):
        keys = key_formulas(spec, part)
        rows = context.rows(spec, formulas_of(series, keys), series.conditions, series.name)
        readings.append(raw_reading(series, keys, rows))
    return readings


class PartReader:
    def __init__(self, spec: PointsSpec, context: Context) -> None:
        self._spec = spec
        self._context = context
        self._findings = context.findings(spec)

    def parts(self, keys: Sequence[Mapping[str, Formula]]) -> list[PartData]:
        """`keys` has the `key_formulas` of each."""
        spec, context = self._spec, self._context
        if spec.is_raw:
            return [self._raw(one, *found) for one, found in zip(spec.series(), context.sampled(spec), strict=True)]
        read = self._given if context.join(spec) is None else self._of_step
        return [
            read(one, context.rows(spec, formulas_of(one, own), one.conditions, one.name))
            for one, own in zip(spec.series(), keys, strict=True)
        ]

    def _given(self, series: DataSeries, rows: Rows) -> PartData:
        x = {name: rows.values(formula) for name, formula in series.variables.items()}
        sigma = None if series.sigma is None else rows.values(series.sigma)
        if series.sigma is not None and sigma is not None and (wrong := np.flatnonzero(sigma <= 0)).size:
            raise Refused(
                f"an error bar must be positive, but it is {sigma[wrong[0]]:g} in {rows.place(wrong[0])}"
                + (f" and not positive in {len(wrong) - 1:,} more rows" if len(wrong) > 1 else "")
                + "; mend the data, or leave such rows out with `where`"
                + '; for counts, set likelihood = "poisson" in place of `sigma`'
                * bool(series.sigma.operations("sqrt")),
                series.sigma.field,
            )
        y = rows.values(series.y)
        for row in marked(y < 0) if self._spec.likelihood == "poisson" else ():
            raise Refused(f"a count cannot be negative, but it is {y[row]:g} in {rows.place(row)}", series.y.field)
        firsts = np.arange(len(rows))
        return PartData(series, rows, firsts, x, y, sigma, _errors_in_x(series, rows, firsts))

    def _raw(self, series: DataSeries, reading: Reading, sampled: SampledGroups) -> PartData:
        context, groups = self._context, sampled.groups
        measured, numbers = averaged(context, self._spec, reading, sampled, {series.name or "y": series.y})
        errors = measured.jackknives[0].error
        is_constant = (errors == 0) & (self._spec.weights != "smooth" or not errors.any())
        for cause, which in {
            "has a single bin, and an error needs two": np.diff(measured.binned.edges) < 2,
            "is not finite, or not with one bin left out": ~np.isfinite(measured.values + errors),
            'is the same in every bin, so its sigma is zero; set weights = "smooth", or': is_constant,
        }.items():
            for point in marked(which):
                advice = f"{'' if cause.endswith('or') else ';'} leave it out with `where`"
                raise Refused(f"the point at {groups.place(point)} {cause}{advice}", series.y.field)
        diagnose_measurements(measured, self._findings, constant_is_doubtful=False)
        if context.join(self._spec) is None:
            diagnose_unsampled(measured, self._findings)
        x = {name: groups.keys[name].values for name in series.variables}
        sigma_x = _errors_in_x(series, groups.rows, groups.firsts)
        return PartData(series, groups.rows, groups.firsts, x, measured.values, None, sigma_x, numbers, {}, measured)

    def _of_step(self, series: DataSeries, rows: Rows) -> PartData:
        context, join = self._context, self._context.join(self._spec)
        assert join is not None
        keys, scope = join.keys.take(rows.indices), Scope(join, context.judge)
        uncertain = {
            name: formula
            for name, formula in series.variables.items()
            if any(one.name not in keys.columns for one in formula.names())
        }
        found: dict[str | None, Indices] = {None: RowFormula(series.y, scope, keys).numbers}
        found |= {name: RowFormula(formula, scope, keys).numbers for name, formula in uncertain.items()}
        is_usable = np.ones(len(keys), dtype=np.bool_)
        for name, numbers in found.items():
            context.judge.derived(numbers, np.zeros_like(numbers), keys.place, Findings())
            errors = context.judge.errors(numbers).error
            is_usable &= np.isfinite(context.estimates.values(numbers) + errors) & ((errors > 0) | (name is not None))
        if not is_usable.any():
            raise Refused("in no row has this a finite value and an error above zero", series.y.field)
        for row in marked(~is_usable):
            advice = "Such points are left out of the fit. Check that their absence does not bias the result."
            self._findings.add(
                "missing_values", f"the point at {keys.place(row)} has no finite value and error", advice
            )
        rows, found = rows.only(is_usable), {name: numbers[is_usable] for name, numbers in found.items()}
        x = {name: rows.values(formula) for name, formula in series.variables.items()}
        x_numbers = {name: found[name] for name in uncertain if context.judge.errors(found[name]).error.any()}
        firsts, y = np.arange(len(rows)), context.estimates.values(found[None])
        return PartData(series, rows, firsts, x, y, None, _errors_in_x(series, rows, firsts), found[None], x_numbers)


def _errors_in_x(series: DataSeries, rows: Rows, firsts: Indices) -> dict[str, Floats]:
    found = {name: rows.values(formula)[firsts] for name, formula in series.sigma_x.items()}
    for name, errors in found.items():
        for point in marked(errors < 0):
            cause = f"an error cannot be negative, but it is {errors[point]:g} in {rows.place(firsts[point])}"
            raise Refused(cause, series.sigma_x[name].field)
    return found
