"""numpy's functions of whole arrays. Most only rearrange, add and multiply, and so work on arrays of objects.

Those that would compare elements, or need them to be floats, are written out here.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from bootfit.tracing.graph import Untraceable
from bootfit.tracing.stand_ins import (
    Array,
    StandIn,
    apply,
    choice,
    each,
    elements_of,
    has_unknowns,
    settled,
    wrapped,
)


def traced_function(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    name = function.__name__
    if name in _FILLED_LIKE:
        return _filled_like(*arguments[:1], *_FILLED_LIKE[name], *arguments[1:], **options)
    if not has_unknowns([arguments, list(options.values())]):
        return function(*settled(arguments), **{key: settled(value) for key, value in options.items()})
    if name in _WRITTEN_OUT:
        return _WRITTEN_OUT[name](*arguments, **options)
    options.pop("dtype", None)
    return wrapped(function(*_bare(arguments), **{key: _bare(value) for key, value in options.items()}))


def _bare(value: Any) -> Any:
    if isinstance(value, StandIn):
        return value.elements
    return type(value)(map(_bare, value)) if type(value) in (list, tuple) else value


def _filled_like(model: Any, fill_value: Any, dtype: Any = None, shape: Any = None, **_: Any) -> Any:
    filled = Array(np.zeros(elements_of(model).shape if shape is None else shape))
    filled[...] = fill_value if has_unknowns(fill_value) else np.array(settled(fill_value), dtype=dtype or float)
    return wrapped(filled.elements)


def _where(condition: Any, *branches: Any) -> Any:
    """Without branches it gives an index, for which the condition itself can stand."""
    return each(choice, condition, *branches) if branches else (condition,)


def _select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    for condition, value in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, value, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Sequence[Any], *arguments: Any, **options: Any) -> Any:
    conditions = [condlist] if elements_of(condlist).ndim <= np.ndim(x) else list(condlist)
    values = [piece(x, *arguments, **options) if callable(piece) else piece for piece in funclist]
    default = values.pop() if len(values) == len(conditions) + 1 else 0
    return _select(conditions[::-1], values[::-1], default)  # here the last condition that holds decides


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limiting, limit in ((np.maximum, a_min), (np.maximum, min), (np.minimum, a_max), (np.minimum, max)):
        a = a if limit is None else limiting(wrapped(elements_of(a)), limit)
    return a


def _interpolated(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    """The segment is found by bisection, so that a long table does not make a deep formula."""
    knots, values = list(xp), list(fp)

    def between(first: int, last: int) -> Any:
        if last - first == 1:
            return values[first] + (values[last] - values[first]) / (knots[last] - knots[first]) * (x - knots[first])
        middle = (first + last) // 2
        return _where(x < knots[middle], between(first, middle), between(middle, last))

    outside = [values[0] if left is None else left, values[-1] if right is None else right]
    return _select([x < knots[0], x > knots[-1]], outside, between(0, len(knots) - 1) if knots[1:] else values[0])


def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True, *, axis: int = 0) -> Any:
    return np.stack([start + (stop - start) * share for share in np.linspace(0, 1, num, endpoint)], axis)


def _nan_to_num(*_: Any, **__: Any) -> Any:
    raise Untraceable(
        "np.nan_to_num cannot be followed; name the special case, as in np.where(x == 0, 1, np.sin(x) / x)"
    )


def _reduced(ufunc: np.ufunc, a: Any, axis: Any = None, **options: Any) -> Any:
    return ufunc.reduce(Array(elements_of(a)), axis=axis, **options)


_FILLED_LIKE = {"zeros_like": [0], "empty_like": [0], "ones_like": [1], "full_like": []}
_WRITTEN_OUT: dict[str, Callable[..., Any]] = {
    "where": _where,
    "select": _select,
    "piecewise": _piecewise,
    "clip": _clip,
    "interp": _interpolated,
    "linspace": _linspace,
    "nan_to_num": _nan_to_num,
    "real": lambda val: val,
    "sinc": lambda x: _where(x == 0, 1, np.sin(np.pi * x) / (np.pi * x)),
    "i0": partial(each, partial(apply, "besseli", 0)),
    "isclose": lambda a, b, rtol=1e-5, atol=1e-8: abs(a - b) <= atol + rtol * abs(b),
    **dict.fromkeys(("max", "amax"), partial(_reduced, np.maximum)),
    **dict.fromkeys(("min", "amin"), partial(_reduced, np.minimum)),
    "any": partial(_reduced, np.logical_or),
    "all": partial(_reduced, np.logical_and),
}
