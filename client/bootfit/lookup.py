"""The estimates of a result by name: result["A"], result["binder"][16], result["plateau"]["M"]."""

import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar, cast

from bootfit.schema.refusal import listing, suggestion
from bootfit.schema.results import Average, Estimate, Fit, Group, Key, Result, Selection, StepGroup, joint_name

Address = tuple[Hashable, ...]  # the subscripts that lead from a result to an estimate
Made = TypeVar("Made")

_made: dict[int, dict[str, Any]] = {}


class Entry(NamedTuple):
    address: Address
    joint_name: str
    estimate: Estimate


class ByName(dict[Any, Any]):
    """A dict that names its nearest key for one that it lacks."""

    def __missing__(self, key: Any) -> Any:
        are_names = all(isinstance(known, str) for known in self)
        hint = suggestion(str(key), self, "names") if are_names else f"the keys are {listing(self)}"
        raise KeyError(f"there is no {key!r}; {hint}")


def entries_of(result: Result) -> Iterator[Entry]:
    if isinstance(result, Fit):
        named = result.parameters | result.derived
        yield from (Entry((name,), name, one) for name, one in named.items())
        for one in result.predictions:
            way = ("predictions" + "_" * ("predictions" in named), *([one.part] if one.part else []))
            yield Entry((*way, *_subscripts(one.x)), one.name, one)
    elif isinstance(result, Selection):
        yield from (Entry((name,), name, one) for name, one in result.averaged.items())
    elif isinstance(result, Average):
        yield from _in_groups(result.groups)
    else:
        for step, table in result.steps.items():
            yield from _in_groups(table.groups, step)


def nested(by_address: Mapping[Address, Any]) -> ByName:
    whole = ByName()
    for (*way, last), value in by_address.items():
        inner = whole
        for subscript in way:
            inner = inner.setdefault(subscript, ByName())
        inner[last] = value
    return whole


def once_for(result: Result, purpose: str, make: Callable[[], Made]) -> Made:
    """Kept as long as the result lives, but outside it, so that it is not compared, copied or pickled with it."""
    if id(result) not in _made:
        _made.setdefault(id(result), {})
        weakref.finalize(result, _made.pop, id(result), None)
    kept = _made[id(result)]
    return cast(Made, kept[purpose] if purpose in kept else kept.setdefault(purpose, make()))


def _in_groups(groups: Iterable[Group | StepGroup], step: str | None = None) -> Iterator[Entry]:
    for group in groups:
        for name, one in group.quantities.items():
            yield Entry(
                (*([step] if step else []), name, *_subscripts(group.key)), joint_name(name, group.key, step), one
            )


def _subscripts(key: Key) -> Address:
    """A group goes by its key's value, or by a tuple of them if there are several; a lone group needs none."""
    return (tuple(key.values()),) if len(key) > 1 else tuple(key.values())
