"""What the plots share."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bootfit.report.grid import printable
from bootfit.schema.table import Floats

BLUE, ORANGE, GREY = "#0b62a4", "#d55e00", "#6b7685"
MANY_POINTS = 2000  # beyond which they are drawn as pixels, to keep a page small

_COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")  # told apart by the colour-blind
_MARKERS = "os^Dv<>"
_MOST_IN_A_LEGEND = 12


class Plot(NamedTuple):
    label: str
    draw: Callable[[Figure], None]
    size: tuple[float, float] = (4.2, 3.1)  # inches


def literal(text: str, most: int = 50) -> str:
    """Users' text, which matplotlib must not take for mathematics."""
    text = printable(text).replace("\n", " ")
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def floats(values: Iterable[float | str | None]) -> Floats:
    return np.array(list(values), dtype=np.float64)


def colour(index: int, count: int) -> Any:
    return _COLOURS[index] if count <= len(_COLOURS) else colormaps["viridis"](0.9 * index / (count - 1))


def draw_points(axes: Axes, x: Floats, y: Floats, errors: Floats | None, index: int = 0, count: int = 1) -> Any:
    dense = len(x) > 150
    return axes.errorbar(
        x,
        y,
        None if len(x) > MANY_POINTS else errors,
        fmt="." if dense else _MARKERS[index % len(_MARKERS)],
        color=colour(index, count),
        markersize=2 if dense else 4,
        elinewidth=0.4 if dense else 1,
        capsize=0 if dense else 2,
        rasterized=len(x) > MANY_POINTS,
    )


def suits_log(values: Floats, least_ratio: float) -> bool:
    """If they are positive, span this ratio, and are spread more evenly in their logarithm."""
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 3 or distinct[0] <= 0 or distinct[-1] < least_ratio * distinct[0]:
        return False

    def unevenness(at: Floats) -> float:
        return float(np.abs((at - at[0]) / (at[-1] - at[0]) - np.linspace(0, 1, len(at))).max())

    return unevenness(np.log(distinct)) < unevenness(distinct)


def log_x(axes: Axes) -> None:
    """With plain numbers where the range is short, as for lattice sizes."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if low >= 1e-3 and high <= min(1e4, 300 * low):
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())


def name_ticks(axes: Axes, names: Sequence[str]) -> None:
    step = -(-len(names) // 16)
    slanted = sum(map(len, names[::step])) > 36
    shown = [literal(name, 24) for name in names[::step]]
    axes.set_xticks(range(0, len(names), step), shown, rotation=40 * slanted, ha="right" if slanted else "center")
    axes.set_xlim(-0.5, len(names) - 0.5)


def finish(axes: Axes, x: str, y: str, legend: Sequence[tuple[Any, str]] = (), corner: Any = "best") -> None:
    axes.set_xlabel(literal(x), usetex=False)
    axes.set_ylabel(literal(y, 36), usetex=False)
    axes.tick_params(which="both", direction="in", top=True, right=True, labelsize=9)
    if axes.get_xscale() == "linear" and isinstance(axes.xaxis.get_major_locator(), ticker.AutoLocator):
        axes.locator_params(axis="x", nbins=5)
    if legend := legend[:: max(1, -(-len(legend) // _MOST_IN_A_LEGEND))]:
        # A label that begins with an underscore would be left out.
        labels = [f" {literal(label, 30)}" for _, label in legend]
        box = axes.legend(
            [handle for handle, _ in legend],
            labels,
            loc=corner,
            fontsize=8,
            framealpha=0.7,
            edgecolor="none",
            ncols=1 + (len(legend) > 6),
        )
        for text in box.get_texts():
            text.set_usetex(False)
