"""Every plot of a result, drawn from the stored result alone."""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from bootfit.report.formats import plot_format
from bootfit.report.markup import image_html, plots_html
from bootfit.report.plots.canvas import Plot
from bootfit.report.plots.catalogue import foremost, main_first, plots_of
from bootfit.report.plots.drawing import (
    UNDRAWABLE,
    add_page,
    draw_on,
    drawing,
    figure_of,
    picture_of,
    sheet_of,
    undrawn_text,
)
from bootfit.report.plots.wording import Wording
from bootfit.schema.refusal import Refused
from bootfit.schema.results import Result

__all__ = ["Figures", "Wording", "figures_of", "on_axes", "pdf_pages", "save_plots"]

_MOST_ON_A_SHEET = 18


class Figures(list[Figure]):
    """A list in which a figure can also be had by its label: figures["profile w"]."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return {figure.get_label(): figure for figure in self}[key]
        return super().__getitem__(key)

    def _repr_html_(self) -> str | None:
        if any(figure.canvas.manager for figure in self):  # pyplot shows its own
            return ""
        return plots_html(image_html(str(figure.get_label()), picture_of(figure, "svg")) for figure in self)


def figures_of(result: Result, wanted: Sequence[str], wording: Wording) -> Figures:
    """A program that has imported pyplot gets pyplot's figures, so that `plt.show()` shows them."""
    make = sys.modules["matplotlib.pyplot"].figure if "matplotlib.pyplot" in sys.modules else Figure
    return Figures(figure_of(plot, wording, make) for plot in plots_of(result, wanted))


def on_axes(result: Result, wanted: Sequence[str], wording: Wording, axes: Any) -> Figures:
    """The plot with exactly that label, or else the foremost. A second axes takes the pulls or weights."""
    above, *below = np.ravel(axes)
    if len(wanted) > 1 or len(below) > 1:
        raise ValueError("`ax` takes one plot: give one label, and one axes or a pair of them")
    plots = _some(main_first(plots_of(result, wanted)))
    plot = next((plot for plot in plots if plot.label in wanted), next((one for one in plots if one.is_main), plots[0]))
    draw_on(plot, wording, above, below[0] if below else None)
    return Figures([above.figure.figure])


def save_plots(result: Result, path: Path, wanted: Sequence[str], wording: Wording) -> None:
    """A PDF has a page for each plot. In an SVG or a PNG they share a sheet."""
    form, plots = plot_format(path), _some(main_first(plots_of(result, wanted)))
    if len(wanted) == 1:
        plots = [plot for plot in plots if plot.label in wanted] or plots
    if form == "pdf":
        with drawing(), PdfPages(path, metadata={"CreationDate": None}) as pages:
            failed = pdf_pages(pages, plots, wording)
        if failed:
            warnings.warn(undrawn_text(failed), stacklevel=3)
        return
    if len(plots) > _MOST_ON_A_SHEET:
        cause = f"{path} has {_MOST_ON_A_SHEET} of the {len(plots):,} plots; name those that you want, or write a PDF"
        warnings.warn(cause, stacklevel=3)
    try:
        with drawing():
            shown = foremost(plots, _MOST_ON_A_SHEET)
            picture = picture_of(sheet_of(shown, wording) if len(shown) > 1 else figure_of(shown[0], wording), form)
    except UNDRAWABLE:
        raise Refused("the numbers of a plot do not fit on an axis", "plot") from None
    path.write_bytes(picture)


def pdf_pages(pages: PdfPages, plots: Sequence[Plot], wording: Wording) -> list[str]:
    """Gives the labels of those that could not be drawn."""
    failed = []
    for plot in plots:
        try:
            with drawing():
                add_page(pages, figure_of(plot, wording))
        except UNDRAWABLE:
            failed.append(plot.label)
    return failed


def _some(plots: list[Plot]) -> list[Plot]:
    if not plots:
        raise Refused("this result has nothing to plot", "plot")
    return plots
