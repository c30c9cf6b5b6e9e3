"""Say where an estimate's limits show that its symmetric error misleads."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from bootfit.schema.asymmetry import LOPSIDED, misshapen_interval
from bootfit.schema.notation import distances, percent
from bootfit.schema.results import Estimate, ProfileInterval, Resampled
from bootfit_stats.arrays import Flags, Floats
from bootfit_stats.diagnostics.findings import Findings


def diagnose_limits(name: str, estimate: Estimate, findings: Findings) -> None:
    if estimate.value is None or (estimate.error is not None and estimate.error < 1e-14 * abs(estimate.value)):
        return
    if estimate.profile:
        _diagnose_open_sides(name, estimate.profile.intervals, findings)
    for summary in (estimate.bootstrap, estimate.simulate):
        if summary and summary.error:
            _diagnose_tails(name, summary, findings)
    if interval := misshapen_interval(estimate):
        finding = f"{name} has the limits {distances(estimate.value, interval.lower, interval.upper)}"
        findings.add("asymmetric", finding, "Quote the limits, not the symmetric `error`.")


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


def is_curved(below: Floats, centre: Floats, above: Floats) -> Flags:
    """Whether quantities are far from linear, given their values at one error each way."""
    sides = centre - below, above - centre
    return ~(np.isfinite(above - below) & (np.maximum(*sides) < LOPSIDED * np.minimum(*sides)))


def flag_curved(subject: str, of: str, remedy: str, findings: Findings) -> None:
    advice = f"Its `error` misleads. Add {remedy}, and quote the limits."
    findings.add("asymmetric", f"{subject} is far from linear within the errors of {of}", advice)
