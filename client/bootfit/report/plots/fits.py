"""The plots of a fit."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from bootfit.report.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    Plot,
    colour,
    draw_points,
    finish,
    floats,
    literal,
    log_x,
    suits_log,
)
from bootfit.report.plots.uncertainties import draw_histogram, draw_profile
from bootfit.schema.notation import describe, percent
from bootfit.schema.results import Fit, Point, Region


def fit_plots(result: Fit) -> Iterator[Plot]:
    yield Plot("fit", partial(_draw_fit, result), (6.0, 4.6))
    pairs: dict[tuple[str, str], list[Region]] = defaultdict(list)
    for region in result.contours:
        pairs[region.parameters].append(region)
    for pair, regions in pairs.items():
        yield Plot(f"contours {', '.join(pair)}", partial(_draw_contours, result, regions))
    estimates = result.parameters | result.derived
    for name, estimate in estimates.items():
        if estimate.profile and estimate.profile.curve:
            yield Plot(f"profile {name}", partial(draw_profile, name, estimate))
    for method in ("bootstrap", "simulate"):
        for name, estimate in estimates.items():
            if (replicas := getattr(estimate, method)) and replicas.histogram.counts:
                yield Plot(f"{method} {name}", partial(draw_histogram, name, estimate, method))


def _draw_fit(result: Fit, figure: Figure) -> None:
    """Without curves, as for scattered values of two variables, the model is marked at each point."""
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    along = result.curves[0].along if result.curves else next(iter(result.points[0].x))
    groups = [[point for point in result.points if curve.at.items() <= point.x.items()] for curve in result.curves]
    legend = []
    for index, points in enumerate(groups or [result.points]):
        x, y, sigma, model, pull = _columns(points, along)
        shade = colour(index, len(groups)) if len(groups) > 1 else ORANGE
        marks = draw_points(
            above, x, y, sigma if result.error_convention == "absolute" else None, index, len(groups) or 1
        )
        draw_points(below, x, pull, None, index, len(groups) or 1)
        if not groups:
            legend += [(marks, "data"), (above.plot(x, model, "x", color=shade, markersize=4)[0], "model")]
            continue
        curve = result.curves[index]
        value, error = floats(curve.value), floats(curve.error)
        above.plot(curve.x, value, color=shade, linewidth=1.2, zorder=3 if len(x) > 150 else 1)
        above.fill_between(curve.x, value - error, value + error, color=shade, alpha=0.22, linewidth=0)
        legend += [(marks, describe(curve.at))] * bool(curve.at)
    foreseen = [floats(getattr(one, field) for one in result.predictions) for field in ("value", "error")]
    places = floats(one.x[along] for one in result.predictions)
    if result.predictions:
        legend.append(
            (above.errorbar(places, *foreseen, fmt="o", color="k", mfc="w", markersize=4, capsize=2), "predicted")
        )

    x, y, sigma, model, pull = _columns(result.points, along)
    wide = suits_log(x, 8) and (places > 0).all()
    shown = np.concatenate([y - sigma, y + sigma, model, foreseen[0] - foreseen[1], foreseen[0] + foreseen[1]])
    if (y > 0).all() and suits_log(model, 30):
        above.set_yscale("log")
        above.set_ylim(shown[shown > 0].min() / 1.6, np.nanmax(shown) * 1.6)
    elif (span := np.nanmax(shown) - np.nanmin(shown)) > 0:  # a pole between two points must not set the scale
        above.set_ylim(np.nanmin(shown) - 0.08 * span, np.nanmax(shown) + 0.08 * span)
    if wide:
        log_x(below)
    below.axhspan(-1, 1, color=GREY, alpha=0.12, linewidth=0)
    below.axhline(0, color=GREY, linewidth=0.7)
    reach = 1.2 * np.nanmax(np.append(np.abs(pull), 2.5))
    below.set_ylim(-reach, reach)
    spec = result.provenance.spec if result.provenance else {}
    quality = "" if result.q is None else f"     χ²/ndof = {result.chi2:.4g}/{result.ndof},  Q = {result.q:.2g}"
    above.set_title(literal(spec.get("model", ""), 40) + quality, fontsize=9.5, usetex=False)
    finish(above, "", spec.get("y", "y"), legend)
    finish(below, along, "pull")


def _columns(points: Sequence[Point], along: str) -> list[np.ndarray]:
    return list(np.array([(one.x[along], one.y, one.sigma, one.model, one.pull) for one in points], dtype=np.float64).T)


def _draw_contours(result: Fit, regions: Sequence[Region], figure: Figure) -> None:
    axes = figure.subplots()
    names = regions[0].parameters
    legend = []
    for index, region in enumerate(regions):
        if region.points:
            (line,) = axes.plot(*np.array(region.points).T, color=ORANGE, linestyle=("-", "--", ":", "-.")[index % 4])
            legend.append(
                (line, f"{percent(region.level)}, Δχ² = {region.delta_chi2:.3g}" + ", open" * (not region.closed))
            )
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
    finish(axes, *names, legend)
