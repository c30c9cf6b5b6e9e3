"""One fit of a fit step: its quantities, its scans and simulated refits, and its record in the result."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from bootfit.schema.notation import describe
from bootfit.schema.results import (
    Block,
    Estimate,
    Fit,
    Joint,
    Key,
    Matrix,
    Observation,
    Prediction,
    RefitCount,
    Refits,
    Resampled,
)
from bootfit.schema.specs import FitSpec
from bootfit.schema.specs.sections import Scans
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.diagnostics.asymmetry import diagnose_limits, flag_curved, is_curved
from bootfit_stats.diagnostics.failures import flag_failed_refits, flag_failed_replicas, flag_undefined
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.diagnostics.fit_quality import diagnose_fit
from bootfit_stats.diagnostics.parabola import probe_parabola
from bootfit_stats.estimates.errors import Errors
from bootfit_stats.estimates.responses import Replicas
from bootfit_stats.fitting.curves import curves
from bootfit_stats.fitting.derived import Derived
from bootfit_stats.fitting.intervals.scans import ScanStages
from bootfit_stats.fitting.predictions import Predictions
from bootfit_stats.fitting.replicas import simulated_refits
from bootfit_stats.fitting.selection.evidence import log_evidence
from bootfit_stats.fitting.smooth.collapse import diagnose_collapse, is_beyond
from bootfit_stats.fitting.smooth.series import is_hidden
from bootfit_stats.fitting.solvers.refits import refit_cost
from bootfit_stats.ranges import marked
from bootfit_stats.sampling.sources import GAUSSIAN_COST
from bootfit_stats.stages import Output, replicas_in
from bootfit_stats.steps.context import Context
from bootfit_stats.steps.fit_records import diagnose_weights, points_of, smooth_fields
from bootfit_stats.steps.regression import Regression
from bootfit_stats.steps.report import MOST_JOINT, Report

_CLOUD = 1000  # replicas
_MOST_IN_MATRICES = 1000  # parameters
_MOST_PROBED = 200  # predictions


class FitGroup:
    """Its quantities are the free parameters and the derived ones, which have `names`, and then the predictions.

    The replicas of those in `stored` are kept. A prediction's follow from the parameters', unless some are hidden.
    """

    def __init__(self, spec: FitSpec, context: Context, regression: Regression, key: Key, number: int) -> None:
        self._spec = spec
        self._context = context
        self._number = number
        self.regression = regression
        self.fitted = fitted = regression.fitted
        self.derived = derived = Derived(spec.derived_formulas(), fitted, key)
        self.predictions = predictions = Predictions(spec, fitted, key)
        self._shown = shown = np.flatnonzero([not is_hidden(name) for name in fitted.model.names])
        self.names = [*(fitted.model.names[index] for index in shown), *derived.names]
        self.stored = [*self.names, *(predictions.names if regression.smooth else ())]
        self.subjects = [
            *self.names,
            *(
                f"{'the model' if part is None else repr(part)} at {describe(place)}"
                for part, place in predictions.places
            ),
        ]
        parameters = regression.parameters
        self.numbers = np.concatenate(
            [
                parameters[shown],
                self._add(
                    derived.values, derived.gradients, lambda drawn: derived.at(drawn.of(parameters)), derived.cost
                ),
                self._add(
                    predictions.values,
                    predictions.gradients,
                    lambda drawn: predictions.all_at(drawn.of(parameters)),
                    self._prediction_cost,
                ),
            ]
        )

    def _add(self, values: Floats, gradients: Floats, replicas: Callable[[Replicas], Floats], cost: float) -> Indices:
        return (
            self.regression.estimates(values, gradients, replicas, lambda: cost)
            if len(values)
            else np.empty(0, np.intp)
        )

    @cached_property
    def scans(self) -> ScanStages:
        spread, asked = self.regression.spread, self._spec.profile or self._spec.contours
        differs = asked and spread is not self.fitted.curvature and not self.fitted.curvature.is_singular
        spec = self._spec
        if spec.profile and not spec.profile.parameters and self.regression.smooth:
            stems = [stem for stem in self.fitted.model.indices_of if not is_hidden(stem)]
            spec = spec.model_copy(update={"profile": Scans(parameters=stems) if stems else None})
        return ScanStages(spec, self.fitted, spread.covariance() if differs else None)

    @property
    def _prediction_cost(self) -> float:
        return (len(self.stored) - len(self.names)) * self.fitted.model.value_by_fit.cost if self.predictions else 0.0

    @property
    def simulation_cost(self) -> float:
        return (
            GAUSSIAN_COST * len(self.fitted.problem.y)
            + refit_cost(self.fitted)
            + self.derived.cost
            + self._prediction_cost
        )

    def simulated(self, first: int, count: int) -> Floats:
        """Refits of data sets drawn about the data, with all of its known correlations: [name, replica]."""
        parameters = simulated_refits(
            self.fitted, self.regression.data_factor, self._spec.seed, self._number, first, count
        )
        if self.stored == self.fitted.model.names:
            return parameters
        predictions = [self.predictions.all_at(parameters)] if len(self.stored) > len(self.names) else []
        return np.vstack([parameters[self._shown], self.derived.at(parameters), *predictions])

    def record(
        self,
        report: Report,
        outputs: Mapping[str, Output],
        cut: Sequence[Observation],
        findings: Findings,
        *,
        is_chance: bool,
    ) -> Fit:
        """`is_chance` says that a low Q is no more than the number of groups leads one to expect."""
        spec, fitted, regression = self._spec, self.fitted, self.regression
        diagnose_fit(
            fitted,
            None if is_chance else regression.q,
            findings,
            ignores_correlations=regression.window.ignores_correlations or spec.weights == "smooth",
        )
        diagnose_weights(regression, findings)
        self._diagnose_smooth(findings)
        found = {
            "bootstrap": report.replicas(self.numbers[: len(self.stored)]),
            "simulate": replicas_in(outputs, "simulate"),
        }
        replicas = {stage: values for stage, values in found.items() if values is not None}
        failed = {
            stage: int(np.isnan(values[: len(self._shown)]).any(axis=0).sum()) for stage, values in replicas.items()
        }
        estimates = self._estimates(report, outputs, replicas, failed, findings)
        for stage in filter(failed.get, failed):
            flag_failed_refits(stage, failed[stage], replicas[stage].shape[1], findings)
        if not replicas:
            self._probe(findings)
        by_name = dict(zip(self.names, estimates, strict=False))
        predictions = [one for one in estimates if isinstance(one, Prediction)]
        contours = self.scans.regions(outputs, findings) if spec.contours else []
        wanted = {name for contour in spec.contours for name in contour.parameters}
        cloud = next(iter(replicas.values()), ()) if wanted else ()
        covariance, correlation = self._matrices(findings)
        return Fit(
            diagnostics=findings.diagnostics(),
            parameters=regression.reported(by_name),
            derived={name: by_name[name] for name in self.derived.names},
            chi2=fitted.reported_chi2,
            ndof=fitted.ndof,
            q=regression.q,
            error_convention="absolute" if fitted.has_error_bars else "asymptotic",
            names=self.names[: len(self._shown)],
            covariance=covariance,
            correlation=correlation,
            points=points_of(regression),
            predictions=predictions,
            curves=curves(
                fitted, regression.spread, [part.series for part in regression.window.observations.parts], predictions
            ),
            contours=contours,
            cloud={name: row[:_CLOUD].tolist() for name, row in zip(self.names, cloud, strict=False) if name in wanted},
            refits=Refits(
                **{
                    stage: RefitCount(replicas=values.shape[1], failed=failed[stage])
                    for stage, values in replicas.items()
                }
            ),
            correlated=fitted.points.covariance is not None,
            cut=list(cut) or None,
            log_evidence=log_evidence(fitted),
            joint=self._joint(),
            **smooth_fields(regression),
        )

    def _matrices(self, findings: Findings) -> tuple[Matrix, Matrix]:
        """The covariance and the correlations. They alone grow faster than the fit does."""
        is_asked = self._spec.keep_covariance or getattr(self._context.spec, "keep_covariance", False)
        if len(self._shown) > _MOST_IN_MATRICES and not is_asked:
            advice = (
                "Quantities in `derived` and later steps still get it in full. To keep it, set keep_covariance = true."
            )
            findings.add(
                "covariance_left_out", f"the covariance of {len(self._shown):,} parameters was left out", advice
            )
            return [], []
        spread, shown = self.regression.spread, (self._shown[:, None], self._shown)
        return spread.covariance()[shown].tolist(), spread.correlation()[shown].tolist()

    def _diagnose_smooth(self, findings: Findings) -> None:
        if (smooth := self.regression.smooth) is None:
            return
        diagnose_collapse(smooth, findings)
        for index in marked(is_beyond(smooth, self.predictions.gradients)):
            findings.add(
                "extrapolated",
                f"{self.subjects[len(self.names) + index]} needs smooth() beyond the range of the points",
                "The data says nothing about the function there, so neither the value nor its error can be trusted.",
            )

    @cached_property
    def _gradients(self) -> Floats:
        """Of what follows the parameters."""
        return np.vstack([self.derived.gradients, self.predictions.gradients])

    def _estimates(
        self,
        report: Report,
        outputs: Mapping[str, Output],
        replicas: Mapping[str, Floats],
        failed: Mapping[str, int],
        findings: Findings,
    ) -> list[Estimate]:
        fitted, count = self.fitted, len(self._shown)
        values = np.concatenate([fitted.values[self._shown], self.derived.values, self.predictions.values])
        if self.regression.is_direct:
            errors = Errors.gaussian(
                np.concatenate([fitted.curvature.errors[self._shown], fitted.curvature.errors_of(self._gradients)])
            )
        else:
            errors = report.errors(self.numbers, self.subjects.__getitem__, findings)
        profiles = self.scans.profiles(outputs, findings) if self._spec.profile else {}
        is_defined = np.isfinite(values + errors.error)
        # What the data does not fix stays at its start in every refit, which must not pass for a small error.
        centres = np.where(is_defined | (not fitted.curvature.is_singular), values, np.nan)
        summaries = {
            stage: self._summaries(report, centres, found, errors.acceleration if stage == "bootstrap" else None)
            for stage, found in replicas.items()
        }
        estimates: list[Estimate] = []
        for index, (subject, fields) in enumerate(zip(self.subjects, report.figures(values, errors), strict=True)):
            for stage, own in summaries.items():
                fields[stage] = own[index]
                if own[index].failed > failed[stage] and is_defined[index]:
                    flag_failed_replicas(subject, stage, own[index].failed, findings)
            if index < len(self.names):
                estimates.append(Estimate(**fields, profile=profiles.get(subject)))
            else:
                part, place = self.predictions.places[index - len(self.names)]
                estimates.append(Prediction(**fields, x=place, part=part))
            if index >= count and not is_defined[index]:
                flag_undefined(subject, self.derived.failures.get(index - count), findings)
            diagnose_limits(subject, estimates[-1], findings)
        return estimates

    def _summaries(
        self, report: Report, values: Floats, replicas: Floats, acceleration: Floats | None
    ) -> list[Resampled]:
        """The replicas of predictions that are not stored are made one at a time."""

        def of(which: slice, own: Floats) -> list[Resampled]:
            return report.summaries(values[which], own, None if acceleration is None else acceleration[which])

        found = of(slice(len(replicas)), replicas)
        for index in range(len(replicas), len(values)):
            predicted = self.predictions.at(replicas[: len(self._shown)], index - len(replicas))
            found += of(slice(index, index + 1), predicted[None])
        return found

    def _probe(self, findings: Findings) -> None:
        """With no refits: does each quantity move alike as the parameters move it by one error each way?"""
        fitted, derived, spread = self.fitted, self.derived, self.regression.spread
        functions: list[tuple[int, Callable[[Floats], Any]]] = [
            (index, lambda parameters, index=index: derived.at(parameters)[index])  # type: ignore[misc]
            for index in range(len(derived.names))
        ]
        if len(fitted.model.nonlinear) and (count := len(self.predictions)):
            probed = np.unique(np.linspace(0, count - 1, min(count, _MOST_PROBED)).astype(int))
            functions += [(len(derived.names) + index, partial(self.predictions.at, index=index)) for index in probed]
        for index, function in functions:
            step = spread.step_for(self._gradients[index])
            below, centre, above = function(fitted.values[:, None] + np.outer(step, [-1, 0, 1]))
            if self._gradients[index] @ step > 1e-9 * abs(centre) and is_curved(below, centre, above):
                flag_curved(self.subjects[len(self._shown) + index], "the parameters", "refits", findings)
        if not self._spec.profile:
            probe_parabola(fitted, findings)

    def _joint(self) -> Joint | None:
        """A job of steps has its own, and the parameters alone have `covariance`."""
        if self._context.has_steps or not len(self._gradients) or len(self.subjects) > MOST_JOINT:
            return None
        factor = self.regression.spread.factor
        factor = np.vstack([factor[self._shown], self._gradients @ factor])
        block = Block(members=list(range(len(factor))), covariance=(factor @ factor.T).tolist())
        return Joint(names=[*self.names, *self.predictions.names], blocks=[block])
