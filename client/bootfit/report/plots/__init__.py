"""Every plot of a result, drawn from the stored result alone."""

import io
import itertools
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bootfit.report.page import pictures_html
from bootfit.report.plots.averages import average_plots
from bootfit.report.plots.fits import fit_plots
from bootfit.report.plots.selections import selection_plots
from bootfit.report.plots.style import Plot
from bootfit.schema.refusal import suggestion
from bootfit.schema.results import Average, Fit, Result, Steps

MOST_FIGURES = 30  # on a page

_drawing = threading.Lock()  # matplotlib shares its fonts among threads


class Figures(list[Figure]):
    """A list in which a figure can also be had by its label: figures["profile w"]."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return {figure.get_label(): figure for figure in self}[key]
        return super().__getitem__(key)

    def _repr_html_(self) -> str | None:
        if any(figure.canvas.manager for figure in self):  # pyplot shows its own
            return ""
        return pictures_html([(str(figure.get_label()), _svg(figure)) for figure in self])


def figures_of(result: Result, labels: Sequence[str] = ()) -> Figures:
    """A program that has imported pyplot gets pyplot's figures, so that `plt.show()` shows them."""
    plots = list(_plots(result))
    known = [plot.label for plot in plots]
    for label in labels:
        if not any(_matches(name, label) for name in known):
            raise KeyError(f"there is no plot {label!r}; {suggestion(label, known, 'plots')}")
    make = sys.modules["matplotlib.pyplot"].figure if "matplotlib.pyplot" in sys.modules else Figure
    wanted = [plot for plot in plots if not labels or any(_matches(plot.label, label) for label in labels)]
    return Figures(_drawn(plot, make) for plot in wanted)


class Pictures(NamedTuple):
    """The first plots by their labels, as SVG where they could be drawn."""

    drawn: list[tuple[str, bytes]]
    failed: list[str]
    has_more: bool


def pictures_of(result: Result) -> Pictures:
    plots = list(itertools.islice(_plots(result), MOST_FIGURES + 1))
    drawn, failed = [], []
    for plot in plots[:MOST_FIGURES]:
        with _drawing:
            try:
                drawn.append((plot.label, _svg(_drawn(plot, Figure))))
            except (ValueError, OverflowError):  # figures near the largest double
                failed.append(plot.label)
    return Pictures(drawn, failed, len(plots) > MOST_FIGURES)


def _plots(result: Result) -> Iterator[Plot]:
    if isinstance(result, Steps):
        return iter(())
    if isinstance(result, Average):
        return average_plots(result)
    return fit_plots(result) if isinstance(result, Fit) else selection_plots(result)


def _matches(name: str, label: str) -> bool:
    return name == label or name.startswith(f"{label} ")


@np.errstate(all="ignore")
def _drawn(plot: Plot, make: Any) -> Figure:
    figure: Figure = make(figsize=plot.size, layout="constrained")
    figure.set_label(plot.label)
    plot.draw(figure)
    return figure


def _svg(figure: Figure) -> bytes:
    picture = io.BytesIO()
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # such as of a glyph that the font lacks
        figure.savefig(picture, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return picture.getvalue()
