"""kind = "fit": one model for each group, with scans and simulated refits."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.special import bdtrc

from bootfit.schema.results import Fit, StepGroup
from bootfit.schema.specs import FitSpec
from bootfit_stats.arrays import Indices
from bootfit_stats.estimates.curves import ModelCurve
from bootfit_stats.estimates.table import LACKING, EstimateTable
from bootfit_stats.fitting.smooth.series import is_hidden
from bootfit_stats.fitting.start_values.best_fit import POOR_Q, BestFit
from bootfit_stats.ranges import edges_of
from bootfit_stats.stages import Layout, Output, Stage
from bootfit_stats.steps.context import Context
from bootfit_stats.steps.fit_group import FitGroup
from bootfit_stats.steps.grouped import GroupedStep, ranges_in
from bootfit_stats.steps.regression import Regression
from bootfit_stats.steps.report import Report
from bootfit_stats.steps.window import Window

_SIMULATE = "simulate"


class FitStep(GroupedStep[FitSpec]):
    def __init__(self, spec: FitSpec, context: Context) -> None:
        super().__init__(spec, context)
        (self._option,) = spec.options()
        self.share_searches(lambda group: [self._regression(group)])
        self._fits = self.for_each_group(self._fit)
        if context.has_steps:
            self.table = self._table()
        if not all(fit.regression.is_direct for fit in self._fits.values()):
            self._judge()

    def _regression(self, group: int) -> Regression:
        spec, context = self.spec, self.context
        window = Window(spec, context, self.observations, self.observations.groups[group], self.own_findings[group])
        return Regression(spec, context, window, self._option.models, self.checkpoint_key(group), self.keys.key(group))

    def _fit(self, group: int) -> FitGroup:
        number = (self.context.number_of(self.spec) << 32) + group
        return FitGroup(self.spec, self.context, self._regression(group), self.keys.key(group), number)

    def _table(self) -> EstimateTable:
        by_group = {}
        for group, fit in self._fits.items():
            model, numbers = fit.fitted.model, dict(zip(fit.stored, fit.numbers.tolist(), strict=False))
            numbers |= zip(model.names, fit.regression.parameters.tolist(), strict=True)
            fixed = {name: value for name, value in model.fixed.items() if name not in fit.regression.constants}
            numbers |= zip(
                fixed, self.context.estimates.add_exact(np.array(list(fixed.values()))).tolist(), strict=True
            )
            places = {stem: place for place, stem in enumerate([*model.stems, *fit.derived.names])}
            by_group[group] = dict(
                sorted(numbers.items(), key=lambda one: places.get(one[0].partition("[")[0], len(places)))
            )
        models, parameters = self._option.models, self.columns(by_group)
        quantities = {name: numbers for name, numbers in parameters.items() if not is_hidden(name)}
        if smooth := [one for fit in self._fits.values() if (one := fit.regression.smooth)]:
            # One formula serves all groups: it has the longest series, with zeros where a group's is shorter.
            models = smooth[0].functions.models(np.max([[own.size for own in one.series] for one in smooth], axis=0))
            zero, fitted = self.context.estimates.add_exact(np.zeros(1))[0], list(self._fits)
            for name in parameters.keys() - quantities.keys():
                parameters[name][fitted] = np.where(parameters[name] == LACKING, zero, parameters[name])[fitted]
        curves = {
            series.name or self.name: ModelCurve(model, list(series.variables), parameters)
            for series, model in zip(self.spec.series(), models, strict=True)
        }
        per = {name: given.per.strip("`") for name, given in self.spec.parameters.items() if given.per}
        return EstimateTable(self.name, self.keys, quantities, curves, per)

    def _judge(self) -> None:
        named = [(group, subject) for group, fit in self._fits.items() for subject in fit.subjects]
        stems = np.array([subject.partition("[")[0].partition(" at ")[0] for _, subject in named], dtype=np.str_)

        def subject(index: int) -> str:
            place = self.keys.place(named[index][0])
            return named[index][1] + (f" at {place}" if place else "")

        numbers = np.concatenate([fit.numbers for fit in self._fits.values()])
        self.context.judge.derived(numbers, np.unique_inverse(stems).inverse_indices, subject, self.findings)

    @cached_property
    def _scans(self) -> dict[str, list[Stage]]:
        """Each scan's stage in each group."""
        found: dict[str, list[Stage]] = {}
        for fit in self._fits.values() if self.spec.profile or self.spec.contours else ():
            own = {stage.name: stage for stage in fit.scans.stages()}
            for name in ("profile", "contours"):
                found.setdefault(name, []).append(own.get(name, Stage(name, 0, 0.0)))
        return found

    def stages(self) -> list[Stage]:
        stages = [
            Stage(name, items, sum(stage.seconds for stage in own) / items)
            for name, own in self._scans.items()
            if (items := sum(stage.items for stage in own))
        ]
        if self.spec.simulate:
            fits = self._fits.values()
            cost, series = sum(fit.simulation_cost for fit in fits), sum(len(fit.stored) for fit in fits)
            stages.append(Stage(_SIMULATE, self.spec.simulate.replicas, 1e-9 * cost, series))
        return stages

    def compute(self, stage: str, first: int, count: int) -> Output:
        fits = list(self._fits.values())
        if stage == _SIMULATE:
            found = [fit.simulated(first, count) for fit in fits]
            return found[0] if len(found) == 1 else np.vstack(found)
        sizes = [own.items for own in self._scans[stage]]
        return [
            text for index, *own in ranges_in(sizes, first, count) for text in fits[index].scans.compute(stage, *own)
        ]

    def _outputs_by_group(self, outputs: Mapping[str, Output]) -> list[dict[str, Output]]:
        sizes = {name: [stage.items for stage in own] for name, own in self._scans.items()}
        sizes[_SIMULATE] = [len(fit.stored) for fit in self._fits.values()]
        edges = {name: edges_of(np.array(sizes[name])) for name in outputs}
        return [
            {name: output[edges[name][index] : edges[name][index + 1]] for name, output in outputs.items()}
            for index in range(len(self._fits))
        ]

    def must_restart(self, outputs: Mapping[str, Output]) -> bool:
        found = False
        for fit, own in zip(self._fits.values(), self._outputs_by_group(outputs), strict=True):
            if self._scans and (restart := fit.scans.restart(own)):
                self.context.best_fits[fit.regression.key], found = (
                    BestFit.model_validate_json(restart.checkpoint),
                    True,
                )
        return found

    def _unlucky(self) -> set[int]:
        """The groups whose Q is low, but neither lower nor more often so than chance makes it among so many."""
        qs = {group: q for group, fit in self._fits.items() if (q := fit.regression.q) is not None}
        low = [group for group, q in qs.items() if q < POOR_Q]
        if len(qs) < 2 or not low or bdtrc(len(low) - 1, len(qs), POOR_Q) < POOR_Q:
            return set()
        return {group for group in low if qs[group] > POOR_Q / len(qs)}

    def _records(self, report: Report, outputs: Mapping[str, Output]) -> dict[int, Fit]:
        if judged := [fit.numbers for fit in self._fits.values() if not fit.regression.is_direct]:
            self.context.judge.errors(np.concatenate(judged))  # at once, for each to find
        cut, unlucky = self.cut_by_group(), self._unlucky()
        records = {
            group: fit.record(report, own, cut[group], self.own_findings[group], is_chance=group in unlucky)
            for (group, fit), own in zip(self._fits.items(), self._outputs_by_group(outputs), strict=True)
        }
        self.gather_findings()
        return records

    def groups(self, report: Report, outputs: Mapping[str, Output]) -> list[StepGroup]:
        records = self._records(report, outputs)
        return [
            StepGroup(key=self.keys.key(group), quantities=fit.parameters | fit.derived if fit else {}, fit=fit)
            for group in range(len(self.keys))
            for fit in [records.get(group)]
        ]

    def layout(self) -> Layout:
        return Layout(self._fits[0].stored)

    def resampled(self) -> Indices:
        return self._fits[0].numbers[: len(self._fits[0].stored)]

    def result(self, report: Report, outputs: Mapping[str, Output]) -> Fit:
        return self._records(report, outputs)[0]
