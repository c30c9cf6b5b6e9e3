"""kind = "select": several models or fit windows, compared and averaged."""

from collections.abc import Mapping, Sequence

import numpy as np

from bootfit.schema.refusal import Refused
from bootfit.schema.results import (
    Best,
    Block,
    CandidateFit,
    Estimate,
    Joint,
    Nesting,
    Observation,
    Selection,
    StepGroup,
)
from bootfit.schema.specs import SelectSpec
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.diagnostics.fit_quality import diagnose_parameters
from bootfit_stats.estimates.table import EstimateTable
from bootfit_stats.fitting.selection.comparison import contains, first_peak, nesting
from bootfit_stats.fitting.smooth.collapse import diagnose_collapse
from bootfit_stats.fitting.start_values.best_fit import POOR_Q, best_fits_in, checkpoint_of
from bootfit_stats.stages import Layout, Output, Stage, texts_in
from bootfit_stats.steps.candidates import Candidate
from bootfit_stats.steps.context import Context
from bootfit_stats.steps.fit_records import diagnose_weights, observed, points_of, smooth_fields
from bootfit_stats.steps.grouped import GroupedStep
from bootfit_stats.steps.model_average import ModelAverage
from bootfit_stats.steps.report import MOST_JOINT, Report
from bootfit_stats.steps.window import Window

_NEGLIGIBLE_WEIGHT = 0.01
_CANDIDATES = "candidates"


class SelectStep(GroupedStep[SelectSpec]):
    """As a job of its own, it leaves the search for each candidate's minimum to a stage."""

    def __init__(self, spec: SelectSpec, context: Context) -> None:
        super().__init__(spec, context)
        self._options = spec.options()
        self._kept = [self.observations.within(option.windows) for option in self._options]
        self._windows: dict[bytes, Window] = {}
        if context.has_steps:
            self.share_searches(lambda group: [one.regression for one in self._candidates(group)])
            self._averages = self._compare()
            by_group = {group: self._quantities(average) for group, average in self._averages.items()}
            self.table = EstimateTable(self.name, self.keys, self.columns(by_group))
            self.judge_table()
        else:
            for index in range(len(self._options)):
                self._window(0, index)

    def _window(self, group: int, index: int) -> Window:
        members = self.observations.groups[group]
        if not len(used := members[self._kept[index][members]]):
            raise Refused(
                "no point meets this condition", next(one for own in self._options[index].windows for one in own).field
            )
        if used.tobytes() not in self._windows:
            self._windows[used.tobytes()] = Window(
                self.spec, self.context, self.observations, used, self.own_findings[group]
            )
        return self._windows[used.tobytes()]

    def _candidate(self, group: int, index: int) -> Candidate:
        key, window = f"{self.checkpoint_key(group)}{index}`", self._window(group, index)
        return Candidate(self._options[index], self.spec, self.context, window, key, self.keys.key(group))

    def _candidates(self, group: int) -> list[Candidate]:
        return [self._candidate(group, index) for index in range(len(self._options))]

    def _compare(self) -> dict[int, ModelAverage]:
        def compare(group: int) -> ModelAverage:
            points = len(self.observations.groups[group])
            return ModelAverage(self.spec, self.context, self._candidates(group), points, self.own_findings[group])

        averages = self.for_each_group(compare)
        named = [
            (
                number,
                f"{name} in '{one.name}'" + (f" at {self.keys.place(group)}" if self.spec.group_columns() else ""),
                name,
            )
            for group, average in averages.items()
            for one in average.candidates
            if not one.regression.is_direct
            for name, number in zip(one.fitted.model.names, one.numbers.tolist(), strict=True)
            if one.regression.is_reported(name)
        ]
        if named:
            numbers, subjects, names = zip(*named, strict=True)
            families = np.unique_inverse([name.partition("[")[0] for name in names]).inverse_indices
            self.context.judge.derived(np.array(numbers), families, subjects.__getitem__, self.findings)
        return averages

    def _fixed(self, average: ModelAverage) -> dict[str, float]:
        first, *others = average.candidates
        return {
            name: value
            for name, value in first.fitted.model.fixed.items()
            if first.regression.is_reported(name) and all(name in one.fitted.model.fixed for one in others)
        }

    def _quantities(self, average: ModelAverage) -> dict[str, int]:
        """A parameter that is not averaged has no value."""
        exact = self._fixed(average) | {name: np.nan for name in average.shared if name not in average.names}
        numbers = np.concatenate(
            [average.estimates(), self.context.estimates.add_exact(np.array(list(exact.values())))]
        )
        return dict(zip([*average.names, *exact], numbers.tolist(), strict=True))

    def stages(self) -> list[Stage]:
        count = len(self.observations)
        cost = 0.03 + 1e-5 * count if self.spec.candidates else 0.002 + 1e-6 * count
        return [] if self.context.has_steps else [Stage(_CANDIDATES, len(self._options), cost)]

    def compute(self, stage: str, first: int, count: int) -> Output:
        keys = [self._candidate(0, index).regression.key for index in range(first, first + count)]
        known = self.context.best_fits
        return [checkpoint_of({name: known[name] for name in known if name.startswith(key)}) for key in keys]

    def layout(self) -> Layout:
        return Layout([])

    def result(self, report: Report, outputs: Mapping[str, Output]) -> Selection:
        for text in texts_in(outputs, _CANDIDATES):
            self.context.best_fits |= best_fits_in(text)
        average = self._compare()[0]
        own = [one.errors() for one in average.candidates]
        times, sizes = (average.of_candidates([getattr(one, name) for one in own]) for name in ("tau_int", "bin"))
        averaged = {
            name: Estimate(value=value, error=error, tau_int=tau_int if size else None, bin=size or None)
            for name, value, error, tau_int, size in zip(
                average.names,
                average.values,
                average.errors(),
                average.weights @ np.nan_to_num(times),
                sizes.max(axis=0).tolist(),
                strict=True,
            )
        }
        averaged |= {name: Estimate(value=value, error=0.0) for name, value in self._fixed(average).items()}
        record = self._record(0, average, averaged, report, self.cut_by_group()[0])
        self.gather_findings()
        if not 1 < len(average.names) <= MOST_JOINT:
            return record
        block = Block(members=list(range(len(average.names))), covariance=average.covariance().tolist())
        return record.model_copy(update={"joint": Joint(names=average.names, blocks=[block])})

    def groups(self, report: Report, outputs: Mapping[str, Output]) -> list[StepGroup]:
        groups, cut = super().groups(report, outputs), self.cut_by_group()
        for group, average in self._averages.items():
            averaged = {name: one for name, one in groups[group].quantities.items() if one.value is not None}
            record = self._record(group, average, averaged, report, cut[group])
            groups[group] = groups[group].model_copy(update={"selection": record})
        self.gather_findings()
        return groups

    def _record(
        self,
        group: int,
        average: ModelAverage,
        averaged: Mapping[str, Estimate],
        report: Report,
        cut: Sequence[Observation],
    ) -> Selection:
        findings, by_size = self.own_findings[group], average.by_size
        records = [self._candidate_record(index, average, report, findings) for index in range(len(average.candidates))]
        likeliest = average.candidates[int(np.argmax(average.weights))]
        if average.scatter is not None:
            findings.add(
                "errors_from_scatter",
                f"the points have no error bars, so all were given the scatter about the largest model, "
                f"{average.scatter:.3g}",
                "The weights rest on that, and there is no Q. Give `sigma` if you have it.",
            )
        elif (q := likeliest.regression.q) is not None and q < POOR_Q:
            findings.add(
                "poor_fit",
                f"even the candidate of most weight, '{likeliest.name}', has Q = {q:.2g}",
                "The average is over models that are all doubtful. Add larger models or narrower windows.",
            )
        peak = first_peak([one.regression.q or 0.0 for one in by_size])
        costs = [one.evidence.cost if one.evidence else None for one in records]
        best = Best(
            q=None if peak is None else by_size[peak].name,
            evidence=_best(average, costs),
            aic=records[int(np.argmin(average.aics))].name,
            log_evidence=_best(average, [None if one is None else -one for one in average.log_evidences]),
        )
        outside = np.setdiff1d(self.observations.groups[group], likeliest.window.used)
        return Selection(
            diagnostics=findings.diagnostics(),
            candidates=records,
            best=best,
            averaged={name: averaged[name] for name in records[0].parameters if name in averaged},
            correlated=likeliest.fitted.points.covariance is not None,
            points=points_of(likeliest.regression),
            cut=[*cut, *observed(self.observations, outside, self._errors_of(outside))] or None,
            curves=likeliest.curves(),
            **smooth_fields(likeliest.regression),
        )

    def _errors_of(self, points: Indices) -> Floats | None:
        if self.observations.are_given:
            return None if self.observations.sigma is None else self.observations.sigma[points]
        return self.context.judge.errors(self.observations.numbers()[points]).error

    def _candidate_record(self, index: int, average: ModelAverage, report: Report, findings: Findings) -> CandidateFit:
        one, own = average.candidates[index], Findings()
        record = CandidateFit(
            name=one.name,
            size=len(one.fitted.values),
            points=len(one.window.used),
            chi2=one.fitted.reported_chi2,
            ndof=one.fitted.ndof,
            q=one.regression.q,
            aic=average.aics[index],
            weight=average.weights[index],
            parameters=one.parameters(report, own),
            evidence=one.evidence(average.scatter),
            nested=_nesting(one, average.by_size),
            log_evidence=average.log_evidences[index],
        )
        if average.weights[index] > _NEGLIGIBLE_WEIGHT or any(
            found.error is None for found in record.parameters.values()
        ):
            diagnose_parameters(one.fitted, own)
            if one.regression.smooth:
                diagnose_collapse(one.regression.smooth, own)
            diagnose_weights(one.regression, own)
            findings.include(own, f"in '{one.name}'")
        if one.has_evidence and (record.evidence is None or record.evidence.cost is None):
            advice = (
                "Either the data does not differ from zero, or mapping the axes to [-1, 1] changes the model, "
                "as it does for any but a full polynomial. Set rescale = false, or go by Q and AIC."
            )
            findings.add("no_evidence", f"'{one.name}' has no evidence", advice)
        return record


def _nesting(candidate: Candidate, by_size: Sequence[Candidate]) -> Nesting | None:
    for smaller in reversed(by_size):
        if smaller.window is candidate.window and contains(candidate.fitted, smaller.fitted):
            return nesting(candidate.fitted, smaller.fitted, smaller.name)
    return None


def _best(average: ModelAverage, costs: Sequence[float | None]) -> str | None:
    """Evidence compares models of the same points, and only if each has one."""
    known = [cost for cost in costs if cost is not None]
    return (
        average.candidates[int(np.argmin(known))].name if average.on_same_points and len(known) == len(costs) else None
    )
