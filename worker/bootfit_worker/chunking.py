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


def is_worth_cutting(stages: Sequence[Stage], chunk_seconds: float, setup_seconds: float = 0.0) -> bool:
    """Small work is not, since each worker must first repeat the setup."""
    total = sum(stage.seconds for stage in stages)
    return total > max(chunk_seconds, setup_seconds) or sum(one.items * one.series for one in stages) > _MOST_UNSPLIT


def cut(stages: Sequence[Stage], chunk_seconds: float, setup_seconds: float = 0.0, workers: int = 1) -> list[Piece]:
    """A stage with more pieces than there are workers gets a multiple of their number, so that none ends alone."""
    total = sum(stage.seconds for stage in stages)
    target = max(chunk_seconds, min(total / _WANTED_CHUNKS, _MOST_GROWTH * chunk_seconds), setup_seconds / 2)
    pieces = []
    for stage in stages:
        wanted = stage.items * max(stage.cost / target, stage.series / _MOST_VALUES)
        multiple = workers if wanted > workers else 1
        parts = min(stage.items, max(1, multiple * math.ceil(wanted / multiple)))
        edges = [stage.items * part // parts for part in range(parts + 1)]
        pieces += [Piece(stage.name, first, end - first) for first, end in itertools.pairwise(edges)]
    return pieces
