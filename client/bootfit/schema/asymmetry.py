"""When an estimate's limits show that one symmetric error will not do."""

import math
from statistics import NormalDist

from bootfit.schema.results import Estimate, Interval, ProfileInterval, Resampled

LOPSIDED = 1.3  # the ratio of the two sides beyond which one number will not do


def misshapen_interval(estimate: Estimate) -> Interval | None:
    """The narrowest interval of the first method that shows it."""
    if estimate.value is None:
        return None
    found: list[tuple[Interval, float, float | None]] = []
    if estimate.profile:
        found.append((min(estimate.profile.intervals, key=lambda one: one.level), LOPSIDED, estimate.error))
    for summary in (estimate.bootstrap, estimate.simulate):
        if summary and summary.error:
            # A bootstrap that is wider or narrower than `error` is telling of correlations, not of shape.
            error = estimate.error if summary is estimate.simulate else None
            found.append((min(summary.intervals, key=lambda one: one.level), allowed_ratio(summary), error))
    return next((one for one, allowed, error in found if _is_misshapen(estimate.value, error, one, allowed)), None)


def allowed_ratio(summary: Resampled) -> float:
    """With few replicas, limits are off by chance too."""
    return LOPSIDED * math.exp(5 / math.sqrt(sum(summary.histogram.counts) or 1))


def _is_misshapen(value: float, error: float | None, interval: Interval, allowed: float) -> bool:
    """Whether the two sides differ from each other, or from what the error implies, by more than this ratio."""
    if isinstance(interval, ProfileInterval) and "bound" in (interval.lower_state, interval.upper_state):
        return False
    below = math.inf if interval.lower is None else value - interval.lower
    above = math.inf if interval.upper is None else interval.upper - value
    sides = [below, above, *([error * NormalDist().inv_cdf((1 + interval.level) / 2)] if error else [])]
    return max(sides) > allowed * min(sides)
