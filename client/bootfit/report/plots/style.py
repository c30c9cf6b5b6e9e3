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


def log_x(axes: Axes) -> None:
    """With plain numbers where the range is short, as for lattice sizes."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if low >= 1e-3 and high <= min(1e4, 300 * low):
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())


def whole_ticks(axes: Axes, x: Floats) -> None:
    """Time slices and sizes get no ticks between them."""
    if axes.get_xscale() == "linear" and (x == np.round(x)).all():
        axes.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=True, steps=(1, 2, 5, 10)))


def name_ticks(axes: Axes, names: Sequence[str], write: Callable[[str, int], str]) -> None:
    step = -(-len(names) // 16)
    shown = [write(name if len(name) <= 60 else name[:59] + "…", 30) for name in names[::step]]
    slanted = len(shown) * max(map(width_of, shown)) > 40
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axes.set_xticks(range(0, len(names), step), shown, usetex=False, parse_math=True, **slant)
    axes.set_xlim(-0.5, len(names) - 0.5)
