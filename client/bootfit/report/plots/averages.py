"""The plots of quantities in groups: of an average, or of a step's table."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.lines import Line2D

from bootfit.report.group_blocks import Groups
from bootfit.report.plots.canvas import Canvas, Plot
from bootfit.report.plots.fits import histogram_plots
from bootfit.report.plots.style import GREY, colour, draw_points, floats, log_x, name_ticks, suits_log, whole_ticks
from bootfit.report.typesetting import width_of
from bootfit.schema.notation import plain
from bootfit.schema.results import Group, StepGroup

_MOST_LINES, _MOST_BINNING_LINES = 40, 8
_MOST_JOINED = 32  # points on a line; more are seldom in any order, as with realisations of disorder


def group_plots(groups: Groups, names: Sequence[str]) -> Iterator[Plot]:
    for name in names:
        own = [group for group in groups if name in group.quantities]
        if len(own) > 1:
            yield Plot(f"groups {name}", partial(_draw_groups, own, name))
        if any(group.quantities[name].binning for group in own):
            yield Plot(f"binning {name}", partial(_draw_binning, own, name))
        if len(own) == 1:
            yield from histogram_plots({name: own[0].quantities[name]})


def _draw_groups(groups: Groups, name: str, canvas: Canvas) -> None:
    """Against the key with the most values, with a line for each value of the others."""
    axes = canvas.axes
    values = {key: list(dict.fromkeys(group.key[key] for group in groups)) for key in groups[0].key}
    along = max(reversed(values), key=lambda key: len(values[key]))
    labelled = isinstance(values[along][0], str)
    places = {value: place if labelled else value for place, value in enumerate(values[along])}
    lines: dict[tuple[tuple[str, float | str], ...], list[Group | StepGroup]] = defaultdict(list)
    for group in groups:
        lines[tuple(one for one in group.key.items() if one[0] != along and len(values[one[0]]) > 1)].append(group)
    if len(lines) > _MOST_LINES:
        lines = {(): list(groups)}
    count = canvas.earlier_series + len(lines)
    for index, (key, own) in enumerate(lines.items(), canvas.earlier_series):
        x = floats(places[group.key[along]] for group in own)
        y, errors = (floats(getattr(group.quantities[name], field) for group in own) for field in ("value", "error"))
        marks = draw_points(axes, x, y, errors, index, count)
        if key:
            canvas.legend.append((marks, canvas.wording.place(dict(key))))
            axes.plot(x, y, color=colour(index, count), linewidth=0.6 * (not labelled and len(own) <= _MOST_JOINED))
    heights = floats(group.quantities[name].value for group in groups)
    lost = int((heights <= 0).sum())  # as in the noisy tail of a correlator
    is_log = suits_log(heights[heights > 0], 1e4 if lost else 30) and lost <= len(heights) / 4
    if is_log:
        axes.set_yscale("log")
        axes.set_ylim(heights[heights > 0].min() / 3 if lost else None)
    if labelled:
        name_ticks(axes, list(map(plain, values[along])), canvas.wording.value)
    elif suits_log(floats(values[along]), 8):
        log_x(axes, floats(values[along]))
    else:
        whole_ticks(axes, floats(values[along]))
    canvas.finish(along, canvas.name(name), f"not shown: {lost} at or below zero" if is_log and lost else "")


def _draw_binning(groups: Groups, name: str, canvas: Canvas) -> None:
    """With several groups, each error is divided by the one reported, so that they share an axis."""
    axes, legend = canvas.axes, canvas.legend
    count, several = len(groups), len(groups) > 1
    groups = groups[:: -(-count // _MOST_BINNING_LINES)]
    for index, group in enumerate(groups):
        estimate = group.quantities[name]
        if not (estimate.binning and estimate.error):
            continue
        unit, shade = estimate.error if several else 1.0, colour(index, len(groups))
        errors = floats(one.error for one in estimate.binning) / unit
        (line,) = axes.plot([one.bin for one in estimate.binning], errors, ".-", color=shade, linewidth=1)
        (used,) = axes.plot(group.bin or 1, estimate.error / unit, "o", color=shade, mfc="none", markersize=9)
        if not several and group.n:
            sizes = floats(one.bin for one in estimate.binning)
            noise = errors / np.sqrt(2 * np.maximum(group.n // sizes - 1, 1))  # the error of an error
            axes.errorbar(sizes, errors, noise, fmt="none", color=shade, elinewidth=0.8, capsize=2)
        legend.append((line, canvas.wording.place(group.key)) if several else (used, "the bin used"))
        if len(legend) == 1:
            axes.axhline(estimate.error / unit, color=GREY, linewidth=0.5)
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    if legend:
        log_x(axes)
    if legend and several:
        legend.append((Line2D([], [], linestyle="", marker="o", color=GREY, mfc="none", markersize=9), "the bin used"))
    note = f"{len(groups)} of the {count:,} groups" * (len(groups) < count)
    canvas.finish("rows in a bin", _error_label(name, canvas, is_relative=several), note)


def _error_label(name: str, canvas: Canvas, *, is_relative: bool) -> str:
    """On separate lines if the name fills one by itself."""
    words = ["error of", canvas.name(name), *["/ reported"] * is_relative]
    return (" " if width_of(" ".join(words)) <= canvas.label_width else "\n").join(words)
