"""Plots on pages of A4, each under its label."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from bootfit.report.plots.canvas import Plot
from bootfit.report.plots.drawing import UNDRAWABLE, draw_labelled
from bootfit.report.plots.wording import Wording

PAGE, MARGIN = (595 / 72, 842 / 72), 45 / 72  # inches

_WIDTH, _HEIGHT = (side - 2 * MARGIN for side in PAGE)
_SHRUNK = 0.9  # so that two main plots share a page, or six others
_LABEL = 0.25  # inches


class Row(NamedTuple):
    plots: Sequence[Plot]
    height: float


def paginated(plots: Sequence[Plot], wording: Wording) -> Iterator[list[Row]]:
    page: list[Row] = []
    for row in (Row(own, max(_height_of(plot, wording) for plot in own)) for own in _side_by_side(plots)):
        if page and row.height + sum(one.height for one in page) > _HEIGHT:
            yield page
            page = []
        page.append(row)
    if page:
        yield page


def page_of(rows: Sequence[Row], wording: Wording) -> Figure:
    heights = [row.height for row in rows]
    page = Figure(figsize=PAGE, layout=ConstrainedLayoutEngine(w_pad=0.08, wspace=0, hspace=0))
    below = MARGIN + max(0.0, _HEIGHT - sum(heights))
    grid = page.add_gridspec(
        len(rows) + 2, 4, height_ratios=[MARGIN, *heights, below], width_ratios=[MARGIN, *[_WIDTH / 2] * 2, MARGIN]
    )
    for place, row in enumerate(rows, 1):
        for column, plot in enumerate(row.plots, 1):
            cell = grid[place, 1:3] if plot.is_main else grid[place, column]
            draw_labelled(page.add_subfigure(cell), plot, wording, _size_of(plot))
    return page


def _side_by_side(plots: Sequence[Plot]) -> list[list[Plot]]:
    """A main plot has a row to itself, and the others go in pairs."""
    rows: list[list[Plot]] = []
    for plot in plots:
        if rows and len(rows[-1]) == 1 and not (plot.is_main or rows[-1][0].is_main):
            rows[-1].append(plot)
        else:
            rows.append([plot])
    return rows


def _size_of(plot: Plot) -> tuple[float, float]:
    return _WIDTH if plot.is_main else _WIDTH / 2, _SHRUNK * plot.size[1]


def _height_of(plot: Plot, wording: Wording) -> float:
    """Its title and legend are known only once it has been drawn."""
    size = _size_of(plot)
    try:
        return min(_HEIGHT, size[1] + _LABEL + draw_labelled(Figure(), plot, wording, size))
    except UNDRAWABLE:  # which shows again when its page is drawn
        return size[1]
