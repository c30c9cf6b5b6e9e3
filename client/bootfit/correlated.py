"""A result's estimates as the numbers of `uncertainties` or `gvar`, which carry their correlations along."""

import math
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from bootfit.lookup import Address, estimates_of, group_address, nested
from bootfit.schema.refusal import BootfitError, listing
from bootfit.schema.results import Average, Estimate, Fit, Matrix, Result
from bootfit.schema.table import Floats

_Maker = Callable[[Any, Floats, Floats, Floats], Sequence[Any]]  # of the library, values, errors and correlations

# Numbers that were made twice would be independent of each other, so each result keeps those that it has given.
_given: dict[int, dict[str, dict[Address, Any]]] = {}


class _Block(NamedTuple):
    """Estimates that are independent of all others."""

    members: list[Address]
    covariance: Matrix


def converted(result: Result, library: str) -> dict[str, Any]:
    if id(result) not in _given:
        _given[id(result)] = {}
        weakref.finalize(result, _given.pop, id(result), None)
    if library not in (kept := _given[id(result)]):
        kept.setdefault(library, _numbers(result, library))
    return nested(kept[library])


def _numbers(result: Result, library: str) -> dict[Address, Any]:
    try:
        module = import_module(library)
    except ImportError:
        raise BootfitError(f"this needs the package {library}; install it with `pip install {library}`") from None
    estimates = estimates_of(result)
    uncertain = {address for address, one in estimates.items() if one.value is not None and one.error}
    numbers: dict[Address, Any] = {}
    for members, covariance in _blocks(result):
        matrix = np.array(covariance, dtype=float).reshape(len(members), len(members))
        used = [at for at, address in enumerate(members) if address in uncertain and matrix[at, at] > 0]
        if used and np.isfinite(matrix := matrix[np.ix_(used, used)]).all():
            addresses, scale = [members[at] for at in used], np.sqrt(np.diag(matrix))
            figures = _figures([estimates[address] for address in addresses])
            made = _MAKERS[library](module, *figures, matrix / scale / scale[:, np.newaxis])
            numbers.update(zip(addresses, made, strict=True))
    if len(uncertain) > 1 and (alone := uncertain - numbers.keys()):
        names = listing(dict.fromkeys(str(address[0]) for address in estimates if address in alone))
        cause = f"this result does not hold the correlations of {names}, which are given as independent"
        warnings.warn(f"{cause}; if an earlier version computed it, run the job again", stacklevel=4)
    return {
        address: numbers[address] if address in numbers else _independent(module, one)
        for address, one in estimates.items()
    }


def _blocks(result: Result) -> Iterator[_Block]:
    if isinstance(result, Fit):
        yield _Block([(name,) for name in result.names], result.covariance)
    elif isinstance(result, Average):
        for group in result.groups:
            yield _Block([(name, *group_address(group.key)) for name in result.names], group.covariance)


def _figures(estimates: Sequence[Estimate]) -> tuple[Floats, Floats]:
    values, errors = np.array([(one.value, one.error) for one in estimates], dtype=float).T
    return values, errors


def _independent(module: Any, estimate: Estimate) -> Any:
    """Made by scaling, since the libraries object to an error that is zero or unknown."""
    unit = module.gvar(0, 1) if module.__name__ == "gvar" else module.ufloat(0, 1)
    value, error = (math.nan if figure is None else figure for figure in (estimate.value, estimate.error))
    return value + error * unit


_MAKERS: dict[str, _Maker] = {
    "gvar": lambda gvar, values, errors, correlation: (
        values + errors * gvar.gvar(0 * values, (correlation + correlation.T) / 2)
    ),
    "uncertainties": lambda uncertainties, values, errors, correlation: uncertainties.correlated_values_norm(
        list(zip(values, errors, strict=True)), correlation
    ),
}
