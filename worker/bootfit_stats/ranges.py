"""Ranges of unequal length that lie end to end in one array, told apart by their edges."""

import numpy as np
from numpy.typing import NDArray

from bootfit_stats.arrays import Flags, Indices


def edges_of(lengths: Indices) -> Indices:
    """Where each of several ranges begins when they lie end to end, and then where the last one ends."""
    edges = np.zeros(len(lengths) + 1, dtype=np.intp)
    np.cumsum(lengths, out=edges[1:])
    return edges


def owners(edges: Indices) -> Indices:
    """The range that each place belongs to."""
    return np.repeat(np.arange(len(edges) - 1), np.diff(edges))


def spans(firsts: Indices, lengths: Indices) -> Indices:
    """All the places in these ranges, one range after another."""
    edges = edges_of(lengths)
    places = np.repeat(firsts - edges[:-1], lengths)
    places += np.arange(edges[-1])
    return places


def runs(*keys: NDArray[np.generic]) -> Indices:
    """The edges of the stretches over which no key changes."""
    changes = np.zeros(max(0, len(keys[0]) - 1), dtype=np.bool_)
    for key in keys:
        changes |= key[1:] != key[:-1]
    return np.concatenate([[0], np.flatnonzero(changes) + 1, [len(keys[0])]]) if len(keys[0]) else np.zeros(1, np.intp)


def marked(flags: Flags) -> list[int]:
    """The places at which flags are set, to loop over."""
    places: list[int] = np.flatnonzero(flags).tolist()
    return places
