"""What every kind of analysis offers, so that its work can be cut up and shared among processes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from bootfit.schema.results import Result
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


class Analysis(Protocol):
    @property
    def checkpoint(self) -> str:
        """What preparation found by searching, as JSON; another process is given it and need not search."""

    @property
    def layout(self) -> Layout: ...

    @property
    def averages(self) -> int:
        """How many means and functions of means the preparation measured."""

    def stages(self) -> Sequence[Stage]: ...

    def compute(self, stage: str, first: int, count: int) -> Output: ...

    def finish(self, outputs: Mapping[str, Output]) -> Result | Restart:
        """`outputs` has, for each stage, all of its items in order. Nothing is called after this."""


def replicas_in(outputs: Mapping[str, Output], stage: str) -> Floats | None:
    output = outputs.get(stage)
    return None if isinstance(output, list) else output


def texts_in(outputs: Mapping[str, Output], stage: str) -> list[str]:
    output = outputs.get(stage)
    return output if isinstance(output, list) else []
