"""Cut a job's stages into chunks, by their estimated cost."""

import itertools
import math
from collections.abc import Sequence

from bootfit_stats.stages import Stage
from bootfit_store.chunks import Piece

_WANTED_CHUNKS = 64  # enough to keep a pool busy to the end; beyond that, chunks grow instead
_MOST_GROWTH = 10
_MOST_VALUES = 1 << 21  # in one chunk's replicas: 16 MB
_MOST_UNSPLIT = 1 << 24


def cut(stages: Sequence[Stage], chunk_seconds: float, setup_seconds: float = 0.0) -> list[Piece]:
    """No pieces at all if the work is too small to be worth sharing: each worker must first repeat the setup."""
    total = sum(stage.seconds for stage in stages)
    if total <= max(chunk_seconds, setup_seconds) and sum(one.items * one.series for one in stages) <= _MOST_UNSPLIT:
        return []
    target = max(chunk_seconds, min(total / _WANTED_CHUNKS, _MOST_GROWTH * chunk_seconds), setup_seconds / 2)
    pieces = []
    for stage in stages:
        wanted = stage.items * max(stage.cost / target, stage.series / _MOST_VALUES)
        parts = min(stage.items, max(1, math.ceil(wanted)))
        edges = [stage.items * part // parts for part in range(parts + 1)]
        pieces += [Piece(stage.name, first, end - first) for first, end in itertools.pairwise(edges)]
    return pieces
