"""Points with the curves that were fitted to them: the picture of a fit, a selection, or a step of several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from bootfit.report.plots.canvas import Canvas
from bootfit.report.plots.style import (
    GREY,
    ORANGE,
    colour,
    draw_curve,
    draw_points,
    floats,
    log_x,
    suits_log,
    whole_ticks,
)
from bootfit.schema.results import Curve, Key, Observation, Point, Prediction
from bootfit.schema.table import Floats

# Cut points widen the view by at most so many times the extent of the fitted ones, on each side.
_REACH, _REACH_OF_MANY_CURVES = 2.0, 0.5


@dataclass(frozen=True)
class Series:
    """The points that share a curve. Without one, the model is marked at each point."""

    along: str
    key: Key
    part: str | None
    points: Sequence[Observation]
    curve: Curve | None
    cut: Sequence[Observation] = ()
    predictions: Sequence[Prediction] = ()
    has_errors: bool = True
    are_counts: bool = False

    def in_group(self, key: Key) -> "Series":
        return replace(self, key=key | self.key)


class Mark(NamedTuple):
    """A place on a curve that a later step found, such as a crossing."""

    name: str
    x: float
    error: float
    y: float
    is_crossing: bool


def series_of(
    points: Sequence[Point],
    curves: Sequence[Curve],
    cut: Sequence[Observation] | None,
    predictions: Sequence[Prediction] = (),
    *,
    has_errors: bool = True,
    are_counts: bool = False,
) -> list[Series]:
    """One for each curve. Cut points that belong to none make a series with no fitted points."""
    found = []
    for part in dict.fromkeys(point.part for point in points):
        own = [point for point in points if point.part == part]
        left = [one for one in cut or () if one.part == part]
        places = [one for one in predictions if one.part == part]
        lines = [curve for curve in curves if curve.part == part]
        along = lines[0].along if lines else _most_varied(own)
        left = [one for one in left if isinstance(one.x.get(along), float)]
        for curve in lines:
            at = curve.at.items()
            on_curve = [one for one in places if at <= one.x.items()]
            beside = [one for one in left if at <= one.x.items()]
            left = [one for one in left if not at <= one.x.items()]
            fitted = [one for one in own if at <= one.x.items()]
            places = [one for one in places if not at <= one.x.items()]
            found.append(Series(along, curve.at, part, fitted, curve, beside, on_curve, has_errors, are_counts))
        if not lines or left or places:
            found.append(Series(along, {}, part, [] if lines else own, None, left, places, has_errors, are_counts))
    return found


def draw_series(
    canvas: Canvas,
    series: Sequence[Series],
    marks: Sequence[Mark] = (),
    *,
    names: tuple[str, str] = ("data", "fit"),
    shared: Curve | None = None,
    is_zoomed: bool = False,
) -> None:
    """`names` are for the points and the curve of a lone series. `shared` is a curve for all of them."""
    axes, shown = canvas.axes, [one for one in series if one.points]
    before = axes.axis() if axes.has_data() else None
    crowd, first = sum(len(one.points) for one in series), canvas.earlier_series
    count, cut, predicted = first + len(shown), None, None
    for index, one in enumerate(shown, first):
        _draw_one(canvas, one, index, count, crowd, names)
    if shared:
        canvas.legend.append((draw_curve(axes, shared, GREY), names[1]))
    for index, one in [*enumerate(shown, first), *((-1, one) for one in series if not one.points)]:
        if one.cut and not is_zoomed:
            x, y, _ = _columns(one.cut, one.along)
            place = (index, count) if index >= 0 else (6, 7)
            cut = draw_points(
                axes, x, y, _bars(one, one.cut) if one.has_errors else None, *place, faint=True, crowd=crowd
            )
        if one.predictions:
            x, y, error = _predicted(one).T
            predicted = axes.errorbar(x, y, error, fmt="s", color="k", mfc="w", markersize=4.5, capsize=2, zorder=4)
    if cut and count > 1:
        cut = Line2D([], [], linestyle="", marker="o", markersize=4, color=GREY, markerfacecolor="w", alpha=0.6)
    canvas.legend += [(artist, text) for artist, text in ((cut, "not fitted"), (predicted, "predicted")) if artist]
    for name in dict.fromkeys(mark.name for mark in marks):
        canvas.legend.append(
            (_draw_marks(axes, [mark for mark in marks if mark.name == name]), canvas.wording.of(name))
        )
    if is_zoomed:
        _zoom(axes, [one.curve for one in series if one.curve], [mark for mark in marks if mark.is_crossing])
    else:
        _frame(axes, series)
    if before:
        now = axes.axis()
        axes.axis((min(before[0], now[0]), max(before[1], now[1]), min(before[2], now[2]), max(before[3], now[3])))
    if canvas.strip:
        _finish_pulls(canvas.strip, floats(getattr(point, "pull", None) for one in shown for point in one.points))


def _zoom(axes: Axes, curves: Sequence[Curve], marks: Sequence[Mark]) -> None:
    """To the marks and their errors."""
    x, errors, y = (floats(getattr(mark, field) for mark in marks) for field in ("x", "error", "y"))
    low, high = np.min(x - 2 * errors), np.max(x + 2 * errors)
    axes.set_xlim(low - 0.4 * (high - low), high + 0.4 * (high - low))
    heights = [np.interp(axes.get_xlim(), curve.x, floats(curve.value)) for curve in curves]
    spread = max(np.ptp(y), np.nanmedian(np.ptp(heights, axis=1)) / 2)
    if spread > 0:
        axes.set_ylim(y.min() - spread, y.max() + spread)


def _draw_one(canvas: Canvas, series: Series, index: int, count: int, crowd: int, names: tuple[str, str]) -> None:
    axes, points = canvas.axes, series.points
    x, y, _ = _columns(points, series.along)
    x_errors = floats((point.sigma_x or {}).get(series.along) for point in points)
    bars = draw_points(
        axes,
        x,
        y,
        _bars(series, points) if series.has_errors else None,
        index,
        count,
        x_errors=x_errors if np.isfinite(x_errors).any() else None,
        crowd=crowd,
    )
    if canvas.strip:
        draw_points(
            canvas.strip, x, floats(getattr(one, "pull", None) for one in points), None, index, count, crowd=crowd
        )
    shade = colour(index, count) if count > 1 else ORANGE
    model = None
    if series.curve:
        model = draw_curve(axes, series.curve, shade, on_top=crowd > 150)
    elif isinstance(points[0], Point):
        (model,) = axes.plot(x, floats(getattr(one, "model", None) for one in points), "x", color=shade, markersize=4)
    words = [canvas.wording.of(series.part, 40) if series.part and count > 1 else "", canvas.wording.place(series.key)]
    if any(words):
        canvas.legend.append((bars, ", ".join(filter(None, words))))
    else:
        canvas.legend += [(artist, name) for artist, name in zip((bars, model), names, strict=True) if artist]


def _draw_marks(axes: Axes, marks: Sequence[Mark]) -> ErrorbarContainer:
    x, errors, y = (floats(getattr(mark, field) for mark in marks) for field in ("x", "error", "y"))
    return axes.errorbar(x, y, xerr=errors, fmt="D", color="k", mfc="w", markersize=4.5, capsize=2, zorder=5)


def _frame(axes: Axes, series: Sequence[Series]) -> None:
    """The fitted points set the scales: neither a pole between two of them nor a far point that was cut."""
    x, y, _ = np.hstack([_columns(one.points, one.along) for one in series])
    cut_x, cut_y, _ = np.hstack([_columns(one.cut, one.along) for one in series])
    at, value, error = np.vstack([_predicted(one) for one in series]).T
    model = floats(getattr(point, "model", point.y) for one in series for point in one.points)
    below, above = np.nan_to_num(
        np.hstack([_bars(one, one.points) if one.has_errors else np.zeros((2, len(one.points))) for one in series])
    )
    is_log_y = bool((y > 0).all()) and suits_log(model, 30)
    lower = np.maximum(y - below, y / 3) if is_log_y else y - below  # a bar that nears zero would add decades
    shown = np.concatenate([lower, y + above, model, value - error, value + error, *map(_peaks, series)])
    sigma_x = floats((point.sigma_x or {}).get(one.along, 0) for one in series for point in one.points)
    places = np.concatenate([x - sigma_x, x + sigma_x, at, *(one.curve.x for one in series if one.curve)])
    is_log_x = suits_log(x, 8) and bool((places > 0).all())
    reach = _REACH if sum(bool(one.points) for one in series) < 3 else _REACH_OF_MANY_CURVES
    places, cut_x = (np.log(values) if is_log_x else values for values in (places, cut_x))
    shown, cut_y = (np.log(values) if is_log_y else values for values in (shown, cut_y))
    is_near = _is_near(cut_x, places, reach) & _is_near(cut_y, shown, reach)
    axes.set(xscale="log" if is_log_x else "linear", yscale="log" if is_log_y else "linear")
    axes.set_xlim(_limits(np.append(places, cut_x[is_near]), 0.05, is_log=is_log_x))
    axes.set_ylim(_limits(np.append(shown, cut_y[is_near]), 0.07, is_log=is_log_y))
    if is_log_x:
        log_x(axes, x)
    whole_ticks(axes, x)


def _peaks(series: Series) -> Floats:
    """A curve's values, if it stays near its points or is no fit."""
    if not (series.curve and series.points):
        return floats([])
    values, y = floats(series.curve.value), floats(point.y for point in series.points)
    is_near = np.nanmax(values, initial=-np.inf) - y.max() <= np.ptp(y) >= y.min() - np.nanmin(values, initial=np.inf)
    return values if is_near or not isinstance(series.points[0], Point) else floats([])


def _is_near(values: Floats, fitted: Floats, reach: float) -> NDArray[np.bool_]:
    fitted = fitted[np.isfinite(fitted)]
    low, high = fitted.min(initial=np.inf), fitted.max(initial=-np.inf)
    return np.asarray(np.abs(values - (low + high) / 2) <= (reach + 0.5) * (high - low))


def _limits(values: Floats, margin: float, *, is_log: bool) -> tuple[float, float] | None:
    """None leaves them to matplotlib."""
    values = values[np.isfinite(values)]
    if not len(values) or not (span := np.ptp(values)) > 0:
        return None
    ends = np.array([values.min() - margin * span, values.max() + margin * span])
    low, high = np.exp(ends) if is_log else ends
    return low, high


def _finish_pulls(strip: Axes, pulls: Floats) -> None:
    strip.axhspan(-1, 1, color=GREY, alpha=0.12, linewidth=0)
    strip.axhline(0, color=GREY, linewidth=0.7)
    reach = 1.2 * np.nanmax(np.append(np.abs(pulls), 2.5))
    strip.set_ylim(-reach, reach)
    strip.locator_params(axis="y", nbins=4, steps=(1, 2, 5, 10), integer=True)
    strip.set_ylabel("pull", fontsize=11)


def _columns(points: Sequence[Observation], along: str) -> Floats:
    return np.array([(one.x[along], one.y, one.sigma) for one in points], dtype=np.float64).reshape(-1, 3).T


def _bars(series: Series, points: Sequence[Observation]) -> Floats:
    """[below or above, point]. Counts get Garwood's 68.3% interval, in Wilson and Hilferty's approximation."""
    _, y, sigma = _columns(points, series.along)
    if not series.are_counts:
        return np.array([sigma, sigma])
    lower, upper = (n * (1 - 1 / (9 * n) + side / (3 * np.sqrt(n))) ** 3 for n, side in ((y, -1), (y + 1, 1)))
    return np.array([y - np.nan_to_num(lower).clip(0), upper - y])


def _predicted(series: Series) -> Floats:
    rows = [(one.x[series.along], one.value, one.error) for one in series.predictions]
    return np.array(rows, dtype=np.float64).reshape(-1, 3)


def _most_varied(points: Sequence[Observation]) -> str:
    numbers = [name for name, value in points[0].x.items() if not isinstance(value, str)]
    return max(numbers or points[0].x, key=lambda name: len({point.x[name] for point in points}))
