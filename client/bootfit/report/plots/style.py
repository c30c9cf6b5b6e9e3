"""The colours, marks and scales that the plots share."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from bootfit.report.typesetting import width_of
from bootfit.schema.results import Curve
from bootfit.schema.table import Floats

BLUE, ORANGE, GREY = "#0b62a4", "#d55e00", "#6b7685"
MANY_POINTS = 2000  # beyond which they are drawn as pixels, to keep a page small

_COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")  # told apart by the colour-blind
_MOST_NAMED_TICKS = 16
_CHARACTERS_ALONG_AN_AXIS, _SHORTEST_LINE, _LONGEST_SLANTED = 40, 12, 30
_MARKERS = "os^Dv<>"
_FAINT: dict[str, Any] = {"alpha": 0.35, "markerfacecolor": "w", "zorder": 1.5}


def floats(values: Iterable[float | str | None]) -> Floats:
    return np.array(list(values), dtype=np.float64)


def colour(index: int, count: int) -> Any:
    return _COLOURS[index] if count <= len(_COLOURS) else colormaps["viridis"](0.9 * index / (count - 1))


def draw_points(
    axes: Axes,
    x: Floats,
    y: Floats,
    errors: Floats | None,
    index: int = 0,
    count: int = 1,
    *,
    x_errors: Floats | None = None,
    faint: bool = False,
    crowd: int = 0,
) -> Any:
    """`crowd` is the number of points on the whole plot, if these are only some."""
    crowd = max(crowd, len(x))
    dense, has_bars = crowd > 150, crowd <= MANY_POINTS
    return axes.errorbar(
        x,
        y,
        np.abs(errors) if has_bars and errors is not None else None,
        x_errors if has_bars else None,
        fmt="." if dense else _MARKERS[index % len(_MARKERS)],
        color=colour(index, count),
        markersize=3 if dense else 4,
        elinewidth=0.4 if dense else 1,
        capsize=0 if dense else 2,
        rasterized=not has_bars,
        **(_FAINT if faint else {}),
    )


def draw_curve(axes: Axes, curve: Curve, shade: Any, *, on_top: bool = False) -> Any:
    """With its one-sigma band. Gives the artists for a legend."""
    value, error = floats(curve.value), floats(curve.error)
    (line,) = axes.plot(curve.x, value, color=shade, linewidth=1.2, zorder=3 if on_top else 1.8)
    return axes.fill_between(curve.x, value - error, value + error, color=shade, alpha=0.22, linewidth=0), line


def suits_log(values: Floats, least_ratio: float) -> bool:
    """If they are positive, span this ratio, and are spread more evenly in their logarithm."""
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 3 or distinct[0] <= 0 or distinct[-1] < least_ratio * distinct[0]:
        return False

    def unevenness(at: Floats) -> float:
        return float(np.abs((at - at[0]) / (at[-1] - at[0]) - np.linspace(0, 1, len(at))).max())

    return unevenness(np.log(distinct)) < unevenness(distinct)


def log_x(axes: Axes, x: Floats | None = None) -> None:
    """A few whole `x`, such as lattice sizes, are the ticks themselves. Any short range gets plain numbers."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if x is not None and _suit_as_ticks(sizes := np.unique(x), low, high):
        axes.xaxis.set_major_locator(ticker.FixedLocator(sizes.tolist()))
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    elif low >= 1e-3 and high <= min(1e4, 300 * low):
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    else:
        return
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())


def _suit_as_ticks(sizes: Floats, low: float, high: float) -> bool:
    """If their digits have room, and they leave no long stretch of the axis bare."""
    places = np.log(sizes / low) / np.log(high / low)
    are_whole = (sizes == np.round(sizes)).all() and sizes[-1] < 1e5
    has_room = (np.diff(places) > 0.03 * len(f"{sizes[-1]:g}")).all()
    return bool(are_whole and has_room and places[0] < 0.2 and places[-1] > 0.8)


def whole_ticks(axes: Axes, x: Floats) -> None:
    """Time slices and sizes get no ticks between them."""
    if axes.get_xscale() == "linear" and (x == np.round(x)).all():
        axes.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=True, steps=(1, 2, 5, 10)))


def name_ticks(axes: Axes, names: Sequence[str], write: Callable[[str, int], str]) -> None:
    """Level if there is room, on several lines if need be. Otherwise slanted, or upright if they are many."""
    places = tick_places(len(names))
    room = _CHARACTERS_ALONG_AN_AXIS // len(places)

    def written(most: int, width: int) -> list[str]:
        """A name is shortened only if the user gave it no short label."""
        whole = [(names[place], write(names[place], width)) for place in places]
        return [text if width_of(text) <= most else write(_shortened(name, most), width) for name, text in whole]

    shown = written(_LONGEST_SLANTED, 2 * _LONGEST_SLANTED)
    turn: dict[str, Any] = {}
    if (widest := max(map(width_of, shown))) > room >= _SHORTEST_LINE:
        shown = written(5 * room, room)
    elif widest > room:
        turn = {"rotation": 90} if len(places) > 10 else {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(places, shown, usetex=False, parse_math=True, **turn)
    axes.set_xlim(-0.5, len(names) - 0.5)


def tick_places(count: int) -> range:
    return range(0, count, -(-count // _MOST_NAMED_TICKS))


def _shortened(name: str, most: int) -> str:
    """In the middle, since names that begin alike differ at their ends."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"
