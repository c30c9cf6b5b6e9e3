"""A copy of a function in which numpy's array makers accept stand-ins.

np.asarray(x, dtype=float) and np.zeros(len(x)) take no part in numpy's dispatch, and make arrays that hold only
floats; nor do scipy's factorial and norm. So the copy sees other functions under those names. Neither the libraries
nor the user's own function are changed.
"""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from bootfit.tracing.array_functions import traced_function
from bootfit.tracing.stand_ins import Array, elements_of, has_unknowns, settled, wrapped

_LIBRARIES = ("numpy", "scipy", "bootfit")
_DISPATCHING = type(np.sum)


def rebound(function: Callable[..., Any]) -> Any:
    return _Copier().copy(function)


class _Library:
    """A module of numpy or scipy, as the copy sees it."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return _accepting_stand_ins(getattr(self._module, name))


class _Normal:
    """scipy.stats.norm, which is what most who fit a Gaussian with scipy call."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)

    def pdf(self, x: Any, loc: Any = 0, scale: Any = 1) -> Any:
        return np.exp(-(((x - loc) / scale) ** 2) / 2) / (scale * math.sqrt(2 * math.pi))

    def cdf(self, x: Any, loc: Any = 0, scale: Any = 1) -> Any:
        return sys.modules["scipy.special"].ndtr((x - loc) / scale)


class _Copier:
    """Follows the names that a function uses, so that its helpers are copied too."""

    def __init__(self) -> None:
        self._copies: dict[FunctionType, FunctionType] = {}

    def copy(self, value: Any) -> Any:
        if type(value).__module__.startswith("numba") and hasattr(value, "py_func"):
            return self.copy(value.py_func)
        if isinstance(value, partial):
            return partial(self.copy(value.func), *map(self.copy, value.args), **value.keywords)
        if isinstance(value, MethodType):
            return MethodType(self.copy(value.__func__), value.__self__)
        if isinstance(value, FunctionType) and (value.__module__ or "").partition(".")[0] not in _LIBRARIES:
            return self._copies.get(value) or self._function(value)
        return _accepting_stand_ins(value)

    def _function(self, original: FunctionType) -> FunctionType:
        names = dict(original.__globals__)
        cells = tuple(CellType() for _ in original.__closure__ or ())
        copy = FunctionType(original.__code__, names, None, original.__defaults__, cells)
        copy.__kwdefaults__ = original.__kwdefaults__
        self._copies[original] = copy
        names |= {name: self.copy(names[name]) for name in set(_names_in(original.__code__)) if name in names}
        for old, new in zip(original.__closure__ or (), cells, strict=True):
            with suppress(ValueError):  # a cell may be empty
                new.cell_contents = self.copy(old.cell_contents)
        return copy


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _accepting_stand_ins(value: Any) -> Any:
    if isinstance(value, ModuleType):
        return _Library(value) if value.__name__ in ("numpy", "scipy", "scipy.special", "scipy.stats") else value
    if (special := sys.modules.get("scipy.special")) and value is special.factorial:
        return lambda n, **options: np.where(n < 0, 0, special.gamma(n + 1)) if has_unknowns(n) else value(n, **options)
    if (stats := sys.modules.get("scipy.stats")) and value is stats.norm:
        return _Normal(value)
    if any(value is maker for maker in (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)):
        return partial(_converted, value)
    if any(value is maker for maker in (np.zeros, np.empty, np.ones)):
        return lambda shape, dtype=float, **_: _full(shape, int(value is np.ones), dtype)
    if value is np.poly1d:
        return lambda coefficients: partial(traced_function, np.polyval, coefficients)
    if value is np.full:
        return _full
    # numpy does not look for stand-ins inside a list, as in np.max([a, b], axis=0).
    return partial(traced_function, value) if isinstance(value, _DISPATCHING) else value


def _converted(maker: Callable[..., Any], value: Any, *arguments: Any, **options: Any) -> Any:
    if not has_unknowns(value):
        return maker(settled(value), *arguments, **options)
    return wrapped(np.array(elements_of(value), ndmin=options.get("ndmin", 0)))


def _full(shape: Any, fill_value: Any, dtype: Any = None, **_: Any) -> Any:
    return np.full_like(Array(np.empty(shape)), fill_value, dtype)
