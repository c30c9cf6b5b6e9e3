"""Whether a job, computed again, gave the same bits or, failing that, numbers that agree."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, get_args

from bootfit.agreement import disagreements
from bootfit.errors import NotFound
from bootfit.job import Job
from bootfit.results import Result
from bootfit.schema.wire import Method


@dataclass(frozen=True)
class Reproduction:
    """`job` is the new one. `versions` has the old and the new version of each package that has changed.

    `differences` are the places where any bit differs. `disagreements` are the numbers that differ by more than their
    Monte Carlo noise or, if they have none, by more than a hundredth of their error.
    """

    job: Job
    differences: list[str]
    versions: dict[str, tuple[str, str]]
    replicas_compared: bool
    disagreements: list[str] = field(default_factory=list)

    @property
    def matches(self) -> bool:
        return not self.differences

    @property
    def agrees(self) -> bool:
        return not self.disagreements

    def __bool__(self) -> bool:
        return self.matches


def compare(original: Job, old: Result, again: Job, timeout: float | None) -> Reproduction:
    """`old` is the original's result."""
    new = again.result(timeout)
    # Only what the old result has: a later version may add fields.
    stored, computed = old.model_dump(exclude={"provenance"}, exclude_unset=True), new.model_dump()
    differences = list(_differences(stored, computed, ""))
    compared = False
    for method in [method for method in get_args(Method) if old.provenance.spec.get(method)]:
        try:
            before = original.replicas(method)
        except NotFound:  # pruned
            continue
        after, compared = again.replicas(method), True
        differences += [
            f"the {method} replicas of {name}"
            for name, values in before.items()
            if name not in after or values.tobytes() != after[name].tobytes()
        ]
    versions = {
        package: (version, now)
        for package, version in old.provenance.versions.items()
        if (now := new.provenance.versions.get(package, "absent")) != version
    }
    return Reproduction(again, differences, versions, compared, disagreements(stored, computed) if differences else [])


def _differences(old: Any, new: Any, path: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from _differences(old[key], new.get(key), f"{path}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(*pair, f"{path}/{index}")
    elif old != new:
        yield f"{path[1:]}: {old!r:.80} is now {new!r:.80}"
