"""What a function is given in place of numbers and arrays. They record what numpy is asked to do with them.

An array of stand-ins has a real shape, with a few points along the axis of the data. So indexing, broadcasting and
sums over terms are numpy's own work, and only the arithmetic on single elements is recorded.
"""

import numbers
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from bootfit.tracing.graph import Graph, Untraceable

Elements = NDArray[np.object_]  # each a Scalar or a plain number

_AS_FUNCTIONS = ("all", "any", "clip", "cumprod", "cumsum", "dot", "max", "mean", "min", "prod", "std", "sum")
_REARRANGING = ("copy", "fill", "flatten", "item", "ravel", "repeat", "reshape", "squeeze", "tolist", "transpose")

MIXES_POINTS = (
    "the value at one point depends on x at another, which a model's cannot. Work out a number such as x.mean() or "
    "x[0] before the function and use it as a constant. To add up terms, give np.sum their axis; "
    "leave out checks such as np.any(x < 0)"
)
MISPLACED_SELECTION = (
    "values that were picked by a condition, as in x[x > 0], can only be assigned under that same condition; "
    "write np.where(condition, a, b)"
)


class NeedsNumber(Untraceable):
    """A stand-in was asked for its value as a float."""


class NeedsDecision(Untraceable):
    """A stand-in was asked whether it is true."""


class StandIn(NDArrayOperatorsMixin):
    @property
    def elements(self) -> Elements:
        raise NotImplementedError

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        from bootfit.tracing.ufuncs import traced_ufunc  # which itself makes stand-ins

        return traced_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _types: Any, arguments: Any, options: Mapping[str, Any]) -> Any:
        from bootfit.tracing.array_functions import traced_function

        return traced_function(function, *arguments, **options)

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "ndim", "size", "T"):
            return wrapped(getattr(self.elements, name))
        if name in _REARRANGING:
            return lambda *arguments, **options: wrapped(getattr(self.elements, name)(*arguments, **options))
        # On an array of objects, np.exp calls each one's method `exp`.
        if name in _AS_FUNCTIONS or isinstance(vars(np).get(name), np.ufunc):
            return partial(getattr(np, name), self)
        raise AttributeError(f"a formula has nothing like .{name}")

    @property
    def dtype(self) -> np.dtype[np.float64]:
        return np.dtype(np.float64)

    @property
    def real(self) -> "StandIn":
        return self

    def astype(self, dtype: Any, **_: Any) -> Any:
        number = 1.0 * self
        return {"b": lambda: self != 0, "f": lambda: number}.get(np.dtype(dtype).kind, lambda: np.trunc(number))()

    def __bool__(self) -> NoReturn:
        raise NeedsDecision

    def __float__(self) -> NoReturn:
        raise NeedsNumber

    def __index__(self) -> NoReturn:
        raise Untraceable(
            "a whole number is needed here, but this one depends on x or on a parameter. An argument that is not to be "
            "fitted goes after a *, as in f(x, a, *, n=3); to choose by x, write np.where or np.select"
        )

    def __round__(self, _digits: int = 0) -> NoReturn:
        raise Untraceable("round() cannot be followed; write np.floor(a + 0.5)")

    def __format__(self, _spec: str) -> str:
        return repr(self)  # a print() that was left in the function does no harm

    def __repr__(self) -> str:
        return "<traced by bootfit>"


class Scalar(StandIn):
    """`point` is the one whose x it depends on. `selection` is the condition that picked it, as in x[x > 0]."""

    def __init__(self, graph: Graph, place: int, point: int | None = None, selection: int | None = None) -> None:
        self.graph = graph
        self.place = place
        self.point = point
        self.selection = selection

    @property
    def elements(self) -> Elements:
        return np.array(self, dtype=object)

    @property
    def is_condition(self) -> bool:
        return self.graph.is_condition(self.place)

    def selected_by(self, selection: int | None) -> "Scalar":
        return Scalar(self.graph, self.place, self.point, selection)


class Array(StandIn):
    def __init__(self, elements: NDArray[Any]) -> None:
        self._elements = elements.astype(object, copy=False)

    @property
    def elements(self) -> Elements:
        return self._elements

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self._elements, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self._elements)

    def __iter__(self) -> Iterator[Any]:
        return map(wrapped, self._elements)

    def __getitem__(self, index: Any) -> Any:
        if (mask := self._as_mask(index)) is not None:
            return each(_picked, mask, self)
        return wrapped(self._elements[settled(index)])

    def __setitem__(self, index: Any, value: Any) -> None:
        if (mask := self._as_mask(index)) is not None:
            self._elements[...] = elements_of(each(_assigned, mask, value, self))
        else:
            self._elements[settled(index)] = value if isinstance(value, Scalar) else elements_of(value)[()]

    def _as_mask(self, index: Any) -> "Array | None":
        """If the index is a condition on x or on parameters. All elements are then kept, and marked."""
        if not has_unknowns(index):
            return None
        index = index[0] if isinstance(index, tuple) and len(index) == 1 else index
        if not (isinstance(index, Array) and index.shape == self.shape and all(map(_is_truth, index.elements.flat))):
            raise Untraceable("this index depends on x or on a parameter; write np.where or np.select")
        return index


def apply(operator: str, *operands: Any) -> Scalar:
    """An operation of the formula language, on operands of which at least one is a Scalar."""
    scalars = promoted(*operands)
    points = {one.point for one in scalars} - {None}
    selections = {one.selection for one in scalars} - {None}
    if len(points) > 1 or len(selections) > 1:
        raise Untraceable(MIXES_POINTS if len(points) > 1 else MISPLACED_SELECTION)
    graph = scalars[0].graph
    place = graph.apply(operator, *(one.place for one in scalars))
    return Scalar(graph, place, next(iter(points), None), next(iter(selections), None))


def choice(condition: Any, then: Any, otherwise: Any) -> Any:
    if isinstance(condition, Scalar):
        return apply("if", condition, then, otherwise)
    return then if condition else otherwise


def promoted(*operands: Any) -> list[Scalar]:
    """The plain numbers among them become constants in the graph of the others."""
    graph = next(one.graph for one in operands if isinstance(one, Scalar))
    return [as_scalar(one, graph) for one in operands]


def as_scalar(element: Any, graph: Graph) -> Scalar:
    if isinstance(element, Scalar):
        if element.graph is not graph:
            raise Untraceable("the function has kept a value from an earlier call; let it use only its arguments")
        return element
    if isinstance(element, numbers.Real | np.bool_):
        return Scalar(graph, graph.number(float(element)))
    if isinstance(element, numbers.Complex):
        raise Untraceable("formulas have no complex numbers; write out the real part or the modulus that is fitted")
    raise Untraceable(f"a number is needed, not {element!r:.60}")


def each(operation: Callable[..., Any], *operands: Any) -> Any:
    """An operation on single elements, broadcast over arrays."""
    return wrapped(np.frompyfunc(operation, len(operands), 1)(*map(elements_of, operands)))


def elements_of(value: Any) -> Elements:
    return value.elements if isinstance(value, StandIn) else np.array(value, dtype=object)


def wrapped(value: Any) -> Any:
    """With arrays of objects as stand-ins again."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return Array(value) if value.ndim else value[()]
    return type(value)(map(wrapped, value)) if type(value) in (list, tuple) else value


def has_unknowns(value: Any) -> bool:
    """Whether anything in it depends on x or on a parameter."""
    if isinstance(value, Array) or (isinstance(value, np.ndarray) and value.dtype == object):
        return any(isinstance(element, Scalar) for element in elements_of(value).flat)
    return any(map(has_unknowns, value)) if isinstance(value, list | tuple) else isinstance(value, Scalar)


def settled(value: Any) -> Any:
    """A value without unknowns, with its stand-ins as the plain arrays that they are."""
    if isinstance(value, Array):
        return np.array(value.elements.tolist())
    return type(value)(map(settled, value)) if type(value) in (list, tuple) else value


def _is_truth(element: Any) -> bool:
    return isinstance(element, Scalar) and element.is_condition


def _picked(condition: Scalar, element: Any) -> Scalar:
    scalar = as_scalar(element, condition.graph)
    if scalar.selection is not None:
        raise Untraceable(MISPLACED_SELECTION)
    return scalar.selected_by(condition.place)


def _assigned(condition: Scalar, new: Any, old: Any) -> Scalar:
    scalar = as_scalar(new, condition.graph)
    if scalar.selection not in (None, condition.place):
        raise Untraceable(MISPLACED_SELECTION)
    return apply("if", condition, scalar.selected_by(None), old)
