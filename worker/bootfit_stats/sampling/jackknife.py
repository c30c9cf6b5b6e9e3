"""The jackknife of a function of means, in time proportional to the number of units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bootfit.schema.results import ErrorAndBias
from bootfit_stats.arrays import Floats, length
from bootfit_stats.sampling.series import SLAB, Series
from bootfit_stats.sampling.statistic import Expansion, Quantity


@dataclass(frozen=True, eq=False, slots=True)
class Deviations:
    """Each unit's, scaled so that the product of two quantities' deviations is their covariance.

    They are computed anew when wanted: kept, each quantity's would take as much memory as a column.
    """

    quantity: Quantity
    series: Series
    expansion: Expansion
    mean_change: float

    def values(self) -> Floats:
        return self.from_changes(_all_changes(self.quantity, self.series, self.expansion))

    def slab(self, first: int) -> Floats:
        return self.from_changes(_changes(self.quantity, self.series, self.expansion, first))

    def from_changes(self, changes: Floats) -> Floats:
        """In place."""
        changes -= self.mean_change
        changes *= math.sqrt(1 - 1 / self.series.units)
        return changes


def jackknife(quantity: Quantity, series: Series, expansion: Expansion) -> tuple[ErrorAndBias, Deviations, Floats]:
    """With the deviations, and their values."""
    changes = _all_changes(quantity, series, expansion)
    deviations = Deviations(quantity, series, expansion, float(changes.mean()) if series.units > 1 else math.nan)
    values = deviations.from_changes(changes)
    bias = (series.units - 1) * deviations.mean_change
    return ErrorAndBias(error=length(values), bias=bias, corrected=expansion.value - bias), deviations, values


def covariance_of(quantities: Sequence[Deviations]) -> Floats:
    """They must share their series."""
    covariance = np.zeros((len(quantities), len(quantities)))
    for first in range(0, quantities[0].series.units, SLAB):
        slabs = np.array([deviations.slab(first) for deviations in quantities])
        covariance += slabs @ slabs.T
    return covariance


def _all_changes(quantity: Quantity, series: Series, expansion: Expansion) -> Floats:
    changes = np.empty(series.units)
    for first in range(0, series.units, SLAB):
        changes[first : first + SLAB] = _changes(quantity, series, expansion, first)
    return changes


def _changes(quantity: Quantity, series: Series, expansion: Expansion, first: int) -> Floats:
    """The change in the quantity as each unit of one slab is left out."""
    slab = slice(first, first + SLAB)
    moves = series.sums[quantity.uses, slab] / (series.counts[slab] - series.rows)
    direct = quantity.at(series, moves) - expansion.value
    # With many units or a large offset, the difference above is mostly rounding. Where it agrees with the
    # Taylor series to within that rounding, the series is the more exact of the two.
    taylor = expansion.gradient @ moves + 0.5 * np.sum(moves * (expansion.hessian @ moves), axis=0)
    return np.where(np.abs(direct - taylor) <= 4 * expansion.rounding, taylor, direct)
