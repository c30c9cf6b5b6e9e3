"""kind = "reweight": a curve for each quantity, from all the runs of a group together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bootfit.schema.formula import Operation
from bootfit.schema.results import Curve, Prediction, Reweighted, StepGroup
from bootfit.schema.specs.steps import ReweightStep as ReweightSpec
from bootfit.schema.table import position_of
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.diagnostics.binning import diagnose_measurements
from bootfit_stats.diagnostics.findings import Findings, subject_of
from bootfit_stats.estimates.curves import TabulatedCurve
from bootfit_stats.estimates.errors import Judge
from bootfit_stats.estimates.table import EstimateTable, Keys
from bootfit_stats.sampling.groups import Groups
from bootfit_stats.stages import Output
from bootfit_stats.steps.averaging import averaged
from bootfit_stats.steps.context import Context, Reading
from bootfit_stats.steps.report import Report
from bootfit_stats.steps.reweighted import AtPlaces, Quantity, Runs
from bootfit_stats.steps.step import Step

_PLOTTED = 80  # places
_FEWEST_ROWS = 25
_ACTION = "the action"


@dataclass(frozen=True, eq=False)
class _ReweightedCurve(TabulatedCurve):
    """`needed` is, for each group, the effective number of rows below which a place is too far from the runs."""

    name: str
    variable: str
    quantity: Quantity
    runs: Sequence[Runs]
    needed: Floats
    judge: Judge

    def values(self, row: int, places: Floats) -> Floats:
        return self.runs[row].values(self.quantity, places)

    def estimates(self, row: int, places: Floats) -> Indices:
        numbers, measured = self.runs[row].estimates(self.quantity, places)
        if len(places) == 1:  # what is made of several is judged on its own series
            self.judge.measurements(measured, Findings())
        return numbers

    def diagnose(self, row: int, places: Floats, subject: str, findings: Findings) -> None:
        counts = np.nan_to_num(self.runs[row].effective_rows(places))
        if counts.min() < self.needed[row]:
            findings.add(
                "poor_overlap",
                f"{subject} needs {self.name} at {self.variable} = {places[np.argmin(counts)]:.5g}, "
                f"where only about {max(1, counts.min()):.0f} rows carry the weight",
                "That is too far from the runs: the value is biased towards them, and its error is too small. "
                "Add a run nearby.",
            )


class ReweightStep(Step[ReweightSpec]):
    @staticmethod
    def readings(spec: ReweightSpec, context: Context) -> list[Reading]:
        x = spec.x_formula()
        keys = spec.group_columns() | {x.names()[0].name: x}
        rows = context.rows(spec, [*spec.formulas().values(), spec.action_formula(), *keys.values()])
        return [Reading(Groups.of(rows, {name: rows.key(formula) for name, formula in keys.items()}))]

    def __init__(self, spec: ReweightSpec, context: Context) -> None:
        super().__init__(spec, context)
        ((reading, sampled),) = context.sampled(spec)
        formulas, action, x, rows = spec.formulas(), spec.action_formula(), spec.x_formula(), sampled.groups.rows
        self._variable, position = x.names()[0].name, position_of(x.names()[0], x, rows.headings)
        mean_action = replace(action, root=Operation("mean", (action.root,)))
        self._measured, numbers = averaged(context, spec, reading, sampled, formulas | {_ACTION: mean_action})
        self._own = numbers.reshape(len(formulas) + 1, -1)
        keys, self._group = Keys(sampled.groups.keys, len(sampled.groups)).grouped(list(spec.group_columns()))
        self._places = sampled.groups.keys[self._variable].values
        members = [np.flatnonzero(self._group == group) for group in range(len(keys))]
        at_places = AtPlaces(action, action.root, rows, position)
        self._runs = [Runs(Runs.of(sampled, own), self._places[own], at_places, context.estimates) for own in members]
        # The far tail of N rows is sampled well enough while about sqrt(N) independent ones carry the weight.
        sizes, times = self._measured.rows, 2 * np.maximum(0.5, self._measured.autocorrelations[-1].tau_int)
        needed = np.array(
            [
                min(max(_FEWEST_ROWS, math.sqrt(np.median(sizes[own] * times[own]))), sizes[own].min() / 4)
                for own in members
            ]
        )
        self._curves = {
            name: _ReweightedCurve(
                name, self._variable, Quantity(formula, rows, position), self._runs, needed, context.judge
            )
            for name, formula in formulas.items()
        }
        self._predicted = np.array(spec.predict.get(self._variable, []), dtype=np.float64)
        self.table = EstimateTable(self.name, keys, self._predictions(keys), self._curves)
        if self.table.quantities:
            self.judge_table()

    def _predictions(self, keys: Keys) -> dict[str, Indices]:
        """As quantities with names such as chi[2.4]."""
        found = {}
        for name, curve in self._curves.items() if len(self._predicted) else ():
            numbers = np.array([curve.estimates(group, self._predicted) for group in range(len(keys))])
            for place, own in zip(self._predicted, numbers.T, strict=True):
                found[_predicted_name(name, place)] = own
                for group in range(len(keys)):
                    curve.diagnose(group, np.array([place]), subject_of("`predict`", keys.place(group)), self.findings)
        return found

    def groups(self, report: Report, outputs: Mapping[str, Output]) -> list[StepGroup]:
        measured, groups = self._measured, super().groups(report, outputs)
        diagnose_measurements(measured, self.findings)
        numbers = self._own.ravel()
        figures = report.figures(measured.values, report.errors(numbers, measured.subject, self.findings))
        for group, runs in enumerate(self._runs):
            own, reweighted = np.flatnonzero(self._group == group), {}
            for index, (name, curve) in enumerate(self._curves.items()):
                predicted = [groups[group].quantities[_predicted_name(name, place)] for place in self._predicted]
                reweighted[name] = Reweighted(
                    curve=self._plotted(curve, group),
                    runs=[
                        Prediction(**figures[index * len(self._group) + run], x={self._variable: self._places[run]})
                        for run in own
                    ],
                    predictions=[
                        Prediction(**dict(one), x={self._variable: at})
                        for one, at in zip(predicted, self._predicted, strict=True)
                    ],
                )
            size = int(measured.bins.sizes[runs.sampled.ensemble].max())
            counts = {"n": int(measured.rows[own].sum()), "dropped": int(runs.sampled.dropped.sum()), "bin": size}
            groups[group] = groups[group].model_copy(update={"reweighted": reweighted} | counts)
        return groups

    def _plotted(self, curve: _ReweightedCurve, group: int) -> Curve:
        """Over the runs, and a little beyond them where they reach."""
        runs = self._runs[group]
        low, high = runs.places[0], runs.places[-1]
        beyond = ((high - low) / max(1, len(runs.places) - 1) or 0.2 * abs(high) or 1.0) * 2.0 ** -np.arange(1, 14)
        for side, sign in ((low, -1), (high, 1)):
            reached = side + sign * beyond[runs.effective_rows(side + sign * beyond) >= curve.needed[group]]
            low, high = min([low, *reached[:1]]), max([high, *reached[:1]])
        places = np.linspace(low, high, _PLOTTED)
        values, errors = runs.values(curve.quantity, places), runs.errors(curve.quantity, places)
        return Curve(along=self._variable, at={}, x=places.tolist(), value=values.tolist(), error=errors.tolist())


def _predicted_name(name: str, place: float) -> str:
    return f"{name}[{repr(float(place) + 0.0).removesuffix('.0')}]"
