"""The points that a fit's `where` cut, for its plot. Nothing else rests on them."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from bootfit.schema.refusal import Refused
from bootfit.schema.results import Key, Observation
from bootfit.schema.specs import DataSeries, PointsSpec
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.estimates.formulas import RowFormula
from bootfit_stats.estimates.lookups import Scope
from bootfit_stats.ranges import marked
from bootfit_stats.sampling.ensembles import ensembles_of
from bootfit_stats.sampling.measurements import Measurements
from bootfit_stats.sampling.rows import Rows, key_at
from bootfit_stats.sampling.selection import complete, meeting
from bootfit_stats.steps.context import Context
from bootfit_stats.steps.part_data import formulas_of, key_formulas, raw_reading

_MOST_POINTS = 2000
_MOST_ROWS = 10**6


def cut_points(spec: PointsSpec, context: Context) -> list[tuple[Key, Observation]]:
    """Each with its group's key. There are none where the condition is about more than a point's place."""
    found: list[tuple[Key, Observation]] = []
    for part, series in enumerate(spec.series()):
        with suppress(Refused):  # what was cut may well be what cannot be computed
            found += _of_part(spec, context, series, part)
    return found if len(found) <= _MOST_POINTS else []


def _of_part(spec: PointsSpec, context: Context, series: DataSeries, part: int) -> Iterator[tuple[Key, Observation]]:
    conditions = [[condition] if (condition := spec.condition()) else [], list(series.conditions)]
    if not any(conditions):
        return
    rows, keys = context.all_rows(spec), key_formulas(spec, part)
    places = set(rows.positions([*series.variables.values(), *keys.values()]))
    kept, is_this_part = np.ones((2, len(rows)), dtype=np.bool_)
    for own in filter(None, conditions):
        is_about_places = all(set(rows.positions([one])) <= places and "row" not in one.text for one in own)
        (kept if is_about_places else is_this_part)[~meeting(rows, own)] = False
    rows = rows.only(~kept & is_this_part)
    if not 0 < len(rows) <= (_MOST_ROWS if series.is_raw else _MOST_POINTS):
        return
    rows = complete(rows, rows.positions(formulas_of(series, keys)), None)
    firsts, y, sigma = _values(spec, context, series, rows, part)
    x = {name: rows.function(formula, formula.root)(firsts) for name, formula in series.variables.items()}
    columns = {name: rows.key(formula).take(firsts) for name, formula in keys.items()}
    for point in marked(np.isfinite(y + sum(x.values()))):
        key = key_at(columns, point)
        place = {name: float(values[point]) for name, values in x.items()} | {
            name: key[name] for name in spec.per_columns() if name in key
        }
        observation = Observation(x=place, y=y[point], sigma=sigma[point], part=series.name)
        yield {name: key[name] for name in spec.group_columns()}, observation


def _values(
    spec: PointsSpec, context: Context, series: DataSeries, rows: Rows, part: int
) -> tuple[Indices, Floats, Floats]:
    """Each point's first row, y and sigma."""
    every = np.arange(len(rows))
    if series.is_raw:
        reading = raw_reading(series, key_formulas(spec, part), rows)
        (sampled,) = ensembles_of([reading.groups], None, "auto", "")
        measured = Measurements.of(sampled, {"y": series.y}, reading.known)
        measured.judge(measured.series(0), len(measured))
        return reading.groups.firsts, measured.values, measured.jackknives[0].error
    if (join := context.join(spec)) is not None:
        numbers = RowFormula(series.y, Scope(join, context.judge), join.keys.take(rows.indices)).numbers
        return every, context.estimates.values(numbers), context.judge.errors(numbers).error
    y = rows.function(series.y, series.y.root)(every)
    return (
        every,
        y,
        np.full(len(rows), np.nan) if series.sigma is None else rows.function(series.sigma, series.sigma.root)(every),
    )
