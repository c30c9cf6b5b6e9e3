"""The plots of a selection."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bootfit.report.plots.canvas import Canvas, Plot
from bootfit.report.plots.fits import collapse_plots, finish_fit, quality_text
from bootfit.report.plots.series import Series, draw_series, series_of
from bootfit.report.plots.style import BLUE, GREY, ORANGE, draw_points, floats, name_ticks, whole_ticks
from bootfit.report.plots.wording import number
from bootfit.report.settings import Keys, candidate_keys, has_counts
from bootfit.schema.results import Selection
from bootfit.schema.table import Floats
from bootfit.tables.result_rows import leader_of


def selection_plots(result: Selection, keys: Keys) -> Iterator[Plot]:
    candidates = result.candidates
    by_evidence = keys.get("criterion") == "log_evidence"
    measures = {
        "Q": ([one.q for one in candidates], result.best.q),
        "evidence cost": ([one.evidence.cost if one.evidence else None for one in candidates], result.best.evidence),
        "weight" if by_evidence else "AIC weight": ([one.weight for one in candidates], leader_of(result).name),
        "log evidence": ([one.log_evidence for one in candidates], result.best.log_evidence),
    }
    if not _by_size(result):
        for name in result.averaged:
            if all(name in one.parameters for one in candidates):
                yield Plot(f"candidates {name}", partial(_draw_parameter, result, name), has_strip=True)
    for title, (values, best) in measures.items():
        if any(value is not None for value in values) and (best or title != "evidence cost"):
            yield Plot(title, partial(_draw_measure, result, title, floats(values), best))
    parts = list(dict.fromkeys(point.part for point in result.points or []))
    for part in parts:
        label = f"fit {part}" if len(parts) > 1 else "fit"
        yield Plot(label, partial(_draw_best, result, keys, part), is_main=True, has_strip=True)
    leading = candidate_keys(keys, candidates.index(leader_of(result)))
    yield from collapse_plots(result, leading, partial(series_of_selection, result, keys))


def series_of_selection(result: Selection, keys: Keys) -> list[Series]:
    has_errors = any(one.q is not None for one in result.candidates)
    return series_of(
        result.points or [], result.curves or [], result.cut, has_errors=has_errors, are_counts=has_counts(keys)
    )


def _draw_best(result: Selection, keys: Keys, part: str | None, canvas: Canvas) -> None:
    best, series = leader_of(result), [one for one in series_of_selection(result, keys) if one.part == part]
    draw_series(canvas, series)
    own = candidate_keys(keys, result.candidates.index(best))
    name = best.name.removeprefix(own.get("model") or "").removeprefix(", ")  # the title has the model already
    lines = [f"best: {canvas.wording.of(name, canvas.title_width - 6)}" * bool(name)]
    lines.append(",  ".join(filter(None, [f"weight {best.weight or 0:.2f}", quality_text(best, keys)])))
    finish_fit(canvas, series, own, "\n".join(filter(None, lines)))


def _by_size(result: Selection) -> bool:
    """Whether the candidates are models of different sizes, and not windows."""
    sizes, points = ({getattr(one, field) for one in result.candidates} for field in ("size", "points"))
    return len(sizes) == len(result.candidates) > 1 and len(points) == 1


def _place_candidates(result: Selection, canvas: Canvas) -> tuple[Floats, str]:
    axes = canvas.strip or canvas.axes
    if _by_size(result):
        sizes = floats(one.size for one in result.candidates)
        whole_ticks(axes, sizes)
        return sizes, "parameters"
    name_ticks(axes, _what_differs([one.name for one in result.candidates]), canvas.wording.of)
    return floats(range(len(result.candidates))), ""


def _what_differs(names: Sequence[str]) -> Sequence[str]:
    """Windows of one model go by the window alone."""
    models, _, windows = zip(*(name.rpartition(", ") for name in names), strict=True)
    return windows if len(set(models)) == 1 else names


def _draw_measure(result: Selection, title: str, values: Floats, best: str | None, canvas: Canvas) -> None:
    axes = canvas.axes
    x, x_title = _place_candidates(result, canvas)
    order = np.argsort(x)
    axes.plot(x[order], values[order], "o-", color=BLUE, markersize=4, linewidth=1, clip_on=False)
    for index, one in enumerate(result.candidates):
        if one.name == best:
            (ring,) = axes.plot(x[index], values[index], "o", color=ORANGE, mfc="none", markersize=11, clip_on=False)
            name = _what_differs([one.name for one in result.candidates])[index]
            canvas.legend.append((ring, f"best by {canvas.wording.of(title)}: {canvas.wording.of(name, 32)}"))
    if title == "Q" and np.nanmin(values) > 0 and np.nanmax(values) < 0.01:
        axes.set_yscale("log")
    elif "evidence" not in title:
        axes.set_ylim(0, 1.05)
    elif np.nanmin(values) > 0 and np.nanmax(values) > 10 * np.nanmin(values):
        axes.set_yscale("log")
    canvas.finish(x_title, canvas.name(title))


def _draw_parameter(result: Selection, name: str, canvas: Canvas) -> None:
    x, x_title = _place_candidates(result, canvas)
    values, errors = (
        floats(getattr(one.parameters[name], field) for one in result.candidates) for field in ("value", "error")
    )
    draw_points(canvas.axes, x, values, errors)
    average = result.averaged[name]
    if average.value is not None and average.error is not None:
        low, high = average.value - average.error, average.value + average.error
        band = canvas.axes.axhspan(low, high, color=ORANGE, alpha=0.2, linewidth=0)
        canvas.legend.append((band, f"averaged: {number(str(average))}"))
    if canvas.strip:
        canvas.strip.bar(x, floats(one.weight for one in result.candidates), color=GREY, width=0.6)
        canvas.strip.locator_params(axis="y", nbins=2)
        canvas.strip.set_ylabel("weight", fontsize=11)
    canvas.finish(x_title, canvas.name(name))
