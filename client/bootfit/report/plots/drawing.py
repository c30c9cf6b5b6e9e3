"""From plots to matplotlib's figures, and from those to pictures."""

import io
import math
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure, FigureBase

from bootfit.report.plots.canvas import LARGE, Canvas, Plot
from bootfit.report.plots.wording import Wording, literal
from bootfit.schema.refusal import listing

UNDRAWABLE = (ValueError, OverflowError)  # as figures near the largest double are

_MARGINS = (0.9, 0.7)  # inches that the ticks and labels take
_LABEL_CHARACTERS = 11  # to an inch
_METADATA: dict[str, dict[str, None]] = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
_lock = threading.RLock()


def undrawn_text(labels: Sequence[str]) -> str:
    return f"Not drawn, as their numbers do not fit on an axis: {listing(labels)}."


@contextmanager
def drawing() -> Iterator[None]:
    """matplotlib shares its fonts among threads, and warns of each glyph that they lack. Journals refuse Type 3."""
    with (
        _lock,
        warnings.catch_warnings(action="ignore"),
        np.errstate(all="ignore"),
        matplotlib.rc_context({"pdf.fonttype": 42}),
    ):
        yield


def figure_of(plot: Plot, wording: Wording, make: Callable[..., Figure] = Figure) -> Figure:
    """It grows by what the title and the legend need, so that the frame keeps its size."""
    figure = make(figsize=plot.size, layout="constrained")
    figure.set_label(plot.label)
    figure.set_figheight(plot.size[1] + _draw_in(figure, plot, wording, plot.size).headroom)
    return figure


def sheet_of(plots: Sequence[Plot], wording: Wording) -> Figure:
    """Several plots in one figure, each under its label."""
    columns = min(len(plots), 2 if len(plots) <= 4 else 3)
    rows, (width, height) = math.ceil(len(plots) / columns), (0.9 * inches for inches in LARGE)
    sheet = Figure(layout="constrained")
    grid, heights = sheet.add_gridspec(rows, columns), [height] * rows
    for place, plot in enumerate(plots):
        needed = height + draw_labelled(sheet.add_subfigure(grid[place]), plot, wording, (width, height))
        heights[place // columns] = max(heights[place // columns], needed)
    sheet.set_size_inches(columns * width, rows * max(heights))
    return sheet


def draw_labelled(cell: FigureBase, plot: Plot, wording: Wording, size: tuple[float, float]) -> float:
    """Gives the inches that the title and the legend take."""
    label = literal(plot.label, int(_LABEL_CHARACTERS * size[0]))
    cell.suptitle(label, x=0.02, ha="left", fontsize=9, fontweight="bold", usetex=False)
    return _draw_in(cell, plot, wording, size).headroom


@np.errstate(all="ignore")
def draw_on(plot: Plot, wording: Wording, axes: Axes, strip: Axes | None) -> None:
    """On axes of the user's own."""
    width, height = (pixels / axes.figure.dpi for pixels in axes.bbox.size)
    plot.draw(Canvas(axes, strip if plot.has_strip else None, wording, (width, height)))


def picture_of_plot(plot: Plot, wording: Wording, form: str) -> bytes:
    with drawing():
        return picture_of(figure_of(plot, wording), form)


def picture_of(figure: Figure, form: str) -> bytes:
    picture = io.BytesIO()
    with drawing():
        figure.savefig(picture, format=form, dpi=_dpi(figure, form), metadata=_METADATA.get(form))
    return picture.getvalue()


def add_page(pages: PdfPages, figure: Figure) -> None:
    pages.savefig(figure, dpi=_dpi(figure, "pdf"))  # type: ignore[no-untyped-call]


def _dpi(figure: Figure, form: str) -> int:
    """As journals ask, but for a sheet. In an SVG it is that of crowds of points, which a page should load quickly."""
    return 150 if form == "svg" or figure.subfigs else 300


@np.errstate(all="ignore")
def _draw_in(figure: FigureBase, plot: Plot, wording: Wording, size: tuple[float, float]) -> Canvas:
    both: Any = figure.subplots(2, sharex=True, height_ratios=(3.2, 1)) if plot.has_strip else (figure.subplots(), None)
    room = size[0] - _MARGINS[0], (size[1] - _MARGINS[1]) * (0.9 if plot.has_strip else 1.15)
    canvas = Canvas(both[0], both[1], wording, room)
    plot.draw(canvas)
    if plot.has_strip:
        figure.align_ylabels()
    return canvas
