"""kind = "fit": one model, with refits and scans."""

from collections.abc import Mapping

import numpy as np

from bootfit.schema.notation import describe
from bootfit.schema.results import Estimate, Fit, Point, Prediction
from bootfit.schema.specs import FitSpec
from bootfit_stats.diagnostics.asymmetry import diagnose_limits
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.diagnostics.fit_quality import diagnose_fit
from bootfit_stats.diagnostics.parabola import probe_derived, probe_parabola
from bootfit_stats.fitting.curves import curves
from bootfit_stats.fitting.derived import Derived
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.given_points import given_points
from bootfit_stats.fitting.intervals.scans import ScanStages
from bootfit_stats.fitting.predictions import prediction_places
from bootfit_stats.fitting.raw_points import RawPoints
from bootfit_stats.fitting.start_values.best_fit import BestFit
from bootfit_stats.sampling.rows import Rows
from bootfit_stats.stages import Layout, Output, Restart, Stage
from bootfit_stats.steps.fit_refits import STAGES, RefitStages

_CLOUD = 1000  # replicas


class FitAnalysis:
    def __init__(self, spec: FitSpec, rows: Rows, checkpoint: str | None) -> None:
        self._spec = spec
        self._findings = Findings()
        self._raw = raw = RawPoints(spec, rows, self._findings) if spec.is_raw else None
        points = raw.points if raw else given_points(spec, rows)
        self._ignores_correlations = raw is not None and raw.diagnose(np.arange(len(points)), self._findings)
        known = None if checkpoint is None else BestFit.model_validate_json(checkpoint)
        self._fitted = fitted = Fitted(spec.model_formula(), spec, points, known)
        self._derived = Derived(spec.derived_formulas(), fitted.model)
        self._refits = RefitStages(spec, fitted, self._derived, raw)
        self._scans = ScanStages(spec, fitted)
        self._places = prediction_places(spec, fitted)
        self.averages = len(points) if raw else 0
        self.checkpoint = fitted.best_fit.model_dump_json()
        self.layout = Layout([*fitted.model.names, *self._derived.names])

    def stages(self) -> list[Stage]:
        return [*self._scans.stages(), *self._refits.stages()]

    def compute(self, stage: str, first: int, count: int) -> Output:
        if stage in STAGES:
            return self._refits.compute(stage, first, count)
        return self._scans.compute(stage, first, count)

    def finish(self, outputs: Mapping[str, Output]) -> Fit | Restart:
        if restart := self._scans.restart(outputs):
            return restart
        fitted, findings = self._fitted, self._findings.copy()
        diagnose_fit(fitted, findings, weights_are_right=not self._ignores_correlations)
        estimates = self._estimates(outputs, findings)
        for name, estimate in estimates.items():
            diagnose_limits(name, estimate, findings)
        if not (self._spec.bootstrap or self._spec.simulate):
            probe_derived(fitted, self._derived, findings)
            if not self._spec.profile:
                probe_parabola(fitted, findings)
        refits = self._refits.counts(outputs, findings)
        predictions = self._predictions(outputs, findings)
        contours = self._scans.regions(outputs, findings)
        return Fit(
            diagnostics=[*fitted.best_fit.diagnostics, *findings.diagnostics()],
            parameters=fitted.in_order(estimates),
            derived={name: estimates[name] for name in self._derived.names},
            chi2=fitted.reported_chi2,
            ndof=fitted.ndof,
            q=fitted.q,
            error_convention="absolute" if fitted.has_error_bars else "asymptotic",
            names=fitted.model.names,
            covariance=fitted.curvature.covariance().tolist(),
            correlation=fitted.curvature.correlation().tolist(),
            points=self._points(),
            predictions=predictions,
            curves=curves(fitted, self._places[0]),
            contours=contours,
            cloud=self._cloud(outputs),
            refits=refits,
        )

    def _estimates(self, outputs: Mapping[str, Output], findings: Findings) -> dict[str, Estimate]:
        """Of the free parameters, then of the derived quantities."""
        fitted = self._fitted
        values = np.concatenate([fitted.values, self._derived.values(fitted.values[:, None])[:, 0]])
        gradients = np.concatenate([np.eye(len(fitted.values)), self._derived.gradients(fitted.values)])
        errors = fitted.curvature.errors_of(gradients)
        profiles = self._scans.profiles(outputs, findings)
        replicas, failed = self._refits.replicas(outputs)
        estimates = {}
        for series, name in enumerate(self.layout.names):
            estimate = Estimate(value=values[series], error=errors[series], profile=profiles.get(name))
            own = {stage: found[series] for stage, found in replicas.items()}
            estimates[name] = self._refits.added_to(estimate, name, gradients[series], own, failed, findings)
            if name in self._derived.names:
                _diagnose_definition(name, estimate, findings)
        return estimates

    def _predictions(self, outputs: Mapping[str, Output], findings: Findings) -> list[Prediction]:
        fitted, (keys, inputs) = self._fitted, self._places
        if not keys:
            return []
        values, jacobian = fitted.model.evaluate(inputs, fitted.values)
        errors = fitted.curvature.errors_of(jacobian.T)
        replicas, failed = self._refits.replicas(outputs)
        predictions = []
        for index, key in enumerate(keys):
            name = f"the model at {describe(key)}"
            prediction = Prediction(x=key, value=values[index], error=errors[index])
            own = {
                stage: fitted.model.value_by_fit(found[: len(fitted.values)], inputs[:, index])[0]
                for stage, found in replicas.items()
            }
            predictions.append(self._refits.added_to(prediction, name, jacobian[:, index], own, failed, findings))
            _diagnose_definition(name, prediction, findings)
            diagnose_limits(name, predictions[-1], findings)
        return predictions

    def _cloud(self, outputs: Mapping[str, Output]) -> dict[str, list[float | None]]:
        wanted = {name for contour in self._spec.contours for name in contour.parameters}
        replicas = next(iter(self._refits.replicas(outputs)[0].values()), None) if wanted else None
        if replicas is None:
            return {}
        return {
            name: row[:_CLOUD].tolist() for name, row in zip(self.layout.names, replicas, strict=True) if name in wanted
        }

    def _points(self) -> list[Point]:
        fitted = self._fitted
        y, sigma, model = (
            fitted.points.y.tolist(),
            fitted.problem.weights.sigma.tolist(),
            fitted.curvature.prediction.tolist(),
        )
        points = []
        for index in range(len(y)):
            measured = self._raw.measured[index] if self._raw else None
            points.append(
                Point(
                    x=fitted.points.key(index),
                    y=y[index],
                    sigma=sigma[index],
                    model=model[index],
                    pull=(y[index] - model[index]) / sigma[index],
                    n=measured.series.rows if measured else None,
                    dropped=measured.dropped if measured else None,
                    bin=measured.bin if measured else None,
                )
            )
        return points


def _diagnose_definition(name: str, estimate: Estimate, findings: Findings) -> None:
    if estimate.value is None or estimate.error is None:
        advice = "Its formula is singular at the best fit, or rests on an undetermined parameter."
        findings.add("undefined", f"{name} has no finite value and error", advice)
