"""The plots of an average."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from matplotlib.figure import Figure

from bootfit.report.plots.style import GREY, Plot, colour, draw_points, finish, floats, log_x, name_ticks, suits_log
from bootfit.report.plots.uncertainties import draw_histogram
from bootfit.schema.notation import describe, plain
from bootfit.schema.results import Average, Group

_MOST_LINES = 40


def average_plots(result: Average) -> Iterator[Plot]:
    for name in result.names:
        if len(result.groups) > 1:
            yield Plot(f"groups {name}", partial(_draw_groups, result, name))
        if any(group.quantities[name].binning for group in result.groups):
            yield Plot(f"binning {name}", partial(_draw_binning, result, name))
        estimate = result.groups[0].quantities[name]
        if len(result.groups) == 1 and estimate.bootstrap and estimate.bootstrap.histogram.counts:
            yield Plot(f"bootstrap {name}", partial(draw_histogram, name, estimate, "bootstrap"))


def _draw_groups(result: Average, name: str, figure: Figure) -> None:
    """Against the key with the most values, with a line for each value of the others."""
    axes = figure.subplots()
    values = {key: list(dict.fromkeys(group.key[key] for group in result.groups)) for key in result.groups[0].key}
    along = max(reversed(values), key=lambda key: len(values[key]))
    labelled = isinstance(values[along][0], str)
    places = {value: place if labelled else value for place, value in enumerate(values[along])}
    lines: dict[str, list[Group]] = defaultdict(list)
    for group in result.groups:
        lines[describe({key: value for key, value in group.key.items() if key != along})].append(group)
    if len(lines) > _MOST_LINES:
        lines = {"": result.groups}
    legend = []
    for index, (label, groups) in enumerate(lines.items()):
        x = floats(places[group.key[along]] for group in groups)
        y, errors = (floats(getattr(group.quantities[name], field) for group in groups) for field in ("value", "error"))
        marks = draw_points(axes, x, y, errors, index, len(lines))
        if label:
            legend.append((marks, label))
            axes.plot(x, y, color=colour(index, len(lines)), linewidth=0.6 * (not labelled))
    if suits_log(floats(group.quantities[name].value for group in result.groups), 30):
        axes.set_yscale("log")
    if labelled:
        name_ticks(axes, list(map(plain, values[along])))
    elif suits_log(floats(values[along]), 8):
        log_x(axes)
    finish(axes, along, name, legend)


def _draw_binning(result: Average, name: str, figure: Figure) -> None:
    """With several groups, each error is divided by the one reported, so that they share an axis."""
    axes = figure.subplots()
    groups = result.groups[:: -(-len(result.groups) // 12)]
    several, legend = len(result.groups) > 1, []
    for index, group in enumerate(groups):
        estimate = group.quantities[name]
        if not (estimate.binning and estimate.error):
            continue
        unit, shade = estimate.error if several else 1.0, colour(index, len(groups))
        errors = floats(one.error for one in estimate.binning) / unit
        (line,) = axes.plot([one.bin for one in estimate.binning], errors, ".-", color=shade, linewidth=1)
        (used,) = axes.plot(group.bin, estimate.error / unit, "o", color=shade, mfc="none", markersize=9)
        legend.append((line, describe(group.key)) if several else (used, "the bin used"))
        if len(legend) == 1:
            axes.axhline(estimate.error / unit, color=GREY, linewidth=0.5)
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    if legend:
        log_x(axes)
    finish(axes, "rows in a bin", f"error of {name}" + " / reported" * several, legend)
