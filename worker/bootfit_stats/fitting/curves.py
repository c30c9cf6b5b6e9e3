"""The fitted model between its points, stored so that a plot needs no numerics."""

from collections.abc import Sequence

import numpy as np

from bootfit.schema.results import Curve, Key, Prediction
from bootfit.schema.specs import DataSeries
from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.problem.points import PART, Points
from bootfit_stats.fitting.sandwich import Spread

_MOST_CURVES = 40
_FEWEST_STEPS, _MOST_STEPS = 100, 600


def curves(
    fitted: Fitted, spread: Spread, parts: Sequence[DataSeries], predicted: Sequence[Prediction] = ()
) -> list[Curve]:
    found: list[Curve] = []
    for number, part in enumerate(parts):
        points = (
            fitted.points.take(np.flatnonzero(fitted.points.x[PART] == number)) if len(parts) > 1 else fitted.points
        )
        places = [one.x for one in predicted if one.part == part.name]
        found += _curves_of_part(fitted, spread, points, part, places) if len(points) else ()
    return found


def _curves_of_part(
    fitted: Fitted, spread: Spread, points: Points, part: DataSeries, predicted: Sequence[Key]
) -> list[Curve]:
    """Along the variable with the most values, one for each value of the rest. None if they form no such grid."""
    along = max(part.variables, key=lambda name: len(np.unique(points.x[name])))
    others = [values for name, values in points.x.items() if name != along]
    others += [column.values for name, column in points.per.items() if name not in points.x]
    members = np.unique(np.array(others).T, axis=0, return_inverse=True)[1] if others else np.zeros(len(points))
    count = int(members.max()) + 1
    if along in points.per or count > min(_MOST_CURVES, len(points) / 2):
        return []
    found = []
    for member in range(count):
        indices = np.flatnonzero(members == member)
        place = points.key(indices[0])
        at = {name: value for name, value in place.items() if name != along and name in (*part.variables, *points.per)}
        beyond = [float(key[along]) for key in predicted if at.items() <= key.items()]
        steps = max(_FEWEST_STEPS, min(2 * len(indices), _MOST_STEPS // count))
        grid = _grid(np.append(points.x[along][indices], beyond), steps)
        x = {name: grid if name == along else np.full(len(grid), place[name]) for name in points.x}
        inputs = fitted.model.inputs(x, {name: [place[name]] * len(grid) for name in points.per})
        values, jacobian = fitted.model.evaluate(inputs, fitted.values)
        errors = spread.errors_of(jacobian.T)
        found.append(
            Curve(along=along, at=at, x=grid.tolist(), value=values.tolist(), error=errors.tolist(), part=part.name)
        )
    return found


def _grid(x: Floats, steps: int) -> Floats:
    """Fine on a logarithmic axis too."""
    low, high = x.min(), x.max()
    shares = np.arange(steps) / (steps - 1)
    grid = low * (1 - shares) + high * shares
    if 0 < 8 * low <= high:
        shares = np.arange(1, _FEWEST_STEPS // 2 - 1) / (_FEWEST_STEPS // 2 - 1)
        grid = np.concatenate([grid, low ** (1 - shares) * high**shares])
    return np.unique(grid)
