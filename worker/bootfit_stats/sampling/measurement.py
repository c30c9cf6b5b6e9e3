"""Bin series that share their units, measure each quantity on them, and say what is doubtful."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bootfit.schema.refusal import Refused
from bootfit.schema.results import ErrorAndBias
from bootfit_stats.arrays import Floats, length
from bootfit_stats.diagnostics.equilibration import transient_length
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.sampling.autocorrelation import Autocorrelation, autocorrelation
from bootfit_stats.sampling.jackknife import Deviations, covariance_of, jackknife
from bootfit_stats.sampling.replicas import acceleration_of
from bootfit_stats.sampling.series import Series, bin_sums
from bootfit_stats.sampling.statistic import Expansion, Quantity

FEW_BINS = 20  # with fewer, the error is itself uncertain by more than a sixth


@dataclass(frozen=True, eq=False)
class Measurement:
    """One quantity on one binned series."""

    expansion: Expansion
    jackknife: ErrorAndBias
    deviations: Deviations
    acceleration: float  # BCa's
    effective_bins: float  # that share the error
    autocorrelation: Autocorrelation

    @property
    def value(self) -> float:
        return self.expansion.value

    @property
    def error(self) -> float:
        return math.nan if self.jackknife.error is None else self.jackknife.error


@dataclass(frozen=True, eq=False)
class Measured:
    series: Series
    bin: int
    dropped: int
    measurements: list[Measurement]

    def covariance(self) -> Floats:
        if len(self.measurements) == 1:
            return np.square([[self.measurements[0].error]])
        return covariance_of([measurement.deviations for measurement in self.measurements])


class Measurer:
    """`tests` is how many series times quantities the job has: the more, the surer an alarm must be."""

    def __init__(
        self, quantities: dict[str, Quantity], bin: int | Literal["auto"], tests: int, findings: Findings
    ) -> None:
        self._quantities = quantities
        self._bin = bin
        self._tests = tests
        self._findings = findings

    def measure(self, members: Sequence[Series], places: Sequence[str]) -> list[Measured]:
        """`places` describe the members' keys, for messages. All members get the same bin."""
        memories = [
            [self._examine(quantity, series, subject_of(name, place)) for name, quantity in self._quantities.items()]
            for series, place in zip(members, places, strict=True)
        ]
        size = max(memory.bin for row in memories for memory in row) if self._bin == "auto" else self._bin
        return [self._measure(*member, size) for member in zip(members, places, memories, strict=True)]

    def _examine(self, quantity: Quantity, series: Series, subject: str) -> Autocorrelation:
        pulls = quantity.influence(series, quantity.expand(series))
        tests = self._tests * len(series.chains)
        chains = np.split(pulls, np.cumsum(series.chains)[:-1])
        if transient := max(transient_length(chain, tests) for chain in chains):
            self._findings.add(
                "not_equilibrated",
                f"{subject} differs between the first {transient:,} measurements and the second half of its run",
                'The value may be biased. Cut the start, as in where = "row >= 1000", or run for longer.',
            )
        return autocorrelation(pulls, series.chains, self._tests)

    def _measure(self, raw: Series, place: str, memories: Sequence[Autocorrelation], size: int) -> Measured:
        if size > 1 and (size > raw.chains.max() or not bin_sums(raw.counts, raw.chains, size).any()):
            cause = f"a bin of {size:,} is longer than the run of {min(raw.chains.max(), raw.rows):,}"
            raise Refused(f"{cause} at {place}" if place else cause, "bin")
        series = raw.binned(size)
        measurements = []
        for (name, quantity), memory in zip(self._quantities.items(), memories, strict=True):
            measurement = _measurement(quantity, series, memory)
            self._diagnose(measurement, series, size, subject_of(name, place))
            measurements.append(measurement)
        return Measured(series, size, raw.rows - series.rows, measurements)

    def _diagnose(self, measurement: Measurement, series: Series, size: int, subject: str) -> None:
        add = self._findings.add
        bins = int(np.count_nonzero(series.counts))
        if not math.isfinite(measurement.value) or (bins > 1 and math.isnan(measurement.error)):
            where = "with one bin left out" if math.isfinite(measurement.value) else "at the sample means"
            add("undefined", f"{subject} is not finite {where}", "Look for a log, root or division near zero.")
            return
        if measurement.error == 0:
            advice = "Its error is zero only because of that; check that the simulation moves and the column is right."
            add("constant_data", f"{subject} is the same in every bin", advice)
            return
        if bins < FEW_BINS:
            add(
                "few_bins",
                f"{subject} rests on {bins} bins" if bins > 1 else f"{subject} has a single bin, so no error",
                "The error is itself uncertain, and limits hold the truth less often than stated. Take more data.",
            )
        if measurement.expansion.rounding > 0.1 * measurement.error:
            add(
                "rounding",
                f"{subject} is uncertain by about {measurement.expansion.rounding:.1g} from rounding alone",
                "Write var(f) for mean(f^2) - mean(f)^2, or take the large offset out inside mean().",
            )
        if measurement.effective_bins < min(10, bins / 25):
            add(
                "heavy_tails",
                f"the error of {subject} comes from a handful of its {bins:,} bins",
                "It is unreliable, and probably too small. Look for outliers, or average a tamer quantity.",
            )
        self._diagnose_bin(measurement.autocorrelation, size, subject)

    def _diagnose_bin(self, memory: Autocorrelation, size: int, subject: str) -> None:
        if memory.tau_int < 0.6 or memory.memory < 0.15 * size:
            return
        finding = f"{subject} has an autocorrelation time of {memory.tau_int:.3g} or more, against a bin of {size:,}"
        if memory.memory < 0.15 * memory.bin:
            advice = 'The errors are too small. Use bin = "auto".'
        else:
            advice = "The errors are too small, and the run is too short for bins that are wide enough. Run for longer."
        self._findings.add("autocorrelated", finding, advice)


def subject_of(name: str, place: str) -> str:
    return f"{name} at {place}" if place else name


def _measurement(quantity: Quantity, series: Series, memory: Autocorrelation) -> Measurement:
    expansion = quantity.expand(series)
    estimate, deviations, values = jackknife(quantity, series, expansion)
    return Measurement(expansion, estimate, deviations, -acceleration_of(values), _effective_count(values), memory)


def _effective_count(values: Floats) -> float:
    """How many values share the sum of squares: a third of them, if they are Gaussian."""
    shares = values / length(values)
    shares *= shares
    return float(1 / (shares @ shares))
