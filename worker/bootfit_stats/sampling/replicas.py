"""From the replicas of quantities to their errors, biases, intervals and histograms."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from bootfit.schema.results import Resampled
from bootfit_stats.arrays import Floats, Indices, length
from bootfit_stats.sampling.order_statistics import OrderStatistics
from bootfit_stats.stopping import stop_if_unwanted

_HISTOGRAM_BINS = 40
_HISTOGRAM_TAIL = 0.001  # left off each end, so that a few far replicas do not squeeze the rest into one bin
_HISTOGRAM_REACH = 4  # widths of the central 68%, beyond it
_VALUES_AT_ONCE = 1 << 20


def summarise(value: float, replicas: Floats, levels: Sequence[float], acceleration: float | None = None) -> Resampled:
    skewness = None if acceleration is None else np.array([acceleration])
    return summarise_each(np.array([value]), [replicas], levels, None, skewness)[0]


def summarise_each(
    values: Floats,
    replicas: Sequence[Floats],
    levels: Sequence[float],
    inflation: Floats | None = None,
    acceleration: Floats | None = None,
) -> list[Resampled]:
    """For several quantities. `inflation` multiplies their errors. BCa intervals need an `acceleration`."""
    found: list[Resampled] = []
    at_once = max(1, _VALUES_AT_ONCE // len(replicas[0])) if len(values) else 1
    for first in range(0, len(values), at_once):
        stop_if_unwanted()
        own = slice(first, first + at_once)
        factors = np.ones(len(values[own])) if inflation is None else inflation[own]
        found += _summaries(
            values[own], replicas[own], levels, factors, None if acceleration is None else acceleration[own]
        )
    return found


class _Rows:
    """The order statistics of each quantity. What goes in and comes out is [quantity, any]."""

    def __init__(self, rows: Sequence[OrderStatistics]) -> None:
        self._rows = rows
        self.counts: Indices = np.array([[len(row)] for row in rows])

    def at(self, ranks: Indices) -> Floats:
        return np.array([row.at(own) for row, own in zip(self._rows, ranks, strict=True)])

    def quantiles(self, probabilities: Floats) -> Floats:
        position = probabilities * (self.counts - 1)
        rank = np.minimum(position.astype(np.intp), self.counts - 2)
        below, above = np.split(self.at(np.hstack([rank, rank + 1])), 2, axis=1)
        return np.asarray(below + (position - rank) * (above - below))

    def below(self, values: Floats) -> Indices:
        return np.array([row.below(own) for row, own in zip(self._rows, values, strict=True)])

    def not_above(self, values: Floats) -> Indices:
        return self.below(np.nextafter(values, np.inf))


def _summaries(
    values: Floats, replicas: Sequence[Floats], levels: Sequence[float], inflation: Floats, acceleration: Floats | None
) -> list[Resampled]:
    nothing: dict[str, Any] = {"error": None, "bias": None, "corrected": None, "histogram": {"edges": [], "counts": []}}
    fields, sound, rows = [], [], []
    for index, (value, own) in enumerate(zip(values.tolist(), replicas, strict=True)):
        is_finite = np.isfinite(own)
        finite = np.ascontiguousarray(own) if is_finite.all() else own[is_finite]
        fields.append(
            {**nothing, "intervals": _intervals(levels, [None] * 2 * len(levels)), "failed": len(own) - len(finite)}
        )
        if len(finite) > 1 and math.isfinite(value):
            shifts = finite - value
            shifts -= (bias := float(shifts.sum()) / len(shifts))
            error = inflation[index] * length(shifts) / math.sqrt(len(finite))
            fields[-1] |= {"error": error, "bias": bias, "corrected": value - bias}
            sound.append(index)
            rows.append(OrderStatistics(finite))
    if sound:
        ordered, tails = _Rows(rows), np.array([[(1 + sign * level) / 2 for level in levels for sign in (-1, 1)]])
        limits = {"intervals": ordered.quantiles(tails)}
        if acceleration is not None:
            limits["bca"] = ordered.quantiles(_bca(ordered, values[sound, None], acceleration[sound, None], tails))
        for name, found in limits.items():
            for index, own_limits in zip(sound, found.tolist(), strict=True):
                fields[index][name] = _intervals(levels, own_limits)
        for index, histogram in zip(sound, _histograms(ordered), strict=True):
            fields[index]["histogram"] = histogram
    return [Resampled.model_validate(one) for one in fields]


def _bca(ordered: _Rows, values: Floats, acceleration: Floats, tails: Floats) -> Floats:
    """The tail probabilities after correcting for bias and skewness. Replicas equal to the value count half."""
    below = (ordered.below(values) + ordered.not_above(values)) / 2
    bias = ndtri(np.clip(below, 0.5, ordered.counts - 0.5) / ordered.counts)
    shifted = bias + ndtri(tails)
    return np.asarray(ndtr(bias + shifted / np.maximum(1 - acceleration * shifted, 1e-9)))


def _intervals(levels: Sequence[float], limits: Sequence[float | None]) -> list[dict[str, float | None]]:
    return [{"level": level, "lower": limits[2 * i], "upper": limits[2 * i + 1]} for i, level in enumerate(levels)]


def _histograms(ordered: _Rows) -> list[dict[str, list[float]]]:
    cut = (_HISTOGRAM_TAIL * ordered.counts).astype(np.intp)
    lowest, highest = ordered.at(np.hstack([cut, ordered.counts - 1 - cut])).T[:, :, None]
    below, above = ordered.quantiles(np.array([[0.16, 0.84]])).T[:, :, None]
    reach = np.where(above > below, _HISTOGRAM_REACH * (above - below), np.inf)
    low, high = np.maximum(lowest, below - reach), np.minimum(highest, above + reach)
    fractions = np.linspace(0, 1, _HISTOGRAM_BINS + 1)
    edges = np.maximum.accumulate(np.clip(low * (1 - fractions) + high * fractions, low, high), axis=1)
    counts = np.diff(np.hstack([ordered.below(edges[:, :-1]), ordered.not_above(high)]))
    return [
        {"edges": own, "counts": inside} if own[-1] > own[0] else {"edges": own[-2:], "counts": inside[-1:]}
        for own, inside in zip(edges.tolist(), counts.tolist(), strict=True)
    ]
