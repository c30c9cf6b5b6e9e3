"""Raw data averaged into points, and the bootstrap replicas of those points."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, ndtri

from bootfit.schema.formula import column_formula
from bootfit.schema.notation import describe
from bootfit.schema.refusal import Refused
from bootfit.schema.specs import PointsSpec
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.sampling.bootstrap import Pool
from bootfit_stats.sampling.measurement import Measured, Measurer
from bootfit_stats.sampling.rows import KeyColumn, Rows, groups_by, key_at
from bootfit_stats.sampling.samples import shared_series
from bootfit_stats.sampling.statistic import Statistics

_MOST_POINTS_TESTED = 2000  # for correlations, which takes a matrix of them


class RawPoints:
    """One point for each distinct x. An ensemble is a set of points that are resampled together."""

    def __init__(self, spec: PointsSpec, rows: Rows, findings: Findings) -> None:
        self._spec = spec
        x = {name: rows.values(formula) for name, formula in spec.variables().items()}
        per = {name: rows.key(formula) for name, formula in spec.per_columns().items()}
        keys = per | {name: KeyColumn(values) for name, values in x.items()}
        self.members = groups_by(keys.values(), len(rows))
        firsts = np.array([members[0] for members in self.members])
        self._places = [describe(key_at(keys, first)) for first in firsts]

        columns = {heading.name for heading in rows.headings}
        statistics = Statistics([spec.y_formula()], rows, {name: x[name] for name in x if name not in columns})
        self._quantities = statistics.quantities
        series = [statistics.series(members) for members in self.members]
        self._ensembles: Sequence[Indices] = list(np.arange(len(series))[:, None])
        if spec.sample is not None:
            samples = rows.sample_numbers(column_formula(spec.sample, "sample"))
            self._ensembles, series = shared_series(series, self.members, samples, rows.chain)

        measurer = Measurer({"y": self._quantities[0]}, spec.bin, len(series), findings)
        measured: dict[int, Measured] = {}
        for ensemble in self._ensembles:
            found = measurer.measure([series[i] for i in ensemble], [self._places[i] for i in ensemble])
            measured.update(zip(ensemble.tolist(), found, strict=True))
        self.measured = [measured[index] for index in range(len(series))]

        y, sigma = np.array([self._value_and_error(index) for index in range(len(series))]).T.copy()
        self.points = Points(
            {name: values[firsts] for name, values in x.items()},
            y,
            sigma,
            self._covariance() if spec.correlated else None,
            {name: column.take(firsts) for name, column in per.items()},
        )

    @cached_property
    def _pools(self) -> list[Pool]:
        return [
            Pool([self.measured[i].series for i in ensemble], self._quantities, self._spec.seed, number)
            for number, ensemble in enumerate(self._ensembles)
        ]

    @property
    def cost(self) -> float:
        return sum(pool.cost for pool in self._pools)

    def replicas(self, first: int, count: int) -> Floats:
        """[point, replica]"""
        values = np.empty((len(self.points), count))
        for ensemble, pool in zip(self._ensembles, self._pools, strict=True):
            values[ensemble] = pool.replicas(first, count)[:, 0]
        return values

    def influence(self, response: Floats) -> Floats:
        """How far each bin pulls a quantity that moves with the points as `response` says."""
        return np.concatenate([-response[ensemble] @ self._deviations(ensemble) for ensemble in self._ensembles])

    def diagnose(self, used: Indices, findings: Findings) -> bool:
        """Check the correlations of the points in use. True if the fit ignores some that matter."""
        ignored = False
        for whole in self._ensembles:
            if len(ensemble := whole if len(used) == len(self.points) else np.intersect1d(whole, used)) < 2:
                continue
            if self._spec.correlated:
                self._diagnose_covariance(len(ensemble), self.measured[ensemble[0]].series.units, findings)
            elif largest := _significant_correlation(self._deviations(ensemble[:_MOST_POINTS_TESTED])):
                ignored = True
                findings.add(
                    "correlated_points",
                    f"points from the same samples are correlated, by up to {largest:.2f}",
                    "This fit ignores that, so its `error`, profile limits and Q are not to be trusted. "
                    "The bootstrap's error is; or set correlated = true.",
                )
        return ignored

    def _diagnose_covariance(self, points: int, bins: int, findings: Findings) -> None:
        if bins <= points and self._spec.svd_cut is None:
            raise Refused(
                f"the covariance of {points} points cannot be inverted from {bins} samples (after binning); "
                "fit fewer points, set `svd_cut`, or fit uncorrelated with a bootstrap",
                "correlated",
            )
        if bins < 10 * points:
            findings.add(
                "noisy_covariance",
                f"the covariance of {points} points comes from only {bins} samples (after binning)",
                "Errors come out too small and chi2 too large. Fit fewer points, use `svd_cut`, "
                "or compare with an uncorrelated fit and its bootstrap.",
            )

    def _value_and_error(self, index: int) -> tuple[float, float]:
        measurement, series = self.measured[index].measurements[0], self.measured[index].series
        if np.count_nonzero(series.counts) < 2:
            cause = "has a single bin, and an error needs two"
        elif not (math.isfinite(measurement.value) and math.isfinite(measurement.error)):
            cause = "is not finite, or not with one bin left out"
        elif measurement.error == 0:
            cause = "is the same in every bin, so its sigma is zero"
        else:
            return measurement.value, measurement.error
        raise Refused(f"the point at {self._places[index]} {cause}; leave it out with `where`", "y")

    @cached_property
    def _deviations_by_point(self) -> list[Floats]:
        return [measured.measurements[0].deviations.values() for measured in self.measured]

    def _deviations(self, ensemble: Indices) -> Floats:
        return np.array([self._deviations_by_point[index] for index in ensemble])

    def _covariance(self) -> Floats:
        covariance = np.zeros((len(self.measured), len(self.measured)))
        for ensemble in self._ensembles:
            deviations = self._deviations(ensemble)
            covariance[np.ix_(ensemble, ensemble)] = deviations @ deviations.T
        return covariance


def _significant_correlation(deviations: Floats) -> float:
    """The largest correlation between points, if a pair or all together show more than chance; else 0."""
    points, bins = deviations.shape
    if bins < 5:
        return 0.0
    units = deviations / np.abs(deviations).max(axis=1, keepdims=True)
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    correlations = (units @ units.T)[np.triu_indices(points, 1)]
    largest = min(float(np.abs(correlations).max()), 1 - 1e-12)
    pair_shows = math.atanh(largest) * math.sqrt(bins - 3) > -ndtri(0.001 / len(correlations)) and largest > 0.1
    inflation = 1 + 2 * correlations.sum() / points  # of the variance of the points' sum
    all_show = chdtrc(bins - 1, inflation * (bins - 1)) < 0.001 and inflation > 1.2
    return largest if pair_shows or all_show else 0.0
