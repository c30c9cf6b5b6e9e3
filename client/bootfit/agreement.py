"""Whether two results of one job agree, when their bits differ.

What does not come from random numbers must agree to a small part of its error bar. What comes from N replicas must
agree within the noise of two independent sets of N:
- the mean of the replicas, whose variance is error^2 / N;
- their spread, whose logarithm has the variance (kurtosis - 1) / 4N;
- a limit at the probability p, by the number of replicas between the two limits, whose variance is N p (1 - p).
The threshold grows with the number of comparisons, so that about one sound job in a thousand is flagged.
"""

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

_FALSE_ALARMS = 1e-3
_TOLERANCE = 0.01  # of an error bar, or of one unit of chi-squared
_ROUNDING = 1e-9
_NOT_QUOTED = ("diagnostics", "points", "curves", "contours", "cloud", "covariance", "correlation")

Tree = dict[str, Any]


class _Gap(NamedTuple):
    """`sigmas` is in units of Monte Carlo noise: 0 or infinite for a number that has none."""

    path: str
    old: object
    new: object
    sigmas: float


def disagreements(old: Tree, new: Tree) -> list[str]:
    """Of two results as JSON gives them."""
    gaps = list(_gaps(old, new, ""))
    threshold = -NormalDist().inv_cdf(_FALSE_ALARMS / 2 / max(len(gaps), 1))
    return [f"{gap.path[1:]}: {gap.old!r:.80} is now {gap.new!r:.80}" for gap in gaps if gap.sigmas > threshold]


def _gaps(old: Any, new: Any, path: str) -> Iterator[_Gap]:
    if isinstance(old, dict) and old:
        if not isinstance(new, dict):
            yield _Gap(path, "a result", "absent", math.inf)
        elif "value" in old and "error" in old:
            yield from _of_estimate(old, new, path)
        else:
            for key in old:
                if key in ("chi2", "ndof"):
                    yield _exact(f"{path}/{key}", old[key], new.get(key), 1.0)
                elif key not in _NOT_QUOTED or path.endswith(("/quantities", "/parameters", "/derived", "/steps")):
                    yield from _gaps(old[key], new.get(key), f"{path}/{key}")
    elif isinstance(old, list) and old and isinstance(old[0], dict):
        if len(old) != len(new or []):
            yield _Gap(f"{path}/length", len(old), len(new or []), math.inf)
        else:
            for index, pair in enumerate(zip(old, new, strict=True)):
                yield from _gaps(*pair, f"{path}/{index}")


def _of_estimate(old: Tree, new: Tree, path: str) -> Iterator[_Gap]:
    scale = old["error"] or 0.0
    for key in ("value", "error"):
        yield _exact(f"{path}/{key}", old[key], new.get(key), scale)
    for method in ("jackknife", "propagation", "profile", "bootstrap", "simulate"):
        before, after, here = old.get(method), new.get(method), f"{path}/{method}"
        if not before:
            continue
        if not after:
            yield _Gap(here, "a result", "absent", math.inf)
        elif "histogram" in before:
            yield from _of_replicas(before, after, here)
        elif method == "profile":
            yield from (_exact(*limit[:3], scale) for limit in _limits(before, after, here, "intervals"))
        else:
            yield _exact(f"{here}/error", before["error"], after["error"], scale)


def _of_replicas(old: Tree, new: Tree, path: str) -> Iterator[_Gap]:
    count = min(sum(one["histogram"]["counts"]) for one in (old, new))
    if not (count and old["error"] and new["error"]):  # the replicas all failed, or are all the same
        yield _exact(f"{path}/error", old["error"], new["error"], 0.0)
        return
    noise = math.hypot(old["error"], new["error"]) / math.sqrt(count)
    yield _Gap(f"{path}/bias", old["bias"], new["bias"], abs(old["bias"] - new["bias"]) / noise)
    failed = old["failed"], new["failed"]
    yield _Gap(f"{path}/failed", *failed, abs(failed[0] - failed[1]) / math.sqrt(sum(failed) or 1))
    if (kurtosis := max(_kurtosis(old), _kurtosis(new))) < math.inf:
        noise = math.sqrt(2 * (kurtosis - 1) / (4 * count))
        yield _Gap(f"{path}/error", old["error"], new["error"], abs(math.log(new["error"] / old["error"])) / noise)
    for kind in ("intervals", "bca"):
        for place, before, after, tail in _limits(old, new, path, kind):
            if before is None or after is None:
                yield _exact(place, before, after, 0.0)
                continue
            between = max(_replicas_between(one["histogram"], before, after) for one in (old, new))
            # BCa's probability is itself taken from the replicas. `between` allows for the long tail of small counts.
            variance = 2 * count * (1.0 if kind == "bca" else tail * (1 - tail)) + between
            yield _Gap(place, before, after, between / math.sqrt(variance))


def _limits(old: Tree, new: Tree, path: str, kind: str) -> Iterator[tuple[str, Any, Any, float]]:
    """Each limit's place, its old and new value, and the probability beyond it."""
    for index, (before, after) in enumerate(zip(old.get(kind) or [], new.get(kind) or [], strict=False)):
        for side in ("lower", "upper"):
            yield f"{path}/{kind}/{index}/{side}", before[side], after[side], (1 - before["level"]) / 2


def _exact(path: str, old: float | None, new: float | None, scale: float) -> _Gap:
    if old is None or new is None:
        return _Gap(path, old, new, 0.0 if old is new else math.inf)
    return _Gap(
        path, old, new, 0.0 if math.isclose(old, new, rel_tol=_ROUNDING, abs_tol=_TOLERANCE * scale) else math.inf
    )


def _replicas_between(histogram: Tree, one: float, other: float) -> float:
    """At least. Where the density is steep a bin is not filled evenly, so each counts as its emptier neighbour."""
    counts = np.pad(histogram["counts"], 1, mode="edge")
    least = np.minimum.reduce([counts[:-2], counts[1:-1], counts[2:]])
    below = np.interp([one, other], histogram["edges"], np.cumsum([0, *least]))
    return float(abs(below[1] - below[0]))


def _kurtosis(replicas: Tree) -> float:
    """Twice the histogram's, which lacks the far tails. Infinite if those make the spread, which then says little."""
    edges, counts = np.array(replicas["histogram"]["edges"]), replicas["histogram"]["counts"]
    middles = (edges[1:] + edges[:-1]) / 2 / replicas["error"]
    second, fourth = (np.average((middles - np.average(middles, weights=counts)) ** n, weights=counts) for n in (2, 4))
    return 2 * max(float(fourth / second**2), 3.0) if second > 0.9 else math.inf
