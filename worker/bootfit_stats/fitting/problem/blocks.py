"""The block structure that `per` parameters and errors in x give a fit.

A block is some data with the `local` unknowns that act on no others. The other unknowns are shared. Eliminating the
local ones block by block makes the work linear in the number of blocks.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootfit_stats.arrays import Flags, Indices
from bootfit_stats.components import components, ranks_within
from bootfit_stats.fitting.problem.unknowns import Unknowns
from bootfit_stats.fitting.problem.weights import Weights

_MOST_COMBINED = 3  # families of unknowns that are tried as local together, besides all of them


@dataclass(frozen=True, eq=False)
class Blocks:
    """The block of each datum, and of each unknown or -1 for a shared one."""

    of_datum: Indices
    of_unknown: Indices

    @cached_property
    def count(self) -> int:
        return int(self.of_datum.max()) + 1

    @cached_property
    def shared(self) -> Indices:
        return np.flatnonzero(self.of_unknown < 0)

    @cached_property
    def most_local(self) -> int:
        return int(np.bincount(self.of_unknown + 1)[1:].max(initial=0))

    @cached_property
    def slots(self) -> Indices:
        """Each unknown's column in the equations of a block: its local unknowns come first, then all shared ones."""
        ranks = ranks_within(self.of_unknown + 1)
        return np.where(self.of_unknown < 0, self.most_local + ranks, ranks)

    def work(self) -> float:
        """Multiplications to factorise the equations, roughly."""
        return float((self.most_local + len(self.shared) + 1) ** 2 * (len(self.of_datum) + 4 * self.count))


def find_blocks(unknowns: Unknowns, weights: Weights) -> Blocks:
    """The cheapest choice. Of two crossed columns, such as run and detector, the parameters of only one are local."""
    families = unknowns.families
    choices = [some for size in range(1, _MOST_COMBINED + 1) for some in itertools.combinations(families, size)]
    if len(families) > _MOST_COMBINED:
        choices.append(tuple(families))
    none = Blocks(np.zeros(len(weights.sigma), dtype=np.intp), np.full(unknowns.count, -1))
    return (
        min([none, *(_with_local(choice, unknowns, weights) for choice in choices)], key=Blocks.work)
        if choices
        else none
    )


def find_levels(unknowns: Unknowns, weights: Weights) -> list[Blocks]:
    """Ever larger blocks, each made of whole ones of the level before. Every unknown is local to one level.

    The largest family of unknowns comes first. The last level is one block, with the unknowns that are shared.
    """
    families, levels = sorted(unknowns.families, key=len, reverse=True), []
    is_left = np.ones(unknowns.count, dtype=np.bool_)
    for count in range(len(families)):
        blocks = _with_local(families[: count + 1], unknowns, weights)
        if blocks.of_datum[: len(unknowns.owners)].max() == 0:
            break
        levels.append(Blocks(blocks.of_datum, np.where(is_left, blocks.of_unknown, -1)))
        is_left[families[count]] = False
    return [*levels, Blocks(np.zeros(len(weights.sigma), dtype=np.intp), np.where(is_left, 0, -1))]


def _with_local(families: Sequence[Indices], unknowns: Unknowns, weights: Weights) -> Blocks:
    data, points = len(weights.sigma), len(unknowns.owners)
    is_local: Flags = np.zeros(unknowns.count, dtype=np.bool_)
    is_local[np.concatenate(families)] = True
    acted_on = np.concatenate([np.repeat(np.arange(points), unknowns.owners.shape[1]), np.arange(points, data)])
    acting = np.concatenate([unknowns.owners.ravel(), unknowns.observed])
    one = [acted_on[is_local[acting]], *(block.indices[:-1] for block in weights.blocks)]
    other = [data + acting[is_local[acting]], *(block.indices[1:] for block in weights.blocks)]
    labels = components(data + unknowns.count, np.concatenate(one), np.concatenate(other))
    used, of_datum = np.unique(labels[:data], return_inverse=True)
    return Blocks(of_datum, np.where(is_local, np.searchsorted(used, labels[data:]), -1))
