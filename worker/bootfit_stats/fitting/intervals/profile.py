"""Delta chi-squared scans: one side of one parameter at a time, and the two put together."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel
from scipy.special import chdtri

from bootfit.schema.results import LimitState, Profile, ProfileInterval, ProfilePoint
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.intervals.crossings import Walk


class Limit(BaseModel, frozen=True, defer_build=True):
    value: float | None
    state: LimitState
    checked: bool


class Side(BaseModel, frozen=True, defer_build=True):
    """A limit for each level, and the curve from the minimum outwards."""

    limits: list[Limit]
    curve: list[ProfilePoint]


def step_of(fitted: Fitted, index: int) -> float:
    """A parameter's error or, where that means nothing, a generous guess."""
    error, size = float(fitted.curvature.errors[index]), abs(float(fitted.values[index]))
    if not fitted.best_fit.converged:
        return max(size, 1.0)
    return error if 0 < error < np.inf else size or 1.0


def scan_side(
    fitted: Fitted, index: int, sign: int, levels: Sequence[float], *, may_restart: bool, unit: float = 1.0
) -> Side:
    """`unit` is the rise in chi-squared that one standard deviation makes."""
    walk = Walk(fitted, fitted.solution, {index: sign * step_of(fitted, index)}, may_restart=may_restart)
    limits = {}
    for level in sorted(set(levels)):
        crossing = walk.cross(unit * float(chdtri(1, 1 - level)))
        value = None if crossing.state == "open" else float(crossing.stop.values[index])
        limits[level] = Limit(value=value, state=crossing.state, checked=crossing.checked)
    curve = [ProfilePoint(value=stop.values[index], delta_chi2=stop.rise / unit) for stop in walk.stops]
    return Side(limits=[limits[level] for level in levels], curve=curve)


def joined(below: Side, above: Side, levels: Sequence[float]) -> Profile:
    intervals = [
        ProfileInterval(level=level, lower=low.value, upper=high.value, lower_state=low.state, upper_state=high.state)
        for level, low, high in zip(levels, below.limits, above.limits, strict=True)
    ]
    return Profile(intervals=intervals, curve=[*below.curve[:0:-1], *above.curve])
