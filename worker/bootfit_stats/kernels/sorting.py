"""The first pass of a distribution sort."""

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.kernels.jit import inlined, kernel

_BUCKETS = 1024


@inlined
def _bucket(value: float, low: float, scale: float) -> int:
    return int(min(max((value - low) * scale, 0.0), _BUCKETS - 1.0))


@kernel("i8[::1](f8[::1], f8, f8, f8[::1])")
def into_buckets(values: Floats, low: float, high: float, ordered: Floats) -> Indices:
    """Fill `ordered` bucket by bucket, and give the buckets' edges. The outer two take all beyond low and high."""
    scale = _BUCKETS / (high - low)
    edges = np.zeros(_BUCKETS + 1, dtype=np.int64)
    for value in values:
        edges[_bucket(value, low, scale) + 1] += 1
    for bucket in range(_BUCKETS):
        edges[bucket + 1] += edges[bucket]
    ends = edges.copy()
    for value in values:
        bucket = _bucket(value, low, scale)
        ordered[ends[bucket]] = value
        ends[bucket] += 1
    return edges
