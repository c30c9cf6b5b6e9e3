"""From the replicas of quantities to their errors, biases, intervals and histograms."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from bootfit.schema.results import Resampled
from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.ranks import bias_and_spread
from bootfit_stats.ranges import marked
from bootfit_stats.records import compact
from bootfit_stats.sampling.order_statistics import OrderStatistics
from bootfit_stats.stopping import stop_if_unwanted

_HISTOGRAM_BINS = 40
_HISTOGRAM_TAIL = 0.001  # left off each end, so that a few far replicas do not squeeze the rest into one bin
_HISTOGRAM_REACH = 4  # widths of the central 68%, beyond it
_VALUES_AT_ONCE = 1 << 18


def summarise(
    values: Floats,
    replicas: Sequence[Floats] | Floats,
    levels: Sequence[float],
    inflation: Floats | None = None,
    acceleration: Floats | None = None,
) -> list[Resampled]:
    """For each of some quantities. `inflation` multiplies their errors. BCa intervals need an `acceleration`."""
    found: list[Resampled] = []
    at_once = max(1, _VALUES_AT_ONCE // len(replicas[0])) if len(values) else 1
    for first in range(0, len(values), at_once):
        stop_if_unwanted()
        own = slice(first, first + at_once)
        rows = np.ascontiguousarray(replicas[own] if at_once > 1 else replicas[first][None])
        factors = 1.0 if inflation is None else inflation[own]
        found += _summaries(values[own], rows, levels, factors, None if acceleration is None else acceleration[own])
    return found


@np.errstate(all="ignore")  # a quantity without a value or replicas goes along, as NaN
def _summaries(
    values: Floats, replicas: Floats, levels: Sequence[float], inflation: Floats | float, acceleration: Floats | None
) -> list[Resampled]:
    ordered = OrderStatistics(replicas)
    tails = np.array([(1 + sign * level) / 2 for level in levels for sign in (-1, 1)])
    is_sound = (ordered.counts[:, 0] > 1) & np.isfinite(values)
    bias, spread = np.where(is_sound, bias_and_spread(replicas, np.array(values)), np.nan)
    columns = {
        "error": (inflation * spread).tolist(),
        "bias": bias.tolist(),
        "corrected": (values - bias).tolist(),
        "failed": (replicas.shape[1] - ordered.counts[:, 0]).tolist(),
        "intervals": _intervals(levels, np.where(is_sound[:, None], ordered.quantiles(tails), np.nan)),
        "histogram": _histograms(ordered),
    }
    if acceleration is not None:
        shifted = _bca(ordered, values[:, None], acceleration[:, None], tails)
        columns["bca"] = _intervals(levels, ordered.quantiles(shifted))
    found = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    for index in marked(~is_sound):
        found[index] |= {"histogram": {"edges": [], "counts": []}, "bca": None}
    summaries = list(map(Resampled.model_validate, found))
    for one in summaries:
        for record in (one, one.histogram, *one.intervals, *(one.bca or ())):
            compact(record)
    return summaries


def _bca(ordered: OrderStatistics, values: Floats, acceleration: Floats, tails: Floats) -> Floats:
    """The tail probabilities after correcting for bias and skewness. Replicas equal to the value count half."""
    below = (ordered.below(values) + ordered.not_above(values)) / 2
    bias = ndtri(np.clip(below, 0.5, ordered.counts - 0.5) / ordered.counts)
    shifted = bias + ndtri(tails)
    return np.asarray(ndtr(bias + shifted / np.maximum(1 - acceleration * shifted, 1e-9)))


def _intervals(levels: Sequence[float], limits: Floats) -> list[list[dict[str, float]]]:
    return [
        [{"level": level, "lower": own[2 * i], "upper": own[2 * i + 1]} for i, level in enumerate(levels)]
        for own in limits.tolist()
    ]


def _histograms(ordered: OrderStatistics) -> list[dict[str, list[float]]]:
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
