"""kind = "average": functions of means, for each group."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from bootfit.schema.notation import describe
from bootfit.schema.results import Average, BinnedError, Estimate, Group
from bootfit.schema.specs import AverageSpec
from bootfit_stats.arrays import Floats
from bootfit_stats.diagnostics.asymmetry import diagnose_limits
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.sampling.bootstrap import Pool
from bootfit_stats.sampling.measurement import Measured, Measurer, subject_of
from bootfit_stats.sampling.propagation import is_far_from_linear, propagate
from bootfit_stats.sampling.replicas import diagnose_failures, summarise
from bootfit_stats.sampling.rows import Rows, groups_by, key_at
from bootfit_stats.sampling.statistic import Statistics
from bootfit_stats.stages import Layout, Output, Stage, replicas_in


class AverageAnalysis:
    checkpoint = "null"

    def __init__(self, spec: AverageSpec, rows: Rows) -> None:
        self._spec = spec
        self._findings = Findings()
        columns = {name: rows.key(formula) for name, formula in spec.keys().items()}
        groups = groups_by(columns.values(), len(rows))
        statistics = Statistics(list(spec.formulas().values()), rows, {})
        self._quantities = dict(zip(spec.quantities, statistics.quantities, strict=True))
        measurer = Measurer(self._quantities, spec.bin, len(groups) * len(self._quantities), self._findings)
        self._keys = [key_at(columns, members[0]) for members in groups]
        groups.reverse()  # each is popped, since its row numbers take as much memory as a column
        self._groups = [measurer.measure([statistics.series(groups.pop())], [describe(key)])[0] for key in self._keys]
        self.layout = Layout(list(spec.quantities), len(self._keys) if columns else None)
        self.averages = len(self._keys) * len(self._quantities)

    @cached_property
    def _pools(self) -> list[Pool]:
        quantities = list(self._quantities.values())
        return [Pool([group.series], quantities, self._spec.seed, number) for number, group in enumerate(self._groups)]

    def stages(self) -> list[Stage]:
        if self._spec.bootstrap is None:
            return []
        cost = 1e-9 * sum(pool.cost for pool in self._pools)
        return [Stage("bootstrap", self._spec.bootstrap.replicas, cost, self.averages)]

    def compute(self, stage: str, first: int, count: int) -> Output:
        values = np.empty((len(self._pools), len(self._quantities), count))
        for group, pool in zip(values, self._pools, strict=True):
            group[:] = pool.replicas(first, count)[0]
        return values.reshape(-1, count)

    def finish(self, outputs: Mapping[str, Output]) -> Average:
        replicas = replicas_in(outputs, "bootstrap")
        findings = self._findings.copy()
        groups = []
        self._pools = []
        self._groups.reverse()
        for number, key in enumerate(self._keys):
            measured = self._groups.pop()  # which makes room for its result
            estimates = {}
            for index, name in enumerate(self._quantities):
                series = number * len(self._quantities) + index
                estimates[name] = self._estimate(measured, index, name, None if replicas is None else replicas[series])
                subject = subject_of(name, describe(key))
                if summary := estimates[name].bootstrap:
                    diagnose_failures(subject, "bootstrap", summary, findings)
                    diagnose_limits(subject, estimates[name], findings)
                elif is_far_from_linear(
                    self._quantities[name], measured.series, measured.measurements[index].expansion
                ):
                    advice = "Its `error` misleads. Add [bootstrap], and quote its limits."
                    findings.add("asymmetric", f"{subject} is far from linear within the errors of its means", advice)
            groups.append(
                Group(
                    key=key,
                    n=measured.series.rows,
                    dropped=measured.dropped,
                    bin=measured.bin,
                    quantities=estimates,
                    covariance=measured.covariance().tolist(),
                )
            )
        return Average(diagnostics=findings.diagnostics(), names=list(self._quantities), groups=groups)

    def _estimate(self, measured: Measured, index: int, name: str, replicas: Floats | None) -> Estimate:
        measurement, units = measured.measurements[index], measured.series.units
        bootstrap = None
        if replicas is not None:
            bootstrap = summarise(
                measurement.value if units > 1 else math.nan,
                replicas,
                self._spec.levels,
                inflation=math.sqrt(units / max(1, units - 1)),
                acceleration=measurement.acceleration,
            )
        return Estimate(
            value=measurement.value,
            error=measurement.error,
            tau_int=measurement.autocorrelation.tau_int,
            binning=[BinnedError(bin=level.size, error=level.error) for level in measurement.autocorrelation.levels],
            jackknife=measurement.jackknife,
            propagation=propagate(self._quantities[name], measured.series, measurement.expansion),
            bootstrap=bootstrap,
        )
