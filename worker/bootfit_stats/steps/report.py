"""From estimates and their replicas to the records of a result."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from bootfit.schema.results import Block, Estimate, Joint, Resampled
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.diagnostics.asymmetry import diagnose_limits
from bootfit_stats.diagnostics.binning import diagnose_bins
from bootfit_stats.diagnostics.failures import flag_failed_replicas
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.covariance import Covariance
from bootfit_stats.estimates.errors import Errors
from bootfit_stats.records import compact
from bootfit_stats.sampling.replicas import summarise
from bootfit_stats.steps.context import Context

MOST_JOINT = 500  # quantities whose joint covariance a result holds unasked


class Report:
    """`replicas` has a row for each of the `resampled` estimates, if the job has a bootstrap."""

    def __init__(self, context: Context, resampled: Indices, replicas: Floats | None) -> None:
        self._context = context
        self._rows = dict(zip(resampled.tolist(), range(len(resampled)), strict=True))
        self._replicas = replicas

    @property
    def has_bootstrap(self) -> bool:
        return self._replicas is not None

    def replicas(self, numbers: Indices) -> Floats | None:
        return None if self._replicas is None else self._replicas[[self._rows[number] for number in numbers.tolist()]]

    def errors(self, numbers: Indices, subject: Callable[[int], str], findings: Findings) -> Errors:
        """With the final bins, which are diagnosed."""
        errors = self._context.judge.errors(numbers)
        diagnose_bins(errors, subject, findings, automatic=self._context.spec.bin == "auto")
        return errors

    def figures(self, values: Floats, errors: Errors) -> Iterator[dict[str, Any]]:
        """The fields that any estimate has. Only a job of steps gives `tau_int` where no raw data is behind it."""
        error = np.where(np.isfinite(values), errors.error, np.nan)
        for value, size, tau_int, width in zip(
            *(one.tolist() for one in (values, error, errors.tau_int, errors.bin)), strict=True
        ):
            fields = {"value": value, "error": size, "bin": width or None}
            yield fields | {"tau_int": tau_int} if width or self._context.has_steps else fields

    def estimates(
        self,
        numbers: Indices,
        subject: Callable[[int], str],
        findings: Findings,
        more: Iterable[dict[str, Any]] | None = None,
        inflation: Floats | None = None,
    ) -> list[Estimate]:
        """`more` has further fields for each. `inflation` multiplies their bootstrap errors."""
        errors, values = self.errors(numbers, subject, findings), self._context.estimates.values(numbers)
        figures = self.figures(values, errors)
        if more is not None:
            figures = (fields | own for fields, own in zip(figures, more, strict=True))
        if self._replicas is None:
            return list(map(Estimate.model_validate, figures))
        rows = [self._replicas[self._rows[number]] for number in numbers.tolist()]
        centres, found = np.where(errors.bins > 1, values, np.nan), []
        summaries = self.summaries(centres, rows, errors.acceleration, inflation)
        for index, (fields, summary) in enumerate(zip(figures, summaries, strict=True)):
            found.append(compact(Estimate(**fields, bootstrap=summary)))
            if summary.failed and math.isfinite(values[index]):
                flag_failed_replicas(subject(index), "bootstrap", summary.failed, findings)
            diagnose_limits(subject(index), found[-1], findings)
        return found

    def summaries(
        self,
        values: Floats,
        replicas: Sequence[Floats] | Floats,
        acceleration: Floats | None,
        inflation: Floats | None = None,
    ) -> list[Resampled]:
        return summarise(values, replicas, self._context.spec.levels, inflation, acceleration)

    def joint(self, names: Sequence[str], numbers: Indices) -> Joint | None:
        estimates = self._context.estimates
        response = estimates.response(numbers)
        is_sound = np.isfinite(estimates.values(numbers) + self._context.judge.errors(numbers).error)
        places = np.flatnonzero(is_sound & (np.diff(response.indptr) > 0))
        if len(places) < 2:
            return None
        covariance = Covariance.of(estimates, numbers[places])
        blocks = [
            Block(members=own.tolist(), covariance=covariance.matrix(own).tolist()) for own in covariance.blocks()
        ]
        return Joint(names=[names[place] for place in places.tolist()], blocks=blocks)
