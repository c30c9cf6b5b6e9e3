"""The fitted model at the places where a spec asks for it."""

import itertools

import numpy as np

from bootfit.schema.notation import plain
from bootfit.schema.refusal import Refused, listing
from bootfit.schema.results import Key, joint_name
from bootfit.schema.specs import DataSeries, FitSpec
from bootfit.schema.table import Column, Table
from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.problem.points import PART
from bootfit_stats.sampling.rows import Rows


class Predictions:
    """`places` has each one's part and its place as users name it. A `per` column left out takes each of its values."""

    def __init__(self, spec: FitSpec, fitted: Fitted, constants: Key) -> None:
        self._fitted = fitted
        self.places: list[tuple[str | None, Key]] = []
        self.values, self.gradients = np.empty(0), np.empty((0, len(fitted.values)))
        inputs = []
        for number, part in enumerate(spec.series() if spec.predict else ()):
            if not part.variables_not_among([*spec.predict, *constants]):
                keys, x = _places(spec, fitted, part, constants)
                self.places += [(part.name, key) for key in keys]
                others = {name: np.full(len(keys), values[0]) for name, values in fitted.points.x.items()}
                per = {name: [key[name] for key in keys] for name in fitted.points.per}
                inputs.append(fitted.model.inputs(others | x | {PART: np.full(len(keys), float(number))}, per))
        if inputs:
            self._inputs = np.hstack(inputs)
            self.values, jacobian = fitted.model.evaluate(self._inputs, fitted.values)
            self.gradients = jacobian.T

    def __len__(self) -> int:
        return len(self.places)

    @property
    def names(self) -> list[str]:
        return [joint_name(part or "prediction", place) for part, place in self.places]

    def all_at(self, parameters: Floats) -> Floats:
        """From [parameter, replica] to [prediction, replica]."""
        return np.asarray(self._fitted.model.value_by_fit.grid(parameters, self._inputs)[0])

    def at(self, parameters: Floats, index: int) -> Floats:
        """One prediction, from [parameter, replica]."""
        return np.asarray(self._fitted.model.value_by_fit(parameters, self._inputs[:, index])[0])


def _places(spec: FitSpec, fitted: Fitted, part: DataSeries, constants: Key) -> tuple[list[Key], dict[str, Floats]]:
    used = {
        *part.variables,
        *fitted.points.per,
        *(name.name for one in part.variables.values() for name in one.names()),
    }
    predict = {name: places for name, places in spec.predict.items() if name in used}
    count = max(map(len, predict.values()), default=1)
    keys: list[Key] = [{name: places[i % len(places)] for name, places in predict.items()} for i in range(count)]
    for name, column in fitted.points.per.items():
        members = [column.shown(first) for first in np.unique(column.values, return_index=True)[1]]
        if name not in predict:
            keys = [key | {name: member} for member, key in itertools.product(members, keys)]
        elif strangers := [place for place in predict[name] if place not in members]:
            cause = f"no point has {name} = {plain(strangers[0])}; the values are {listing(map(plain, members))}"
            raise Refused(cause, f"predict.{name}")

    numbers = {
        name: np.array([key.get(name, value) for key in keys])
        for name, value in (constants | keys[0]).items()
        if not isinstance(value, str)
    }
    given = Rows(Table(tuple(Column(name, values) for name, values in numbers.items()), (len(keys),)))
    try:
        x = {
            name: numbers[name] if name in numbers else given.values(formula)
            for name, formula in part.variables.items()
        }
    except Refused as refusal:
        raise Refused(f"`{refusal.field}` is not finite at one of these places", "predict") from None
    return [{name: float(values[i]) for name, values in x.items()} | key for i, key in enumerate(keys)], x
