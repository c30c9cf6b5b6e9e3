"""The stages of a fit that refit replicas: of resampled raw data, or of Gaussian data about the points."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from bootfit.schema.results import Estimate, RefitCount, Refits, Resampled
from bootfit.schema.specs import FitSpec
from bootfit_stats.arrays import Floats, length
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.fitting.derived import Derived
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.raw_points import RawPoints
from bootfit_stats.fitting.solvers.refits import refit, refit_cost
from bootfit_stats.kernels.draws import gaussians, stream
from bootfit_stats.sampling.replicas import LEFT_OUT, acceleration_of, diagnose_failures, summarise
from bootfit_stats.stages import Output, Stage, replicas_in

STAGES = ("bootstrap", "simulate")

_VALUES_AT_ONCE = 1 << 18  # of replicas' points held in memory: 2 MB, which stays in the cache
_FEWEST_AT_ONCE = 32
_GAUSSIAN_COST = 10.0  # nanoseconds

EstimateT = TypeVar("EstimateT", bound=Estimate)


class RefitStages:
    """The series of their replicas are the free parameters, then the derived quantities."""

    def __init__(self, spec: FitSpec, fitted: Fitted, derived: Derived, raw: RawPoints | None) -> None:
        self._spec = spec
        self._fitted = fitted
        self._derived = derived
        self._raw = raw
        self._series = len(fitted.values) + len(derived.names)

    def stages(self) -> list[Stage]:
        stages = []
        if self._spec.bootstrap and self._raw:
            cost = self._raw.cost + refit_cost(self._fitted)
            stages.append(Stage("bootstrap", self._spec.bootstrap.replicas, 1e-9 * cost, self._series))
        if self._spec.simulate:
            cost = _GAUSSIAN_COST * len(self._fitted.problem.y) + refit_cost(self._fitted)
            stages.append(Stage("simulate", self._spec.simulate.replicas, 1e-9 * cost, self._series))
        return stages

    def compute(self, stage: str, first: int, count: int) -> Floats:
        draw = self._resampled if stage == "bootstrap" else self._simulated
        at_once = max(_FEWEST_AT_ONCE, _VALUES_AT_ONCE // len(self._fitted.problem.y))
        starts = range(first, first + count, at_once)
        parameters = np.hstack(
            [refit(self._fitted, draw(start, min(at_once, first + count - start))) for start in starts]
        )
        return np.vstack([parameters, self._derived.values(parameters)])

    def replicas(self, outputs: Mapping[str, Output]) -> tuple[dict[str, Floats], dict[str, int]]:
        """By stage: the replicas, and how many of the refits failed."""
        found = {stage: values for stage in STAGES if (values := replicas_in(outputs, stage)) is not None}
        parameters = len(self._fitted.values)
        return found, {stage: int(np.isnan(values[:parameters]).any(axis=0).sum()) for stage, values in found.items()}

    def counts(self, outputs: Mapping[str, Output], findings: Findings) -> Refits:
        replicas, failed = self.replicas(outputs)
        counts = {stage: RefitCount(replicas=replicas[stage].shape[1], failed=failed[stage]) for stage in replicas}
        for stage, count in counts.items():
            if count.failed:
                finding = f"{count.failed:,} of the {count.replicas:,} refits of `{stage}` reached no minimum"
                findings.add("failed_replicas", finding, LEFT_OUT)
        return Refits(**counts)

    def added_to(
        self,
        estimate: EstimateT,
        name: str,
        gradient: Floats,
        replicas: Mapping[str, Floats],
        failed: Mapping[str, int],
        findings: Findings,
    ) -> EstimateT:
        """The estimate with summaries of its replicas. `gradient` is that of the quantity by the parameters."""
        summaries = {stage: self._summary(estimate, gradient, values, stage) for stage, values in replicas.items()}
        for stage, summary in summaries.items():
            if summary.failed > failed[stage]:
                diagnose_failures(name, stage, summary, findings)
        return estimate.model_copy(update=summaries)

    def _summary(self, estimate: Estimate, gradient: Floats, replicas: Floats, stage: str) -> Resampled:
        # What the data does not fix stays at its start in every refit, which must not pass for a small error.
        arbitrary = estimate.error is None and self._fitted.curvature.is_singular
        value = np.nan if arbitrary or estimate.value is None else estimate.value
        acceleration = None
        if stage == "bootstrap" and self._raw:
            response, points = gradient @ self._fitted.curvature.response, len(self._raw.points)
            from_priors = length(response[points:] * self._fitted.problem.weights.sigma[points:])
            acceleration = acceleration_of(self._raw.influence(response[:points]), from_priors**2)
        return summarise(value, replicas, self._spec.levels, acceleration=acceleration)

    def _resampled(self, first: int, count: int) -> Floats:
        assert self._raw is not None
        problem, points = self._fitted.problem, len(self._raw.points)
        noise = gaussians(len(problem.y) - points, stream(self._spec.seed, "priors"), first, count)
        centres = problem.y[points:, None] + problem.weights.sigma[points:, None] * noise
        return np.vstack([self._raw.replicas(first, count), centres])

    def _simulated(self, first: int, count: int) -> Floats:
        problem = self._fitted.problem
        data = problem.weights.noise(gaussians(len(problem.y), stream(self._spec.seed, "simulate"), first, count))
        data += problem.y[:, None]
        return data
