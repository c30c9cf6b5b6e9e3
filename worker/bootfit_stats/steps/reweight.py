"""kind = "reweight": a curve for each quantity, from all the runs of a group together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bootfit.schema.formula import Formula, Operation
from bootfit.schema.results import Curve, Prediction, Reweighted, StepGroup
from bootfit.schema.specs.steps import ReweightStep as ReweightSpec
from bootfit.schema.table import position_of
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.diagnostics.binning import diagnose_measurements
from bootfit_stats.diagnostics.failures import flag_undefined
from bootfit_stats.diagnostics.findings import Findings, subject_of
from bootfit_stats.diagnostics.overlap import Overlap, diagnose_action
from bootfit_stats.estimates.curves import Interpolant, TabulatedCurve
from bootfit_stats.estimates.reweighting.averages import Reweighting
from bootfit_stats.estimates.reweighting.formulas import AtPlaces, Quantity
from bootfit_stats.estimates.reweighting.runs import Runs
from bootfit_stats.estimates.table import EstimateTable, Keys
from bootfit_stats.sampling.groups import Groups
from bootfit_stats.sampling.measurements import Measurements
from bootfit_stats.stages import Output
from bootfit_stats.steps.context import Context, Reading
from bootfit_stats.steps.report import Report
from bootfit_stats.steps.step import Step

_PLOTTED = 80  # places
_ACTION = "the action"


class _ReweightedCurve(TabulatedCurve):
    def __init__(self, name: str, quantity: Quantity, step: "ReweightStep") -> None:
        self._name = name
        self.quantity = quantity
        self._step = step

    def sketch(self, row: int, places: Floats) -> Floats:
        return self._step.reweightings[row].sketch(self.quantity, places)

    def estimates(self, row: int, places: Floats) -> Indices:
        return self._step.reweightings[row].estimates(self.quantity, places)

    def combination(self, row: int, places: Floats, weights: Floats) -> tuple[Indices, Floats]:
        context, reweighting = self._step.context, self._step.reweightings[row]
        self._step.count_series(len(reweighting.runs.members))
        measured, moves = reweighting.combination(self.quantity, places, weights)
        context.judge.measurements(measured, Findings())  # what ails a run is said of its plain averages
        return context.estimates.sources.add(measured), moves

    def diagnose(self, row: int, places: Floats, subject: str, findings: Findings) -> None:
        self._step.overlaps[row].diagnose(places, f"{subject} needs {self._name}", findings)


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
        keys, self._group = Keys(sampled.groups.keys, len(sampled.groups)).grouped(list(spec.group_columns()))
        self._places = sampled.groups.keys[self._variable].values
        members = [np.flatnonzero(self._group == group) for group in range(len(keys))]
        actions = AtPlaces(action, action.root, rows, position, is_action=True)
        runs = [Runs(sampled, own, self._places[own], actions) for own in members]
        self.reweightings = [Reweighting(one, context.estimates) for one in runs]
        mean_action = replace(action, root=Operation("mean", (action.root,)))
        self._plain = Measurements.of(sampled, formulas | {_ACTION: mean_action}, reading.known)
        self._judged = self._judge_runs(formulas | {_ACTION: mean_action})
        times = self._judged.autocorrelations[-1].tau_int
        self.overlaps = [Overlap(one, times[own], self._variable) for one, own in zip(runs, members, strict=True)]
        slowest = np.fmax.reduce([one.tau_int for one in self._judged.autocorrelations])
        for one, own in zip(runs, members, strict=True):
            diagnose_action(one, slowest[own], self.findings)
        self._series_values = 0
        self._curves = {
            name: _ReweightedCurve(name, Quantity(formula, rows, position), self) for name, formula in formulas.items()
        }
        self._predicted: Sequence[float] = [float(place) for place in spec.predict.get(self._variable, [])]
        self.table = EstimateTable(self.name, keys, self._predictions(keys), self._curves)
        if self.table.quantities:
            self.judge_table()

    def _judge_runs(self, formulas: Mapping[str, Formula]) -> Measurements:
        """A quantity may mean something only for all runs together, as the chance of a rare event does. One that some
        run alone leaves constant or undefined is not held against the runs."""
        judged = plain = self._plain
        sound = {
            name: formula
            for (name, formula), jackknife in zip(formulas.items(), plain.jackknives, strict=True)
            if name == _ACTION or (jackknife.error > 0).all()
        }
        if len(sound) < len(formulas):
            judged = Measurements.of(plain.sampled, sound, {})
        self.context.judge.measurements(judged, self.findings)
        return judged

    def count_series(self, rows: int) -> None:
        """Each use of a curve keeps a number for each row of its runs."""
        self._series_values += rows
        if limits := self.context.limits:
            finding = f"the curves of '{self.name}' are asked for at so many places that {{}} values must be kept"
            limits.require("max_replica_values", self._series_values, finding)

    def _predictions(self, keys: Keys) -> dict[str, Indices]:
        """As quantities with names such as chi[2.4]."""
        found, groups, estimates = {}, np.arange(len(keys)), self.context.estimates
        for name, curve in self._curves.items():
            for place in self._predicted:
                at = np.full(len(keys), place)
                values = Interpolant(curve, groups, at, at, estimates)
                found[_predicted_name(name, place)] = numbers = values.with_responses(np.ones((1, len(keys))))[0]
                for group, value in enumerate(estimates.values(numbers)):
                    values.diagnose(group, subject_of("`predict`", keys.place(group)), self.findings)
                    if not np.isfinite(value):
                        flag_undefined(subject_of(_predicted_name(name, place), keys.place(group)), None, self.findings)
        return found

    def groups(self, report: Report, outputs: Mapping[str, Output]) -> list[StepGroup]:
        measured, groups = self._plain, super().groups(report, outputs)
        diagnose_measurements(self._judged, self.findings)
        report.errors(self.context.estimates.add_measured(self._judged), self._judged.subject, self.findings)
        figures = list(
            report.figures(measured.values, self.context.judge.errors(self.context.estimates.add_measured(measured)))
        )
        for group, reweighting in enumerate(self.reweightings):
            own, places, reweighted = np.flatnonzero(self._group == group), self._plotted_places(group), {}
            for index, (name, curve) in enumerate(self._curves.items()):
                predicted = [groups[group].quantities[_predicted_name(name, place)] for place in self._predicted]
                values, errors = reweighting.band(curve.quantity, places)
                reweighted[name] = Reweighted(
                    curve=Curve(
                        along=self._variable, at={}, x=places.tolist(), value=values.tolist(), error=errors.tolist()
                    ),
                    runs=[
                        Prediction(**figures[index * len(self._group) + run], x={self._variable: self._places[run]})
                        for run in own
                    ],
                    predictions=[
                        Prediction(**dict(one), x={self._variable: at})
                        for one, at in zip(predicted, self._predicted, strict=True)
                    ],
                )
            sampled = reweighting.runs.sampled
            size = int(measured.bins.sizes[sampled.ensemble].max())
            counts = {"n": int(measured.rows[own].sum()), "dropped": int(sampled.dropped.sum()), "bin": size}
            groups[group] = groups[group].model_copy(update={"reweighted": reweighted} | counts)
        return groups

    def _plotted_places(self, group: int) -> Floats:
        """Over the runs, and a little beyond them where they reach."""
        places = self.reweightings[group].runs.places
        ends = [places[0], places[-1]]
        beyond = (np.ptp(places) / max(1, len(places) - 1) or 0.2 * abs(places[0]) or 1.0) * 2.0 ** -np.arange(1, 14)
        for side, tried in enumerate((ends[0] - beyond, ends[1] + beyond)):
            ends[side] = next(iter(tried[self.overlaps[group].reaches(tried)]), ends[side])
        return np.linspace(ends[0], ends[1], _PLOTTED)


def _predicted_name(name: str, place: float) -> str:
    return f"{name}[{repr(place + 0.0).removesuffix('.0')}]"
