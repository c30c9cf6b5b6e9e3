"""Which of a function's arguments are variables and which are parameters, by the conventions of curve_fit."""

import inspect
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from inspect import Parameter
from typing import Any, Self

import numpy as np

from bootfit.schema.refusal import Refused, listing

Function = Callable[..., Any]

_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


class Variables(tuple[Any, ...]):
    """Several variables in one argument, to be unpacked or taken by position or by name: x[0], x["L"], x.L."""

    _by_name: Mapping[str, Any]

    def __new__(cls, by_name: Mapping[str, Any]) -> Self:
        variables = super().__new__(cls, by_name.values())
        variables._by_name = by_name
        return variables

    def __getitem__(self, index: Any) -> Any:
        return self._by_name[index] if isinstance(index, str) else super().__getitem__(index)

    def __getattr__(self, name: str) -> Any:
        if name not in self._by_name:
            raise AttributeError(f"there is no variable '{name}'; the variables are {listing(self._by_name)}")
        return self._by_name[name]


Packing = Callable[[Mapping[str, Any]], Any]


def packed_by_name(variables: Mapping[str, Any]) -> Any:
    return Variables(variables) if len(variables) > 1 else next(iter(variables.values()))


@dataclass(frozen=True)
class Arguments:
    """`packing` makes the first argument of all the variables; without it each has an argument of its own name."""

    variables: Sequence[str]
    packing: Packing | None
    positional: Sequence[str]
    keywords: Sequence[str]
    defaults: Mapping[str, float]

    @property
    def parameters(self) -> list[str]:
        return [name for name in (*self.positional, *self.keywords) if self.packing or name not in self.variables]

    def call(self, function: Function, x: Mapping[str, Any], parameters: Mapping[str, Any]) -> Any:
        values = {**x, **parameters}
        first = [self.packing(x)] if self.packing else []
        return function(*first, *(values[name] for name in self.positional), **{k: values[k] for k in self.keywords})


def argument_names(function: Function, field: str) -> list[str]:
    return [one.name for one in _signature(function, field)]


def arguments_of(
    function: Function,
    variables: Sequence[str],
    field: str,
    *,
    packing: Packing = packed_by_name,
    count: int | None = None,
    named: Collection[str] = (),
) -> Arguments:
    """`count` is the length of p0: arguments beyond it keep their defaults. `named` are the spec's parameters."""
    signature = _signature(function, field)
    listed = [one for one in signature if one.kind in _POSITIONAL]
    rest = next((one.name for one in signature if one.kind is Parameter.VAR_POSITIONAL), None)
    by_name = packing is packed_by_name and set(variables) <= {one.name for one in listed}
    if not by_name:
        if not listed:
            raise Refused("the function's first argument should be x, as in f(x, a, b)", field)
        if clash := [one.name for one in listed[1:] if one.name in variables]:
            cause = f"'{clash[0]}' is a variable, but is not the first argument"
            raise Refused(
                f"{cause}; give each of {listing(variables)} an argument of its name, or take all as one", field
            )
        del listed[0]
    keywords = [one.name for one in signature if one.kind is Parameter.KEYWORD_ONLY and one.default is one.empty]
    if not variables:  # a derived quantity: its defaults are constants
        count = sum(one.default is one.empty for one in listed) + len(keywords)
    taken = sum(one.name in variables for one in listed) - len(keywords)
    positional = _fitted(listed, rest, None if count is None else count + taken, named, field)
    defaults = {one.name: float(one.default) for one in listed if one.name in positional and _is_number(one.default)}
    return Arguments(variables, None if by_name else packing, positional, keywords, defaults)


def _fitted(
    listed: Sequence[Parameter], rest: str | None, count: int | None, named: Collection[str], field: str
) -> list[str]:
    names = [one.name for one in listed]
    required = sum(one.default is one.empty for one in listed)
    if count is None:
        # A default such as None, True or a function is an option, and so is whatever follows it.
        count = next((at for at in range(required, len(names)) if not _is_number(listed[at].default)), len(names))
        if rest and count == len(names):
            while f"{rest}{count - len(names)}" in named:
                count += 1
            if count == len(names):
                cause = f"the function takes *{rest}, so its parameters cannot be counted"
                raise Refused(f"{cause}; give p0, or list {rest}0, {rest}1, ... in `parameters`", field)
    if count < required or (count > len(names) and not rest):
        excess = "few" if count < required else "many"
        raise Refused(f"there are too {excess} values for the function's arguments {listing(names)}", "p0")
    return [*names[:count], *(f"{rest}{index}" for index in range(count - len(names)))]


def _is_number(default: Any) -> bool:
    return isinstance(default, numbers.Real) and not isinstance(default, bool)


def _signature(function: Function, field: str) -> list[Parameter]:
    try:
        return list(
            inspect.signature(function.pyfunc if isinstance(function, np.vectorize) else function).parameters.values()
        )
    except (TypeError, ValueError):
        raise Refused(
            "the arguments of this function have no names; wrap it, as in lambda x, a: f(x, a)", field
        ) from None
