"""Order statistics without a sort: each row's finite values go into buckets, and only a bucket is ever searched.

Bucket b of a row is ordered[row, edges[row, b] : edges[row, b + 1]]. A row of `grids` has the start and the scale
that map a value to its bucket. The outer two buckets take all that lies beyond.
"""

import math

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.kernels.jit import inlined, kernel, step

_SAMPLED = 256


@inlined
def _bucket(value: float, low: float, scale: float, last: int) -> np.uint64:
    position = (value - low) * scale
    return np.uint64(int(min(position, float(last)) if position > 0 else 0.0))


@step
def _usual_range(values: Floats) -> tuple[float, float]:
    """The second lowest and the second highest of a sample."""
    lowest = low = math.inf
    highest = high = -math.inf
    for index in range(0, len(values), 1 + len(values) // _SAMPLED):
        value = values[index]
        if math.isfinite(value):
            lowest, low = min(lowest, value), min(low, max(lowest, value))
            highest, high = max(highest, value), max(high, min(highest, value))
    return low, high


@kernel("void(f8[:, ::1], f8[:, ::1], i8[:, ::1], f8[:, ::1])")
def into_buckets(values: Floats, ordered: Floats, edges: Indices, grids: Floats) -> None:
    """Fills the last three arrays. `edges` must be zero."""
    last = edges.shape[1] - 2
    ends = np.empty(last + 1, dtype=np.uint64)
    for row in range(len(values)):
        own, target, sizes = values[row], ordered[row], edges[row, 1:]
        low, high = _usual_range(own)
        scale = (last + 1) / (high - low) if 1e-290 < high - low < math.inf else 0.0
        grids[row, 0], grids[row, 1] = low, scale
        for index in range(len(own)):
            if abs(own[index]) < math.inf:
                sizes[_bucket(own[index], low, scale, last)] += 1
        for number in range(last + 1):
            ends[number] = edges[row, number]
            sizes[number] += edges[row, number]
        for index in range(len(own)):
            if abs(own[index]) < math.inf:
                bucket = _bucket(own[index], low, scale, last)
                target[ends[bucket]] = own[index]
                ends[bucket] += np.uint64(1)


@step
def _selected(values: Floats, low: int, high: int, rank: int) -> float:
    """Hoare's selection between two places, both included. It reorders the values."""
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < rank else low, right if rank < left else high
    return float(values[rank])


@kernel("f8[:, ::1](f8[:, ::1], i8[:, ::1], i8[:, ::1])")
def values_at(ordered: Floats, edges: Indices, ranks: Indices) -> Floats:
    """What a sort would put at ranks[row, any]; NaN where a row has no such rank."""
    found = np.empty(ranks.shape)
    for row in range(len(ranks)):
        for place, rank in enumerate(ranks[row]):
            bucket, beyond = 0, edges.shape[1] - 1
            if not 0 <= rank < edges[row, beyond]:
                found[row, place] = math.nan
                continue
            while beyond - bucket > 1:
                middle = (bucket + beyond) // 2
                bucket, beyond = (middle, beyond) if edges[row, middle] <= rank else (bucket, middle)
            found[row, place] = _selected(ordered[row], edges[row, bucket], edges[row, beyond] - 1, rank)
    return found


@kernel("i8[:, ::1](f8[:, ::1], i8[:, ::1], f8[:, ::1], f8[:, ::1])")
def counts_below(ordered: Floats, edges: Indices, grids: Floats, limits: Floats) -> Indices:
    """How many of a row's values lie below each of limits[row, any]."""
    found = np.empty(limits.shape, dtype=np.int64)
    for row in range(len(limits)):
        for place, limit in enumerate(limits[row]):
            bucket = np.int64(_bucket(limit, grids[row, 0], grids[row, 1], edges.shape[1] - 2))
            count, own = edges[row, bucket], ordered[row, edges[row, bucket] : edges[row, bucket + 1]]
            for index in range(len(own)):
                count += own[index] < limit
            found[row, place] = count
    return found


@kernel("f8[:, ::1](f8[:, ::1], f8[::1])")
def bias_and_spread(values: Floats, centres: Floats) -> Floats:
    """Of each row's finite values: their mean less its centre, and their standard deviation."""
    found = np.empty((2, len(values)))
    for row, centre in enumerate(centres):
        own, total, largest, count = values[row], 0.0, 0.0, 0
        for index in range(len(own)):
            if abs(own[index]) < math.inf:
                shift = own[index] - centre
                total, largest, count = total + shift, max(largest, abs(shift)), count + 1
        bias, shrink, squares = total / count, min(1 / largest, 1e300), 0.0  # so that no square overflows
        for index in range(len(own)):
            if abs(own[index]) < math.inf:
                squares += ((own[index] - centre - bias) * shrink) ** 2
        found[0, row], found[1, row] = bias, math.sqrt(squares / count) / shrink
    return found
