"""Say where an estimate's limits show that its symmetric error misleads."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from bootfit.schema.notation import distances, percent
from bootfit.schema.results import Estimate, Interval, ProfileInterval, Resampled
from bootfit_stats.arrays import Flags, Floats
from bootfit_stats.diagnostics.findings import Findings

LOPSIDED = 1.3  # the ratio of the two sides beyond which one number will not do


def diagnose_limits(name: str, estimate: Estimate, findings: Findings) -> None:
    if estimate.value is None or (estimate.error is not None and estimate.error < 1e-14 * abs(estimate.value)):
        return
    found: list[tuple[Sequence[Interval], float, float | None]] = []
    if estimate.profile:
        _diagnose_open_sides(name, estimate.profile.intervals, findings)
        found.append((estimate.profile.intervals, LOPSIDED, estimate.error))
    for summary in (estimate.bootstrap, estimate.simulate):
        if summary and summary.error:
            _diagnose_tails(name, summary, findings)
            # With few replicas, the two sides differ by chance too. A bootstrap that is wider or narrower than
            # `error` is telling of correlations, not of shape.
            allowed = LOPSIDED * math.exp(5 / math.sqrt(sum(summary.histogram.counts)))
            found.append((summary.intervals, allowed, estimate.error if summary is estimate.simulate else None))
    for intervals, allowed, error in found:
        interval = min(intervals, key=lambda interval: interval.level)
        if _is_misshapen(estimate.value, error, interval, allowed):
            finding = f"{name} has the limits {distances(estimate.value, interval.lower, interval.upper)}"
            findings.add("asymmetric", finding, "Quote the limits, not the symmetric `error`.")
            return


def _diagnose_open_sides(name: str, intervals: Sequence[ProfileInterval], findings: Findings) -> None:
    if opened := [interval for interval in intervals if "open" in (interval.lower_state, interval.upper_state)]:
        first = min(opened, key=lambda interval: interval.level)
        sides = " or ".join(side for side in ("lower", "upper") if getattr(first, side) is None)
        findings.add(
            "open_limit",
            f"{name} has no {sides} limit at {percent(first.level)}",
            "Chi2 never rises that far, so `error` understates the uncertainty. Quote a one-sided limit, "
            "or add data or a prior.",
        )


def _diagnose_tails(name: str, summary: Resampled, findings: Findings) -> None:
    interval = min(summary.intervals, key=lambda interval: interval.level)
    if interval.lower is None or interval.upper is None or summary.error is None:
        return
    core = (interval.upper - interval.lower) / (2 * ndtri((1 + interval.level) / 2))
    if summary.error > 2 * core > 0 and sum(summary.histogram.counts) >= 100:
        advice = "Their `error` and `bias` mean little; quote their limits."
        findings.add("heavy_tails", f"a few far replicas of {name} make up most of their spread", advice)


def _is_misshapen(value: float, error: float | None, interval: Interval, allowed: float) -> bool:
    """Whether the two sides differ from each other, or from what the error implies, by more than this ratio."""
    if isinstance(interval, ProfileInterval) and "bound" in (interval.lower_state, interval.upper_state):
        return False
    below = math.inf if interval.lower is None else value - interval.lower
    above = math.inf if interval.upper is None else interval.upper - value
    sides = [below, above, *([error * float(ndtri((1 + interval.level) / 2))] if error else [])]
    return max(sides) > allowed * min(sides)


def is_curved(below: Floats, centre: Floats, above: Floats) -> Flags:
    """Whether quantities are far from linear, given their values at one error each way."""
    sides = centre - below, above - centre
    return ~(np.isfinite(above - below) & (np.maximum(*sides) < LOPSIDED * np.minimum(*sides)))


def flag_curved(subject: str, of: str, remedy: str, findings: Findings) -> None:
    advice = f"Its `error` misleads. Add {remedy}, and quote the limits."
    findings.add("asymmetric", f"{subject} is far from linear within the errors of {of}", advice)
