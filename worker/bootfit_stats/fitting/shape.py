"""Say where a symmetric error misleads: from limits where there are some, else from a quick look."""

import math
from collections.abc import Sequence

from bootfit.schema.notation import distances, percent
from bootfit.schema.results import Estimate, Interval, ProfileInterval
from bootfit_stats.concerns import Concerns
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.solver import minimise

_LOPSIDED = 1.3  # the ratio of the two sides beyond which one number will not do
_MOST_PROBED = 20


def review_limits(name: str, estimate: Estimate, concerns: Concerns) -> None:
    if estimate.value is None:
        return
    scanned = estimate.profile.intervals if estimate.profile else []
    if opened := [interval for interval in scanned if "open" in (interval.lower_state, interval.upper_state)]:
        first = min(opened, key=lambda interval: interval.level)
        sides = " or ".join(side for side in ("lower", "upper") if getattr(first, side) is None)
        concerns.add(
            "open_limit",
            f"{name} has no {sides} limit at {percent(first.level)}",
            "Chi2 never rises that far, so `error` understates the uncertainty. Quote a one-sided limit, "
            "or add data or a prior.",
        )
    found: list[tuple[Sequence[Interval], float]] = [(scanned, 0.0)] if scanned else []
    for summary in (estimate.bootstrap, estimate.simulate):
        if summary and summary.error:  # with few replicas, the two sides differ by chance too
            found.append((summary.intervals, 5 / math.sqrt(sum(summary.histogram.counts))))
    for intervals, noise in found:
        interval = min(intervals, key=lambda interval: interval.level)
        if _is_lopsided(estimate.value, interval, noise):
            finding = f"{name} has the limits {distances(estimate.value, interval.lower, interval.upper)}"
            concerns.add("asymmetric", finding, "Quote the limits, not the symmetric `error`.")
            return


def _is_lopsided(value: float, interval: Interval, noise: float) -> bool:
    if isinstance(interval, ProfileInterval) and "bound" in (interval.lower_state, interval.upper_state):
        return False
    below = math.inf if interval.lower is None else value - interval.lower
    above = math.inf if interval.upper is None else interval.upper - value
    return max(below, above) > _LOPSIDED * math.exp(noise) * min(below, above)


def probe_parabola(fitted: Fitted, concerns: Concerns) -> None:
    """For a fit with neither scans nor refits: does chi-squared rise by 1 at one error on each side?"""
    model = fitted.model
    if not len(model.nonlinear) or len(model.names) > _MOST_PROBED:
        return
    for index, (value, error) in enumerate(zip(fitted.values, fitted.curvature.errors, strict=True)):
        if not (
            model.lower[index] < value - error and value + error < model.upper[index] and error > 1e-9 * abs(value)
        ):
            continue
        rises = [
            minimise(fitted.problem, fitted.values, {index: value + shift}, enough=1e-3).chi2 - fitted.chi2
            for shift in (-error, error)
        ]
        if not max(rises) < _LOPSIDED**2 * min(rises):
            concerns.add(
                "asymmetric",
                f"at one error below and above {model.names[index]}, chi2 rises by {rises[0]:.2g} and {rises[1]:.2g}",
                "Both should be 1, so the symmetric `error` misleads. Add [profile] or refits, and quote the limits.",
            )
