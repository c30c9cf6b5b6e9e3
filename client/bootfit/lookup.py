"""The estimates of a result by name: result["A"], result["binder"][16], result["plateau"]["M"]."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

from bootfit.schema.refusal import suggestion
from bootfit.schema.results import Average, Estimate, Fit, Key, Result

Address = tuple[Hashable, ...]  # the subscripts that lead from a result to an estimate
Entry = TypeVar("Entry")


class ByName(dict[Any, Entry]):
    """A dict that names its nearest key for one that it lacks."""

    def __missing__(self, key: Any) -> Entry:
        raise KeyError(f"there is no {key!r}; {suggestion(str(key), map(str, self), 'choices')}")


def group_address(key: Key) -> Address:
    """A group goes by its key's value, or by a tuple of them if there are several; a lone group needs none."""
    return (tuple(key.values()),) if len(key) > 1 else tuple(key.values())


def estimates_of(result: Result) -> dict[Address, Estimate]:
    if isinstance(result, Fit):
        named: dict[Address, Estimate] = {(name,): one for name, one in (result.parameters | result.derived).items()}
        return named | {(_predictions_name(result), *group_address(one.x)): one for one in result.predictions}
    if isinstance(result, Average):
        return {
            (name, *group_address(group.key)): one for group in result.groups for name, one in group.quantities.items()
        }
    return {(name,): one for name, one in result.averaged.items()}


def nested(entries: Mapping[Address, Any]) -> ByName[Any]:
    whole: ByName[Any] = ByName()
    for (*way, last), entry in entries.items():
        inner = whole
        for subscript in way:
            inner = inner.setdefault(subscript, ByName())
        inner[last] = entry
    return whole


def _predictions_name(fit: Fit) -> str:
    return "predictions" + "_" * ("predictions" in fit.parameters | fit.derived)
