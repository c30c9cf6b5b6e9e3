"""Ranges of unequal length that lie end to end in one array, told apart by their edges."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bootfit_stats.arrays import Flags, Indices


def edges_of(lengths: Indices) -> Indices:
    """Where each of several ranges begins when they lie end to end, and then where the last one ends."""
    edges = np.zeros(len(lengths) + 1, dtype=np.intp)
    lengths.cumsum(out=edges[1:])
    return edges


def owners(edges: Indices) -> Indices:
    """The range that each place belongs to."""
    return np.arange(len(edges) - 1).repeat(edges[1:] - edges[:-1])


def spans(firsts: Indices, lengths: Indices) -> Indices:
    """All the places in these ranges, one range after another."""
    edges = edges_of(lengths)
    places = (firsts - edges[:-1]).repeat(lengths)
    places += np.arange(edges[-1])
    return places


def runs(key: NDArray[np.generic], *others: NDArray[np.generic]) -> Indices:
    """The edges of the stretches over which no key changes."""
    is_edge = np.empty(len(key) + 1, dtype=np.bool_)
    is_edge[0] = is_edge[-1] = True
    is_edge[1:-1] = key[1:] != key[:-1]
    for other in others:
        is_edge[1:-1] |= other[1:] != other[:-1]
    return is_edge.nonzero()[0]


def marked(flags: Flags) -> list[int]:
    """The places at which flags are set, to loop over."""
    places: list[int] = flags.ravel().nonzero()[0].tolist()
    return places


def by_range(edges: Sequence[int], places: Indices) -> Iterator[tuple[int, Indices, Indices]]:
    """For each range that has some of these places: its number, where they stand here, and where in the range."""
    if not len(places):
        return
    number = bisect_right(edges, places.min()) - 1
    if places.max() < edges[number + 1]:
        yield number, np.arange(len(places)), places - edges[number]
        return
    numbers = np.searchsorted(edges, places, side="right") - 1
    order = numbers.argsort(kind="stable")
    for first, end in pairwise(runs(numbers[order]).tolist()):
        here = order[first:end]
        yield (number := int(numbers[here[0]])), here, places[here] - edges[number]
