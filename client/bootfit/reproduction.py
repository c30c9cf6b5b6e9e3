"""Whether a job, computed again, gave the same bits."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, get_args

from bootfit.errors import NotFound
from bootfit.job import Job
from bootfit.results import Result
from bootfit.schema.wire import Method


@dataclass(frozen=True)
class Reproduction:
    """`job` is the new one. `versions` has the old and the new version of each package that has changed."""

    job: Job
    differences: list[str]
    versions: dict[str, tuple[str, str]]
    replicas_compared: bool

    @property
    def matches(self) -> bool:
        return not self.differences

    def __bool__(self) -> bool:
        return self.matches


def compare(original: Job, old: Result, again: Job, timeout: float | None) -> Reproduction:
    """`old` is the original's result."""
    new = again.result(timeout)
    differences = list(_differences(old.model_dump(exclude={"provenance"}), new.model_dump(), ""))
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
    return Reproduction(again, differences, versions, compared)


def _differences(old: Any, new: Any, path: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from _differences(old[key], new.get(key), f"{path}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(*pair, f"{path}/{index}")
    elif old != new:
        yield f"{path[1:]}: {old!r:.80} is now {new!r:.80}"
