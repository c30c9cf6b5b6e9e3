"""The plots of a job of steps. Their labels begin with the step's name."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bootfit.report.plots.averages import group_plots
from bootfit.report.plots.canvas import Canvas, Plot
from bootfit.report.plots.fits import finish_fit, fit_plots, series_of_fit
from bootfit.report.plots.selections import selection_plots, series_of_selection
from bootfit.report.plots.series import Mark, Series, draw_series
from bootfit.report.plots.style import floats
from bootfit.report.settings import Keys, keys_of
from bootfit.schema.formula import Call, Name, walk
from bootfit.schema.formula.grammar import read
from bootfit.schema.notation import describe
from bootfit.schema.results import Curve, Key, Observation, StepGroup, Steps, StepTable

_MOST_GROUPS_TOGETHER = 40
_CROWDED = 0.15  # of the curves' range: marks that lie closer together get a plot of their own


def steps_plots(result: Steps) -> Iterator[Plot]:
    for step, table in result.steps.items():
        for plot in _plots_of_step(result, step, table):
            yield plot._replace(label=step if plot.label == step else f"{step} {plot.label}", step=step)


def _plots_of_step(result: Steps, step: str, table: StepTable) -> Iterator[Plot]:
    keys = keys_of(result, step)
    if table.kind == "reweight":
        yield from _reweighted_plots(result, step, table)
        return
    fitted = [group for group in table.groups if group.fit or group.selection]
    curves = [(group.key, group.fit.curves[0]) for group in fitted if group.fit and len(group.fit.curves) == 1]
    marks = _marks(result, step, step, curves)
    if len(fitted) == 1:
        for plot in _plots_of_group(fitted[0], keys, marks):
            yield plot._replace(draw=partial(_draw_in_group, plot, fitted[0].key))
        return
    if fitted and all(_has_curves(group) for group in fitted):
        shown = fitted[:: -(-len(fitted) // _MOST_GROUPS_TOGETHER)]
        note = f"{len(shown)} of the {len(fitted):,} groups" if len(shown) < len(fitted) else ""
        yield Plot("fit", partial(_draw_fits, shown, keys, marks, note, False), is_main=True, has_strip=True)
        if _are_crowded(marks, curves):
            yield Plot("crossings", partial(_draw_fits, shown, keys, marks, note, True), is_main=True)
    for plot in group_plots(table.groups, table.names):
        yield plot._replace(label=plot.label.removeprefix("groups "))
    for group in fitted:
        for plot in _plots_of_group(group, keys, ()):
            draw = partial(_draw_in_group, plot, group.key)
            yield plot._replace(label=f"at {describe(group.key)} {plot.label}", draw=draw, is_main=False)


def _plots_of_group(group: StepGroup, keys: Keys, marks: Sequence[Mark]) -> Iterator[Plot]:
    if group.fit:
        yield from fit_plots(group.fit, keys, marks)
    elif group.selection:
        yield from selection_plots(group.selection, keys)


def _has_curves(group: StepGroup) -> bool:
    found = group.fit or group.selection
    return bool(found and found.curves)


def _draw_in_group(plot: Plot, key: Key, canvas: Canvas) -> None:
    canvas.heading = canvas.wording.place(key)
    plot.draw(canvas)


def _draw_fits(
    groups: Sequence[StepGroup], keys: Keys, marks: Sequence[Mark], note: str, is_zoomed: bool, canvas: Canvas
) -> None:
    series = [one.in_group(group.key) for group in groups for one in _series_of_group(group, keys)]
    series = [one for one in series if one.along == series[0].along]
    draw_series(canvas, series, marks, is_zoomed=is_zoomed)
    finish_fit(canvas, series, keys, note)


def _series_of_group(group: StepGroup, keys: Keys) -> list[Series]:
    if group.fit:
        return series_of_fit(group.fit, keys)
    return series_of_selection(group.selection, keys) if group.selection else []


def _reweighted_plots(result: Steps, step: str, table: StepTable) -> Iterator[Plot]:
    for name in dict.fromkeys(name for group in table.groups for name in group.reweighted or {}):
        groups = [group for group in table.groups if name in (group.reweighted or {})]
        curves = [(group.key, (group.reweighted or {})[name].curve) for group in groups]
        marks = _marks(result, step, name, curves)
        yield Plot(name, partial(_draw_reweighted, groups, name, marks, False), is_main=True)
        if _are_crowded(marks, curves):
            yield Plot(f"{name} crossings", partial(_draw_reweighted, groups, name, marks, True), is_main=True)


def _draw_reweighted(
    groups: Sequence[StepGroup], name: str, marks: Sequence[Mark], is_zoomed: bool, canvas: Canvas
) -> None:
    series = []
    for group in groups:
        found = (group.reweighted or {})[name]
        runs = [Observation(x=run.x, y=run.value, sigma=run.error) for run in found.runs if run.value is not None]
        series.append(Series(found.curve.along, group.key, None, runs, found.curve, (), found.predictions))
    draw_series(canvas, series, marks, names=("runs", "reweighted"), is_zoomed=is_zoomed)
    canvas.finish(series[0].along, canvas.name(name))


def _marks(result: Steps, step: str, called: str, curves: Sequence[tuple[Key, Curve]]) -> list[Mark]:
    """The crossings and peaks that the steps which read this one find on its curves."""
    marks = []
    for later, table in result.steps.items() if curves else ():
        keys = keys_of(result, later)
        if table.kind != "derive" or step not in keys.get("from", []):
            continue
        for name, formula in keys["quantities"].items():
            search = _search_along(formula, called)
            for group in table.groups if search else ():
                found = group.quantities.get(name)
                own = [curve for key, curve in curves if key.items() <= group.key.items()]
                if found and found.value is not None and len(own) == 1 and own[0].x:
                    y = float(np.interp(found.value, own[0].x, floats(own[0].value), np.nan, np.nan))
                    marks += [Mark(name, found.value, found.error or 0.0, y, search == "solve")] * bool(np.isfinite(y))
    return marks


def _search_along(formula: str, called: str) -> str | None:
    """solve, argmax or argmin, if the formula is one whose variable is that of this row's curve."""
    root = read(formula, "quantities").root
    if not (isinstance(root, Call) and root.name in ("solve", "argmax", "argmin") and len(root.operands) == 4):
        return None
    function, variable = root.operands[:2]
    own = Call(called, (), (variable,))
    return root.name if isinstance(variable, Name) and any(node == own for node in walk(function)) else None


def _are_crowded(marks: Sequence[Mark], curves: Sequence[tuple[Key, Curve]]) -> bool:
    places = [mark.x + side * mark.error for mark in marks if mark.is_crossing for side in (-1, 1)]
    ends = [end for _, curve in curves for end in (*curve.x[:1], *curve.x[-1:])]
    return len(curves) > 1 and bool(places) and 0 < np.ptp(places) < _CROWDED * np.ptp(ends)
