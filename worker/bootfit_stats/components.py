"""The parts into which links divide a set."""

from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bootfit_stats.arrays import Indices
from bootfit_stats.ranges import edges_of


def components(count: int, one: Indices, other: Indices) -> Indices:
    """A label from 0 for each of `count` things, equal where a chain of links from one[i] to other[i] joins them."""
    links = coo_array((np.ones(len(one)), (one, other)), shape=(count, count))
    return connected_components(links.tocsr(), directed=False)[1].astype(np.intp)


def members_of(labels: Indices) -> list[Indices]:
    """The things with each label, in rising order."""
    order, edges = labels.argsort(kind="stable"), edges_of(np.bincount(labels, minlength=1)).tolist()
    return [order[first:end] for first, end in pairwise(edges)]


def ranks_within(labels: Indices) -> Indices:
    """For each thing, how many before it have its label."""
    sizes, ranks = np.bincount(labels), np.empty_like(labels)
    ranks[np.argsort(labels, kind="stable")] = np.arange(len(labels)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return ranks
