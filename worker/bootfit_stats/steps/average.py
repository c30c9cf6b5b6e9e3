"""kind = "average": functions of means, for each group of raw data or of an earlier step's rows."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bootfit.schema.results import Average, Block, Estimate, Group, Joint, StepGroup, joint_name
from bootfit.schema.specs import AverageSpec
from bootfit_stats.arrays import Floats
from bootfit_stats.diagnostics.asymmetry import flag_curved, is_curved
from bootfit_stats.diagnostics.binning import diagnose_measurements
from bootfit_stats.diagnostics.correlations import diagnose_unsampled
from bootfit_stats.estimates.table import EstimateTable, Keys
from bootfit_stats.ranges import marked
from bootfit_stats.records import compact
from bootfit_stats.sampling.groups import Groups
from bootfit_stats.sampling.jackknife import Jackknife, covariances
from bootfit_stats.sampling.propagation import Propagation
from bootfit_stats.stages import Layout, Output
from bootfit_stats.steps.averaging import averaged
from bootfit_stats.steps.context import Context, Reading
from bootfit_stats.steps.report import MOST_JOINT, Report
from bootfit_stats.steps.step import SoleStep

_MOST_COVARIANCES = 10**6  # entries in a result, beyond a hundred for each quantity


class AverageStep(SoleStep[AverageSpec]):
    @staticmethod
    def readings(spec: AverageSpec, context: Context) -> list[Reading]:
        keys = spec.group_columns()
        rows = context.rows(spec, [*spec.formulas().values(), *keys.values()])
        return [Reading(Groups.of(rows, {name: rows.key(formula) for name, formula in keys.items()}))]

    def __init__(self, spec: AverageSpec, context: Context) -> None:
        super().__init__(spec, context)
        ((reading, sampled),) = context.sampled(spec)
        self._measured, numbers = averaged(context, spec, reading, sampled, spec.formulas())
        keys = Keys(sampled.groups.keys, len(sampled.groups))
        self.table = EstimateTable(
            self.name, keys, dict(zip(spec.quantities, numbers.reshape(-1, len(keys)), strict=True))
        )
        if spec is not context.steps[-1]:
            diagnose_unsampled(self._measured, self.findings)

    def layout(self) -> Layout:
        return Layout(list(self.spec.quantities), len(self.table.keys) if self.spec.group_by else None)

    def groups(self, report: Report, outputs: Mapping[str, Output]) -> list[StepGroup]:
        return [StepGroup(**fields) for fields in self._groups(report)]

    def result(self, report: Report, outputs: Mapping[str, Output]) -> Average:
        measured, names = self._measured, list(self.spec.quantities)
        groups = self._groups(report)
        matrices: list[Any] = [[]] * len(groups)
        if self.spec.keep_covariance or len(measured) * (len(names) - 100) <= _MOST_COVARIANCES:
            matrices = covariances(measured.jackknives, measured.binned).tolist()
        else:
            self.findings.say(
                "covariance_left_out",
                f"The covariance of {len(names):,} quantities would be most of the result, so it was left out. "
                "The errors are not affected. To have it, set keep_covariance = true.",
            )
        return Average(
            diagnostics=[],
            names=names,
            groups=[compact(Group(**own, covariance=matrix)) for own, matrix in zip(groups, matrices, strict=True)],
            joint=self._joint(report, groups, matrices),
        )

    def _joint(self, report: Report, groups: list[dict[str, Any]], matrices: list[Any]) -> Joint | None:
        if len(groups) == 1 or not (self.spec.keep_covariance or len(self._measured) <= MOST_JOINT):
            return None
        names = [joint_name(name, group["key"]) for group in groups for name in self.spec.quantities]
        if self._measured.bins.is_shared.any():
            return report.joint(names, self.resampled())
        members = np.arange(len(names)).reshape(len(groups), -1).tolist()
        return Joint(
            names=names, blocks=[Block(members=own, covariance=one) for own, one in zip(members, matrices, strict=True)]
        )

    def _groups(self, report: Report) -> list[dict[str, Any]]:
        measured, names = self._measured, list(self.spec.quantities)
        diagnose_measurements(measured, self.findings)
        methods = [self._methods(quantity, report) for quantity in range(len(names))]
        more = (fields for group in zip(*methods, strict=True) for fields in group)
        ensembles, bins = measured.sampled.ensemble, np.maximum(2, np.diff(measured.binned.edges))
        # Automatic bins have this factor in their replicas already.
        is_plain = (measured.bins.sizes[ensembles] == 1) | (not measured.bins.is_automatic)
        inflation = np.repeat(np.where(is_plain, np.sqrt(bins / (bins - 1)), 1.0), len(names))
        found: list[Estimate] = report.estimates(self.resampled(), self.subject, self.findings, more, inflation)
        counts = zip(
            measured.rows.tolist(),
            measured.sampled.dropped.tolist(),
            measured.bins.sizes[ensembles].tolist(),
            strict=True,
        )
        return [
            {
                "key": self.table.keys.key(group),
                "quantities": dict(zip(names, found[group * len(names) : (group + 1) * len(names)], strict=True)),
                "n": rows,
                "dropped": dropped,
                "bin": size,
            }
            for group, (rows, dropped, size) in enumerate(counts)
        ]

    def _methods(self, quantity: int, report: Report) -> Iterator[dict[str, Any]]:
        """For each group: the jackknife, error propagation, and the error at each doubling of the bin."""
        measured = self._measured
        expansion, propagation = measured.expansions[quantity], measured.propagation(quantity)
        if not (report.has_bootstrap or expansion.is_linear):
            groups = np.arange(len(measured.groups))
            below, above = (expansion.at(groups, sign * propagation.step) for sign in (-1, 1))
            is_resolved = propagation.error > 100 * expansion.rounding
            for group in marked(is_resolved & is_curved(below, expansion.value, above)):
                flag_curved(measured.subject(quantity * len(groups) + group), "its means", "[bootstrap]", self.findings)
        jackknife, propagated = (
            _errors_and_biases(expansion.value, method) for method in (measured.jackknives[quantity], propagation)
        )
        binning = (
            [{"bin": 1 << level, "error": error} for level, error in enumerate(errors) if error == error]
            for errors in measured.autocorrelations[quantity].errors.tolist()
        )
        return (
            {"jackknife": one, "propagation": other, "binning": levels}
            for one, other, levels in zip(jackknife, propagated, binning, strict=True)
        )


def _errors_and_biases(values: Floats, method: Jackknife | Propagation) -> Iterator[dict[str, float]]:
    for value, error, bias in zip(values.tolist(), method.error.tolist(), method.bias.tolist(), strict=True):
        yield {"error": error, "bias": bias, "corrected": value - bias}
