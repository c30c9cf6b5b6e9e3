"""The plots of a selection."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bootfit.report.plots.style import BLUE, GREY, ORANGE, Plot, draw_points, finish, floats, name_ticks
from bootfit.schema.results import Selection
from bootfit.schema.table import Floats


def selection_plots(result: Selection) -> Iterator[Plot]:
    candidates = result.candidates
    measures = {
        "Q": ([one.q for one in candidates], result.best.q),
        "evidence cost": ([one.evidence.cost if one.evidence else None for one in candidates], result.best.evidence),
        "AIC weight": ([one.weight for one in candidates], result.best.aic),
    }
    if not _by_size(result):
        for name in result.averaged:
            yield Plot(f"candidates {name}", partial(_draw_parameter, result, name), (4.2, 3.8))
    for title, (values, best) in measures.items():
        if any(value is not None for value in values) and (best or title != "evidence cost"):
            yield Plot(title, partial(_draw_measure, result, title, floats(values), best))


def _by_size(result: Selection) -> bool:
    """Whether the candidates are models of different sizes, and not windows."""
    sizes, points = ({getattr(one, field) for one in result.candidates} for field in ("size", "points"))
    return len(sizes) == len(result.candidates) > 1 and len(points) == 1


def _place_candidates(result: Selection, axes: Axes) -> tuple[Floats, str]:
    if _by_size(result):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return floats(one.size for one in result.candidates), "parameters"
    name_ticks(axes, [one.name for one in result.candidates])
    return floats(range(len(result.candidates))), ""


def _draw_measure(result: Selection, title: str, values: Floats, best: str | None, figure: Figure) -> None:
    axes = figure.subplots()
    x, x_title = _place_candidates(result, axes)
    order = np.argsort(x)
    axes.plot(x[order], values[order], "o-", color=BLUE, markersize=4, linewidth=1, clip_on=False)
    legend = [
        (
            axes.plot(x[index], values[index], "o", color=ORANGE, mfc="none", markersize=11, clip_on=False)[0],
            f"best: {best}",
        )
        for index, one in enumerate(result.candidates)
        if one.name == best
    ]
    if title != "evidence cost":
        axes.set_ylim(0, 1.05)
    elif np.nanmin(values) > 0 and np.nanmax(values) > 10 * np.nanmin(values):
        axes.set_yscale("log")
    finish(axes, x_title, title, legend)


def _draw_parameter(result: Selection, name: str, figure: Figure) -> None:
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    x, x_title = _place_candidates(result, below)
    values, errors = (
        floats(getattr(one.parameters[name], field) for one in result.candidates) for field in ("value", "error")
    )
    draw_points(above, x, values, errors)
    average, legend = result.averaged[name], []
    if average.value is not None and average.error is not None:
        band = above.axhspan(
            average.value - average.error, average.value + average.error, color=ORANGE, alpha=0.2, linewidth=0
        )
        legend.append((band, f"averaged: {average}"))
    below.bar(x, floats(one.weight for one in result.candidates), color=GREY, width=0.6)
    finish(above, "", name, legend)
    finish(below, x_title, "weight")
