"""Cut a job's stages into chunks, by their estimated cost."""

import itertools
import math
from collections.abc import Sequence

from bootfit_stats.analyses import Stage
from bootfit_store.chunks import Piece

_WANTED_CHUNKS = 64  # enough to keep a pool busy to the end; beyond that, chunks grow instead
_MOST_GROWTH = 10
_MOST_VALUES = 1 << 21  # in one chunk's replicas: 16 MB


def cut(stages: Sequence[Stage], chunk_seconds: float) -> list[Piece]:
    """No pieces at all if the work is too small to be worth sharing."""
    total = sum(stage.items * stage.cost for stage in stages)
    if total <= chunk_seconds and sum(stage.items * stage.series for stage in stages) <= _MOST_VALUES:
        return []
    target = min(max(chunk_seconds, total / _WANTED_CHUNKS), _MOST_GROWTH * chunk_seconds)
    pieces = []
    for stage in stages:
        wanted = stage.items * max(stage.cost / target, stage.series / _MOST_VALUES)
        parts = min(stage.items, max(1, math.ceil(wanted)))
        edges = [stage.items * part // parts for part in range(parts + 1)]
        pieces += [Piece(stage.name, first, end - first) for first, end in itertools.pairwise(edges)]
    return pieces
