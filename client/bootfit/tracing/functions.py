"""Trace one function, and check the formula against it."""

import itertools
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bootfit.schema.formula import parse
from bootfit.schema.notation import describe
from bootfit.schema.refusal import Refused
from bootfit.schema.table import Floats
from bootfit.tracing.arguments import Arguments, Function
from bootfit.tracing.evaluation import evaluated
from bootfit.tracing.explanations import explanation
from bootfit.tracing.graph import Graph, Untraceable
from bootfit.tracing.rebinding import rebound
from bootfit.tracing.stand_ins import MISPLACED_SELECTION, MIXES_POINTS, Array, Scalar, as_scalar, elements_of
from bootfit.tracing.writing import Written, written

# They differ, so that a function that depends on the number of points is found out.
_TRACED_POINTS, _CHECKED_POINTS = 3, 7
_TOLERANCE = 1e-7  # far above rounding, and far below any real difference


@dataclass(frozen=True)
class TracedFunction:
    function: Function
    arguments: Arguments
    written: Written
    field: str

    def check(self, x: Mapping[str, Floats], parameters: Mapping[str, float]) -> None:
        """Refuse unless formula and function agree at a few of these points. What is not given is made up."""
        spare = np.random.default_rng(0)
        points = {
            name: _spread(x[name]) if name in x else spare.uniform(0.1, 3, _CHECKED_POINTS)
            for name in self.arguments.variables
        }
        values = {name: np.float64(parameters.get(name, spare.uniform(0.5, 1.5))) for name in self.arguments.parameters}
        with np.errstate(all="ignore"):
            found = np.broadcast_to(evaluated(self.written, points | values, self.field), _CHECKED_POINTS).astype(float)
            try:
                own = self.arguments.call(self.function, {name: at.copy() for name, at in points.items()}, values)
                wanted = np.broadcast_to(np.asarray(own, dtype=float).ravel(), _CHECKED_POINTS)
            except Exception as error:
                cause = f"{title(self.function)} fails on {_CHECKED_POINTS} points"
                raise Refused(f"{cause}: {explanation(error)}", self.field) from None
            finite = np.isfinite(wanted)
            scale = np.abs(wanted) + 1e-3 * np.abs(wanted[finite]).max(initial=1e-290)
            wrong = np.flatnonzero(finite & ~(np.abs(found - wanted) <= _TOLERANCE * scale))
        if wrong.size:
            place = describe({name: float(at[wrong[0]]) for name, at in points.items()} | values)
            raise Refused(
                f"{title(self.function)} gives {wanted[wrong[0]]:.10g} at {place}, but the formula that was traced "
                f"from it gives {found[wrong[0]]:.10g}. A model must not depend on the number of points, on random "
                f"numbers or on earlier calls, nor catch exceptions. The formula is {self.written.formula:.200}",
                self.field,
            )


def title(function: Function) -> str:
    name = getattr(function, "__name__", "")
    return f"{name}()" if name.isidentifier() else "the function"


def traced(function: Function, arguments: Arguments, field: str, taken: Collection[str] = ()) -> TracedFunction:
    """The names that it gives to parts of a long formula avoid those that are `taken`."""
    function = getattr(function, "py_func", function)  # what numba compiled
    used = {*taken, *arguments.variables, *arguments.parameters}
    spare_names = (name for index in itertools.count(1) if (name := f"term_{index}") not in used)
    try:
        text = written(*_recorded_either_way(function, arguments), spare_names)
    except Exception as error:
        raise Refused(f"{title(function)} cannot be turned into a formula: {explanation(error)}", field) from None
    names = {name.name for part in (text.formula, *text.definitions.values()) for name in parse(part, field).names()}
    if idle := [name for name in arguments.parameters if name not in names]:
        raise Refused(f"the value of {title(function)} does not depend on its argument '{idle[0]}'; remove that", field)
    return TracedFunction(function, arguments, text, field)


def _recorded_either_way(function: Function, arguments: Arguments) -> tuple[Graph, int]:
    with suppress(Exception):
        return _recorded(function, arguments)
    return _recorded(rebound(function), arguments)


def _recorded(function: Function, arguments: Arguments) -> tuple[Graph, int]:
    graph = Graph()
    x = {
        name: Array(np.array([Scalar(graph, graph.name(name), point) for point in range(_TRACED_POINTS)]))
        for name in arguments.variables
    }
    with np.errstate(all="ignore"):
        returned = arguments.call(function, x, {name: Scalar(graph, graph.name(name)) for name in arguments.parameters})
    return graph, graph.as_number(_common_vertex(returned, graph))


def _common_vertex(returned: Any, graph: Graph) -> int:
    """The one operation that gives the value at every point."""
    if returned is None:
        raise Untraceable("it returns nothing")
    scalars = [as_scalar(element, graph) for element in elements_of(returned).flat]
    if any(scalar.selection is not None for scalar in scalars):
        raise Untraceable(MISPLACED_SELECTION)
    if len(scalars) not in (1, _TRACED_POINTS):
        raise Untraceable(
            f"it returns {len(scalars)} values for {_TRACED_POINTS} points, and should return one for each; "
            "to fit several curves at once, use `parts`"
        )
    owners = range(_TRACED_POINTS) if scalars[1:] else [None]
    if any(scalar.point not in (None, owner) for scalar, owner in zip(scalars, owners, strict=True)):
        raise Untraceable(MIXES_POINTS)
    if len({scalar.place for scalar in scalars}) > 1:
        raise Untraceable(
            "it treats points differently by their position; tell them apart by a further variable and np.where, "
            "or use `parts`"
        )
    return scalars[0].place


def _spread(values: Floats) -> Floats:
    """A few values from the first to the last."""
    return np.array(values[np.linspace(0, len(values) - 1, _CHECKED_POINTS).round().astype(int)], dtype=float)
