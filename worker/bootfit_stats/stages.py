"""The pieces into which a job's work is cut, so that it can be shared among processes."""

from collections.abc import Mapping
from dataclasses import dataclass

from bootfit_stats.arrays import Floats

# What a range of items gives: replicas as [series, item], or one JSON text for each item.
Output = Floats | list[str]


@dataclass(frozen=True)
class Stage:
    """Items that can be computed apart, in any grouping, with the same bits. `cost` is in seconds for each."""

    name: str
    items: int
    cost: float
    series: int = 0  # rows of its replicas, if it gives replicas

    @property
    def seconds(self) -> float:
        return self.items * self.cost


@dataclass(frozen=True)
class Layout:
    """The series of the replicas: these names or, with `groups`, these names for each group in turn."""

    names: list[str]
    groups: int | None = None


@dataclass(frozen=True)
class Restart:
    """The outputs showed that the analysis must begin again, from this checkpoint."""

    checkpoint: str


def replicas_in(outputs: Mapping[str, Output], stage: str) -> Floats | None:
    output = outputs.get(stage)
    return None if isinstance(output, list) else output


def texts_in(outputs: Mapping[str, Output], stage: str) -> list[str]:
    output = outputs.get(stage)
    return output if isinstance(output, list) else []
