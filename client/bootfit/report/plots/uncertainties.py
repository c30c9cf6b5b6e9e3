"""How sure quantities are: profiles, histograms of replicas, contours and correlations."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from bootfit.report.plots.canvas import Canvas
from bootfit.report.plots.style import BLUE, GREY, ORANGE, floats, name_ticks, tick_places
from bootfit.report.plots.wording import literal
from bootfit.report.typesetting import width_of
from bootfit.schema.notation import percent
from bootfit.schema.results import Estimate, Fit, Region, Resampled

_LONGEST_COLUMN_NAME = 12


def draw_profile(name: str, estimate: Estimate, canvas: Canvas) -> None:
    assert estimate.profile
    axes, legend = canvas.axes, canvas.legend
    curve = sorted(estimate.profile.curve, key=lambda point: point.value)
    x, rise = floats(point.value for point in curve), floats(point.delta_chi2 for point in curve)
    heights = [NormalDist().inv_cdf((1 + one.level) / 2) ** 2 for one in estimate.profile.intervals]
    # Between the scanned points, the root is close to a straight line.
    fine = np.linspace(x[:-1], x[1:], 8).T.ravel()
    legend.append((axes.plot(fine, np.interp(fine, x, np.sqrt(rise.clip(0))) ** 2, color=BLUE)[0], "profile"))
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
        note = "\n".join([percent(interval.level), *sorted(states)])
        axes.annotate(note, (1.02, height), xycoords=("axes fraction", "data"), va="center", fontsize=8, usetex=False)
        limits = [limit for limit in (interval.lower, interval.upper) if limit is not None]
        axes.vlines(limits, 0, height, color=ORANGE, linewidth=1)
    axes.set_ylim(0, 1.5 * max(heights))
    canvas.finish(name, r"$\Delta\chi^2$")


def draw_histogram(name: str, estimate: Estimate, method: str, canvas: Canvas) -> None:
    replicas: Resampled = getattr(estimate, method)
    axes, legend = canvas.axes, canvas.legend
    edges, counts = floats(replicas.histogram.edges), floats(replicas.histogram.counts)
    axes.stairs(counts, edges, fill=True, color=BLUE, alpha=0.35)
    if estimate.value is not None and estimate.error and edges[-1] > edges[0]:
        x = np.linspace(edges[0], edges[-1], 120)
        density = np.exp(-(((x - estimate.value) / estimate.error) ** 2) / 2) / (estimate.error * np.sqrt(2 * np.pi))
        expected = density * counts.sum() * (edges[-1] - edges[0]) / len(counts)
        legend.append((axes.plot(x, expected, "--", color=GREY)[0], "Gaussian"))
    for interval, dashes in zip(replicas.intervals, ("-", ":", "-."), strict=False):
        lines = [
            axes.axvline(at, color=ORANGE, linestyle=dashes, linewidth=1)
            for at in (interval.lower, interval.upper)
            if at is not None
        ]
        legend += [(line, percent(interval.level)) for line in lines[:1]]
    axes.set_ylim(0, 1.1 * counts.max())
    canvas.finish(name, f"replicas ({method})")


def draw_contours(result: Fit, regions: Sequence[Region], canvas: Canvas) -> None:
    axes, legend = canvas.axes, canvas.legend
    names = regions[0].parameters
    for index, region in enumerate(regions):
        if region.points:
            (line,) = axes.plot(*np.array(region.points).T, color=ORANGE, linestyle=("-", "--", ":", "-.")[index % 4])
            legend.append((line, percent(region.level) + ", open" * (not region.closed)))
    axes.plot(*floats(result.parameters[name].value for name in names), "+", color="k", markersize=8)
    if all(name in result.cloud for name in names):
        axes.margins(0.18)
        window = axes.axis()  # the contours set the scale, and not a stray replica
        (dots,) = axes.plot(
            *(floats(result.cloud[name]) for name in names),
            ".",
            color=BLUE,
            markersize=2,
            alpha=0.4,
            zorder=1,
            rasterized=True,
        )
        legend.append((dots, "replicas"))
        if len(legend) > 1:
            axes.axis(window)
    canvas.finish(names[0], canvas.name(names[1]))


def draw_correlation(result: Fit, canvas: Canvas) -> None:
    axes, names = canvas.axes, result.names
    matrix = np.array(result.correlation, dtype=np.float64)
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, ticks=(-1, 0, 1)).set_label("correlation")
    places = tick_places(len(names))
    rows = [canvas.wording.of(names[place], 20 if len(places) <= 6 else 40) for place in places]
    if max(map(width_of, rows)) > _LONGEST_COLUMN_NAME:  # written twice, they would leave no room for the matrix
        rows = [f"{row} ({place + 1})" for row, place in zip(rows, places, strict=True)]
        name_ticks(axes, [f"({place + 1})" for place in range(len(names))], literal)
    else:
        name_ticks(axes, names, canvas.wording.of)
    axes.set_yticks(places, rows, usetex=False, parse_math=True)
    for (row, column), value in np.ndenumerate(matrix) if len(names) <= 6 else ():
        if np.isfinite(value):
            ink = "w" if abs(value) > 0.6 else "k"
            axes.text(column, row, f"{value:.2f}".replace("-", "−"), ha="center", va="center", fontsize=8.5, color=ink)
    canvas.finish("", "")
    axes.tick_params(length=0)
