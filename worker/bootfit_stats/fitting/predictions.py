"""The places at which a spec asks for the fitted model."""

import itertools

import numpy as np

from bootfit.schema.notation import plain
from bootfit.schema.refusal import Refused, listing
from bootfit.schema.results import Key
from bootfit.schema.specs import FitSpec
from bootfit.schema.table import Column, Table
from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.sampling.rows import Rows


def prediction_places(spec: FitSpec, fitted: Fitted) -> tuple[list[Key], Floats]:
    """Each place as users name it, and the model's inputs there. A `per` column left out takes each of its values."""
    if not spec.predict:
        return [], np.empty((0, 0))
    count = max(map(len, spec.predict.values()))
    keys: list[Key] = [{name: places[i % len(places)] for name, places in spec.predict.items()} for i in range(count)]
    for name, column in fitted.points.per.items():
        members = [column.shown(first) for first in np.unique(column.values, return_index=True)[1]]
        if name not in spec.predict:
            keys = [key | {name: member} for member, key in itertools.product(members, keys)]
        elif strangers := [place for place in spec.predict[name] if place not in members]:
            cause = f"no point has {name} = {plain(strangers[0])}; the values are {listing(map(plain, members))}"
            raise Refused(cause, f"predict.{name}")

    numbers = {name: np.array([key[name] for key in keys]) for name in keys[0] if not isinstance(keys[0][name], str)}
    given = Rows(Table(tuple(Column(name, values) for name, values in numbers.items()), (len(keys),)))
    try:
        x = {
            name: numbers[name] if name in numbers else given.values(formula)
            for name, formula in spec.variables().items()
        }
    except Refused as refusal:
        raise Refused(f"`{refusal.field}` is not finite at one of these places", "predict") from None
    keys = [{name: float(values[i]) for name, values in x.items()} | key for i, key in enumerate(keys)]
    return keys, fitted.model.inputs(x, {name: [key[name] for key in keys] for name in fitted.points.per})
