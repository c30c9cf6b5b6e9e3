"""A piece of work, and the peers that bootfit is timed against on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bootfit.schema.table import Floats

MOST_FAILED = 0.005  # the share of replicas


@dataclass(frozen=True)
class Peer:
    """`run(count)` does `count` replicas, and gives the figures that must agree with bootfit's."""

    name: str
    run: Callable[[int], Floats]
    count: int
    target: float | None = None


@dataclass(frozen=True)
class Race:
    """`replicas` is what a peer's count is scaled up to. Without a `tolerance`, the figures are spreads of replicas."""

    title: str
    spec: dict[str, Any]
    data: dict[str, Any]
    replicas: int
    figures: Callable[[Any], Floats]
    peers: list[Peer]
    tolerance: float | None = None


def spread_of(name: str, method: str, step: str | None = None) -> Callable[[Any], Floats]:
    """That of a quantity's replicas in a result; NaN if too many of them failed."""

    def figures(result: Any) -> Floats:
        table = result.steps[step] if step else result
        summary = getattr((table.groups[0].quantities if hasattr(table, "groups") else table.parameters)[name], method)
        return np.array([summary.error if summary.failed < MOST_FAILED * sum(summary.histogram.counts) else np.nan])

    return figures


def spread(one_replica: Callable[[], float]) -> Callable[[int], Floats]:
    return lambda count: np.array([np.std([one_replica() for _ in range(count)])])
