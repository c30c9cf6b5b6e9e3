"""From the replicas of one quantity to its error, bias, limits and histogram."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from bootfit.schema.results import Histogram, Interval, Resampled
from bootfit_stats.arrays import Floats, length
from bootfit_stats.sampling.order_statistics import OrderStatistics
from bootfit_stats.stopping import stop_if_unwanted

_HISTOGRAM_BINS = 40
_HISTOGRAM_TAIL = 0.001  # left off each end, so that a few far replicas do not squeeze the rest into one bin
_HISTOGRAM_REACH = 4  # widths of the central 68%, beyond it


def summarise(
    value: float,
    replicas: Floats,
    levels: Sequence[float],
    *,
    inflation: float = 1.0,
    acceleration: float | None = None,
) -> Resampled:
    """`inflation` multiplies the error. BCa limits are given if there is an `acceleration`."""
    stop_if_unwanted()
    is_finite = np.isfinite(replicas)
    finite = np.ascontiguousarray(replicas) if is_finite.all() else replicas[is_finite]
    failed = len(replicas) - len(finite)
    if len(finite) < 2 or not math.isfinite(value):
        return Resampled(
            error=None,
            bias=None,
            corrected=None,
            intervals=[Interval(level=level, lower=None, upper=None) for level in levels],
            histogram=Histogram(edges=[], counts=[]),
            failed=failed,
        )
    ordered, shifts = OrderStatistics(finite), finite - value
    bias = float(shifts.mean())
    shifts -= bias
    tails = np.array([[(1 - level) / 2, (1 + level) / 2] for level in levels])
    return Resampled(
        error=inflation * length(shifts) / math.sqrt(len(ordered)),
        bias=bias,
        corrected=value - bias,
        intervals=_intervals(ordered, levels, tails),
        histogram=_histogram(ordered),
        failed=failed,
        bca=None if acceleration is None else _intervals(ordered, levels, _bca(ordered, value, acceleration, tails)),
    )


def _bca(ordered: OrderStatistics, value: float, acceleration: float, tails: Floats) -> Floats:
    """The tail probabilities after correcting for bias and skewness. Replicas equal to the value count half."""
    below = (ordered.ranks(np.array([value]), "left") + ordered.ranks(np.array([value]), "right"))[0] / 2
    bias = ndtri(np.clip(below, 0.5, len(ordered) - 0.5) / len(ordered))
    shifted = bias + ndtri(tails)
    return np.asarray(ndtr(bias + shifted / np.maximum(1 - acceleration * shifted, 1e-9)))


def _intervals(ordered: OrderStatistics, levels: Sequence[float], tails: Floats) -> list[Interval]:
    limits = ordered.quantiles(tails).tolist()
    return [
        Interval(level=level, lower=lower, upper=upper) for level, (lower, upper) in zip(levels, limits, strict=True)
    ]


def _histogram(ordered: OrderStatistics) -> Histogram:
    cut = int(_HISTOGRAM_TAIL * len(ordered))
    below, above = ordered.quantiles(np.array([0.16, 0.84]))
    reach = _HISTOGRAM_REACH * (above - below) or np.inf
    lowest, highest = ordered.at(np.array([cut, len(ordered) - 1 - cut]))
    low, high = max(lowest, below - reach), min(highest, above + reach)
    fractions = np.linspace(0, 1, _HISTOGRAM_BINS + 1 if high > low else 2)
    edges = np.maximum.accumulate(np.clip(low * (1 - fractions) + high * fractions, low, high))
    ends = np.append(ordered.ranks(edges[:-1], "left"), ordered.ranks(np.array([high]), "right"))
    return Histogram(edges=edges.tolist(), counts=np.diff(ends).tolist())
