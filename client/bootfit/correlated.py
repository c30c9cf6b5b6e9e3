"""A result's estimates as the numbers of `uncertainties` or `gvar`, which carry their correlations along."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from bootfit.lookup import Address, entries_of, nested, once_for
from bootfit.schema.refusal import BootfitError, listing
from bootfit.schema.results import Average, Estimate, Fit, Matrix, Result, joint_name
from bootfit.schema.table import Floats


class _Block(NamedTuple):
    names: list[str]
    covariance: Matrix


def converted(result: Result, library: str) -> dict[str, Any]:
    """Numbers that were made twice would be independent of each other, so a result always gives the same ones."""
    numbers, unlinked = once_for(result, library, lambda: _numbers(result, library))
    if unlinked:
        warnings.warn(
            f"this result lacks some correlations of {listing(unlinked, most=6)}, and they are taken to be zero; "
            "run the job again, with keep_covariance = true if it has hundreds of quantities",
            stacklevel=3,
        )
    return nested(numbers)


def _numbers(result: Result, library: str) -> tuple[dict[Address, Any], list[str]]:
    """The numbers, and the names of those that may be correlated with more than the result says."""
    try:
        module = import_module(library)
    except ImportError:
        raise BootfitError(f"this needs the package {library}; install it with `pip install {library}`") from None
    entries = list(entries_of(result))
    left = {name: one for _, name, one in entries if one.value is not None and one.error}
    uncertain = len(left)
    made: dict[str, Any] = {}
    for block in _joint_blocks(result):
        made |= _taken_together(module, block, left)
    unlinked = list(left) if uncertain > 1 else []
    for block in _separate_blocks(result):
        made |= (together := _taken_together(module, block, left))
        if len(together) == uncertain:
            unlinked = []
    numbers = {address: made[name] if name in made else _independent(module, one) for address, name, one in entries}
    return numbers, unlinked


def _joint_blocks(result: Result) -> Iterator[_Block]:
    if joint := result.joint:
        yield from (_Block([joint.names[at] for at in block.members], block.covariance) for block in joint.blocks)


def _separate_blocks(result: Result) -> Iterator[_Block]:
    """What a result without `joint` holds. It does not say how these are correlated with each other."""
    if isinstance(result, Fit):
        yield _Block(result.names, result.covariance)
    elif isinstance(result, Average):
        for group in result.groups:
            yield _Block([joint_name(name, group.key) for name in result.names], group.covariance)


def _taken_together(module: Any, block: _Block, left: dict[str, Estimate]) -> Mapping[str, Any]:
    """Numbers for those of the block that are `left`, from which they are removed. Each has the error as reported."""
    places = {name: at for at, name in enumerate(block.names) if name in left}
    if not places or not block.covariance:
        return {}
    matrix = np.array(block.covariance, dtype=float)
    places = {name: at for name, at in places.items() if matrix[at, at] > 0}
    matrix = matrix[np.ix_(*[list(places.values())] * 2)]
    if not places or not np.isfinite(matrix).all():
        return {}
    scale = np.sqrt(np.diag(matrix))
    correlation = matrix / scale / scale[:, np.newaxis]
    values, errors = np.array([(one.value, one.error) for one in map(left.pop, places)], dtype=float).T
    return dict(zip(places, _correlated(module, values, errors, (correlation + correlation.T) / 2), strict=True))


def _correlated(module: Any, values: Floats, errors: Floats, correlation: Floats) -> Sequence[Any]:
    if module.__name__ == "gvar":
        return list(module.gvar(values, correlation * np.outer(errors, errors)))
    return list(module.correlated_values_norm(list(zip(values, errors, strict=True)), correlation))


def _independent(module: Any, estimate: Estimate) -> Any:
    """Made by scaling, since the libraries object to an error that is zero or unknown."""
    unit = module.gvar(0, 1) if module.__name__ == "gvar" else module.ufloat(0, 1)
    value, error = (math.nan if figure is None else figure for figure in (estimate.value, estimate.error))
    return value + error * unit
