"""The plots of a fit."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from bootfit.report.fit_blocks import smoothings_of
from bootfit.report.plots.canvas import Canvas, Plot
from bootfit.report.plots.series import Mark, Series, draw_series, series_of
from bootfit.report.plots.uncertainties import draw_contours, draw_correlation, draw_histogram, draw_profile
from bootfit.report.plots.wording import number
from bootfit.report.settings import Keys, has_counts, part_keys
from bootfit.schema.results import CandidateFit, Estimate, Fit, Observation, Point, Region, Selection, Smoothing

_MOST_PARTS_TOGETHER = 7
_MOST_MODELS_IN_A_TITLE = 3


def fit_plots(fit: Fit, keys: Keys, marks: Sequence[Mark] = ()) -> Iterator[Plot]:
    parts = [part for part in dict.fromkeys(point.part for point in fit.points) if part]
    variables = {curve.along for curve in fit.curves}
    is_together = len(parts) < 2 or (len(variables) == 1 and len(parts) <= _MOST_PARTS_TOGETHER and _share_x(fit))
    if is_together:
        yield Plot("fit", partial(_draw_fit, fit, keys, None, marks), is_main=True, has_strip=True)
    for part in parts if len(parts) > 1 else ():
        yield Plot(f"fit {part}", partial(_draw_fit, fit, keys, part, ()), is_main=not is_together, has_strip=True)
    yield from collapse_plots(fit, keys, partial(series_of_fit, fit, keys))
    pairs: dict[tuple[str, str], list[Region]] = defaultdict(list)
    for region in fit.contours:
        pairs[region.parameters].append(region)
    for pair, regions in pairs.items():
        yield Plot(f"contours {', '.join(pair)}", partial(draw_contours, fit, regions))
    estimates = fit.parameters | fit.derived
    for name, estimate in estimates.items():
        if estimate.profile and estimate.profile.curve:
            yield Plot(f"profile {name}", partial(draw_profile, name, estimate))
    yield from histogram_plots(estimates)
    if len(fit.names) > 2 and fit.correlation:
        yield Plot("correlation", partial(draw_correlation, fit))


def histogram_plots(estimates: Mapping[str, Estimate]) -> Iterator[Plot]:
    for method in ("bootstrap", "simulate"):
        for name, estimate in estimates.items():
            if (replicas := getattr(estimate, method)) and replicas.histogram.counts:
                yield Plot(f"{method} {name}", partial(draw_histogram, name, estimate, method))


def collapse_plots(found: Fit | Selection, keys: Keys, series: Callable[[], list[Series]]) -> Iterator[Plot]:
    smoothings = smoothings_of(found)
    keys = keys if len(smoothings) == 1 and not keys.get("parts") else {}  # or no one model says what is plotted
    for place, smooth in enumerate(smoothings, 1):
        label = f"collapse {place}" if place > 1 else "collapse"
        yield Plot(label, partial(_draw_collapse, found.points or [], series, smooth, keys), is_main=True)


def series_of_fit(fit: Fit, keys: Keys) -> list[Series]:
    return series_of(
        fit.points,
        fit.curves,
        fit.cut,
        fit.predictions,
        has_errors=fit.error_convention == "absolute",
        are_counts=has_counts(keys),
    )


def finish_fit(canvas: Canvas, series: Sequence[Series], keys: Keys, last_line: str) -> None:
    """With the models and `last_line` as the title."""
    parts = part_keys(keys)
    shown = [parts[part] for part in dict.fromkeys(one.part for one in series) if part in parts]
    models = [canvas.wording.equation(one["y"], one["model"], canvas.title_width) for one in shown if one.get("model")]
    title = [*(models if len(models) <= _MOST_MODELS_IN_A_TITLE else []), last_line]
    ys = list(dict.fromkeys(one["y"] for one in shown))
    y = canvas.name(ys[0]) if len(ys) == 1 else "" if ys else "$y$"
    canvas.finish(_variable(series[0].along, shown[0] if shown else {}, canvas), y, "\n".join(filter(None, title)))


def quality_text(fit: Fit | CandidateFit, keys: Keys) -> str:
    if fit.q is None or fit.chi2 is None:
        return ""
    name = "deviance" if has_counts(keys) else r"$\chi^2$"
    chi2 = f"{fit.chi2:.0f}" if 1e3 <= fit.chi2 < 1e8 else f"{fit.chi2:.4g}"
    return f"{name}/ndof = {number(chi2)}/{fit.ndof},  $Q$ = {number(f'{fit.q:.3g}')}"


def _share_x(fit: Fit) -> bool:
    return all(fit.curves[0].along in point.x for point in fit.points)


def _variable(name: str, keys: Keys, canvas: Canvas) -> str:
    """A variable that is only called x goes by its column or formula."""
    given = keys.get("x")
    is_stand_in = name == "x" and isinstance(given, Mapping) and name not in canvas.wording.labels
    return str(given.get(name, name)) if is_stand_in and isinstance(given, Mapping) else name


def _draw_fit(fit: Fit, keys: Keys, part: str | None, marks: Sequence[Mark], canvas: Canvas) -> None:
    series = [one for one in series_of_fit(fit, keys) if part in (None, one.part)]
    draw_series(canvas, series, marks)
    quality = quality_text(fit, keys)
    finish_fit(canvas, series, keys, quality and "all parts: " * bool(part) + quality)


def _draw_collapse(
    points: Sequence[Point], fitted: Callable[[], list[Series]], smooth: Smoothing, keys: Keys, canvas: Canvas
) -> None:
    """Each curve's points keep the colour that they have in the plot of the fit."""
    carried = {
        id(point): Observation(x={"u": u}, y=y, sigma=sigma)
        for point, u, y, sigma in zip(points, smooth.u, smooth.y, smooth.sigma, strict=True)
        if u is not None and y is not None
    }
    series = [
        replace(
            one,
            along="u",
            points=[carried[id(point)] for point in one.points if id(point) in carried],
            curve=None,
            cut=(),
            predictions=(),
            are_counts=False,
        )
        for one in fitted()
    ]
    draw_series(canvas, series, shared=smooth.curve)
    title = f"a smooth function with {smooth.coefficients} coefficients"
    y = canvas.wording.collapsed(keys["y"], keys["model"], canvas.label_width) if keys.get("model") else None
    canvas.finish(smooth.argument, y or canvas.name(f"smooth({smooth.argument})"), title)
