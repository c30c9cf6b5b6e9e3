"""Ensembles: sets of samples that are binned and resampled together, and that are independent of each other.

Groups that share a sample, directly or through other groups, are in one ensemble. All samples are numbered in one
sequence, ensemble after ensemble and chain after chain.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bootfit.schema.refusal import Refused
from bootfit_stats.arrays import Flags, Indices
from bootfit_stats.components import components
from bootfit_stats.ranges import edges_of, marked, owners, runs
from bootfit_stats.sampling.bins import Bins
from bootfit_stats.sampling.groups import Groups
from bootfit_stats.sampling.samples import Samples


@dataclass(frozen=True, eq=False)
class SampledGroups:
    """Groups whose rows are in the order of their samples. `samples` is None if row i of that order is sample i."""

    groups: Groups
    samples: Indices | None
    ensemble: Indices  # of each group
    dropped: Indices  # rows of each group that did not fill a bin
    bins: Bins


def ensembles_of(
    readers: Sequence[Groups], samples: Samples | None, size: int | Literal["auto"], stream: str
) -> list[SampledGroups]:
    """For all that read one table. `stream` names the random numbers that resample it."""
    if samples is None and len(readers) == 1:
        (groups,) = readers
        is_plain = groups.order is None or len(groups.rows.table.chains) == 1
        seams = groups.rows.chain_edges if is_plain else runs(groups.rows.chain[groups.order])
        chain_edges = np.union1d(groups.edges, seams)
        bins = Bins(chain_edges, np.searchsorted(chain_edges, groups.edges), size, stream)
        found = [SampledGroups(groups, None, np.arange(len(groups)), np.zeros(len(groups), dtype=np.intp), bins)]
    else:
        found = _shared(readers, samples, size, stream)
    found = found if size in ("auto", 1) else _in_whole_bins(found, int(size), stream)
    found[0].bins.is_shared = np.bincount(np.concatenate([reader.ensemble for reader in found])) > 1
    return found


def _shared(
    readers: Sequence[Groups], samples: Samples | None, size: int | Literal["auto"], stream: str
) -> list[SampledGroups]:
    table = readers[0].rows.table
    chain = owners(edges_of(np.array(table.chains))) if samples is None else samples.chain
    ordered, numbers = [], []
    for groups in readers:
        members = groups.members()
        own = groups.rows.indices[members] if samples is None else samples.of_row[groups.rows.indices[members]]
        order = np.argsort(owners(groups.edges) * len(chain) + own, kind="stable")
        ordered.append(replace(groups, order=members[order]))
        numbers.append(own[order])
    first_group = edges_of(np.array([len(groups) for groups in readers]))
    group = np.concatenate([first + owners(one.edges) for first, one in zip(first_group, readers, strict=False)])
    sample = np.concatenate(numbers)
    ensemble = _connected(group, sample, chain, interleaved=samples is not None)

    ensemble_of_sample = np.full(len(chain), -1)
    ensemble_of_sample[sample] = ensemble[group]
    used = np.flatnonzero(ensemble_of_sample >= 0)
    used = used[np.argsort(ensemble_of_sample[used], kind="stable")]
    renumbered = np.empty(len(chain), dtype=np.intp)
    renumbered[used] = np.arange(len(used))
    chain_edges = runs(ensemble_of_sample[used], chain[used])
    bins = Bins(chain_edges, np.searchsorted(chain_edges, runs(ensemble_of_sample[used])), size, stream)
    return [
        SampledGroups(one, renumbered[own], ensemble[first : first + len(one)], np.zeros(len(one), np.intp), bins)
        for one, own, first in zip(ordered, numbers, first_group, strict=False)
    ]


def _connected(group: Indices, sample: Indices, chain: Indices, *, interleaved: bool) -> Indices:
    """The ensemble of each group. With `interleaved`, it is enough that their stretches of a chain overlap."""
    if interleaved:
        edges = runs(group, chain[sample])
        order = np.argsort(sample[edges[:-1]], kind="stable")
        group, begins, ends = group[edges[:-1]][order], sample[edges[:-1]][order], sample[edges[1:] - 1][order]
        overlaps = begins[1:] <= np.maximum.accumulate(ends)[:-1]
        left, right = group[1:][overlaps], group[:-1][overlaps]
    else:
        user = np.empty(len(chain), dtype=np.intp)
        user[sample] = group
        pairs = runs(group, user[sample])[:-1]
        left, right = group[pairs], user[sample[pairs]]
    return components(int(group.max()) + 1, left, right)


def _in_whole_bins(readers: Sequence[SampledGroups], size: int, stream: str) -> list[SampledGroups]:
    """What does not fill a bin is dropped from the start of each chain."""
    old = readers[0].bins
    lengths = np.diff(old.chain_edges)
    whole = lengths // size * size
    kept: Flags = np.repeat(np.tile([False, True], len(lengths)), np.column_stack([lengths - whole, whole]).ravel())
    bins = Bins(edges_of(whole[whole > 0]), edges_of((whole > 0).astype(np.intp))[old.first_chain], size, stream)
    found = []
    for reader in readers:
        groups = reader.groups
        own = kept if reader.samples is None else kept[reader.samples]
        counts = np.add.reduceat(own, groups.edges[:-1], dtype=np.intp)
        for group in marked(counts == 0):
            chains = lengths[old.first_chain[reader.ensemble[group]] : old.first_chain[reader.ensemble[group] + 1]]
            longest, place = min(chains.max(), np.diff(groups.edges)[group]), groups.place(group)
            cause = f"a bin of {size:,} is longer than the run of {longest:,}" + (f" at {place}" if place else "")
            hint = "; if the files continue one chain, give `sample`" if len(chains) > 1 else ""
            raise Refused(cause + hint, "bin")
        order = groups.order if own.all() else np.flatnonzero(own) if groups.order is None else groups.order[own]
        samples = None if reader.samples is None else np.cumsum(kept)[reader.samples[own]] - 1
        trimmed = replace(groups, order=order, edges=edges_of(counts))
        found.append(SampledGroups(trimmed, samples, reader.ensemble, np.diff(groups.edges) - counts, bins))
    return found
