"""How sure one quantity is: its profile, and the histogram of its replicas."""

from statistics import NormalDist

import numpy as np
from matplotlib.figure import Figure

from bootfit.report.plots.style import BLUE, GREY, ORANGE, finish, floats
from bootfit.schema.notation import percent
from bootfit.schema.results import Estimate, Resampled


def draw_profile(name: str, estimate: Estimate, figure: Figure) -> None:
    assert estimate.profile
    axes = figure.subplots()
    curve = sorted(estimate.profile.curve, key=lambda point: point.value)
    x, rise = floats(point.value for point in curve), floats(point.delta_chi2 for point in curve)
    heights = [NormalDist().inv_cdf((1 + one.level) / 2) ** 2 for one in estimate.profile.intervals]
    # Between the scanned points, the root is close to a straight line.
    fine = np.linspace(x[:-1], x[1:], 8).T.ravel()
    legend = [(axes.plot(fine, np.interp(fine, x, np.sqrt(rise.clip(0))) ** 2, color=BLUE)[0], "profile")]
    axes.plot(x, rise, ".", color=BLUE, markersize=4)
    sides = [side for one in estimate.profile.intervals for side in (one.lower, one.upper)]
    ends = floats([estimate.value, *sides])
    if estimate.value is not None and estimate.error:
        reach = estimate.error * np.sqrt(1.4 * max(heights))
        near = estimate.value + reach * np.linspace(-1, 1, 81)
        legend.append(
            (axes.plot(near, ((near - estimate.value) / estimate.error) ** 2, "--", color=GREY)[0], "parabola")
        )
        # An open side runs on for orders of magnitude, which would hide the minimum.
        ends = np.append(
            ends, estimate.value + reach * np.array([-1 - 2 * (None in sides[::2]), 1 + 2 * (None in sides[1::2])])
        )
        low, high = np.nanmin(ends), np.nanmax(ends)
        if high > low:
            axes.set_xlim(low - 0.08 * (high - low), high + 0.08 * (high - low))
    for interval, height in zip(estimate.profile.intervals, heights, strict=True):
        axes.axhline(height, color=GREY, linewidth=0.5)
        states = {interval.lower_state, interval.upper_state} - {"crossed"}
        note = ", ".join([percent(interval.level), *sorted(states)])
        axes.annotate(note, (0.02, height), xycoords=("axes fraction", "data"), va="bottom", fontsize=8, usetex=False)
        limits = [limit for limit in (interval.lower, interval.upper) if limit is not None]
        axes.vlines(limits, 0, height, color=ORANGE, linewidth=1)
    axes.set_ylim(0, 1.5 * max(heights))
    finish(axes, name, "Δχ²", legend, "upper center")


def draw_histogram(name: str, estimate: Estimate, method: str, figure: Figure) -> None:
    replicas: Resampled = getattr(estimate, method)
    axes = figure.subplots()
    edges, counts = floats(replicas.histogram.edges), floats(replicas.histogram.counts)
    axes.stairs(counts, edges, fill=True, color=BLUE, alpha=0.35)
    legend = []
    if estimate.value is not None and estimate.error and edges[-1] > edges[0]:
        x = np.linspace(edges[0], edges[-1], 120)
        density = np.exp(-(((x - estimate.value) / estimate.error) ** 2) / 2) / (estimate.error * np.sqrt(2 * np.pi))
        expected = density * counts.sum() * (edges[-1] - edges[0]) / len(counts)
        legend.append((axes.plot(x, expected, "--", color=GREY)[0], "Gaussian"))
    for interval, dashes in zip(replicas.intervals, ("-", ":", "-."), strict=False):
        lines = [
            axes.axvline(at, ymax=0.75, color=ORANGE, linestyle=dashes, linewidth=1)
            for at in (interval.lower, interval.upper)
            if at is not None
        ]
        legend += [(line, percent(interval.level)) for line in lines[:1]]
    axes.set_ylim(0, 1.35 * counts.max())
    finish(axes, name, f"replicas ({method})", legend, "upper right")
