"""Bootstrap replicas of measurements. An ensemble's bins are drawn alike for all that was measured on them."""

from functools import cached_property

import numpy as np

from bootfit_stats.arrays import Floats, Indices, Words
from bootfit_stats.components import members_of
from bootfit_stats.kernels.hashes import stream
from bootfit_stats.kernels.products import counted_sums, product
from bootfit_stats.kernels.resampling import resampled_counts, resampled_sums
from bootfit_stats.ranges import spans
from bootfit_stats.sampling.bins import Bins
from bootfit_stats.sampling.measurements import Measurements
from bootfit_stats.stopping import stop_if_unwanted

_MANY_COLUMNS = 8  # from here on, it pays to count how often each bin is drawn
_COUNTS_AT_ONCE = 1 << 21
_REPLICAS_AT_ONCE = 16


def bin_counts(bins: Bins, first_bin: Indices, ensemble: int, seed: int, first: int, count: int) -> Floats:
    """How often each of an ensemble's bins is drawn: [bin, replica]."""
    size = first_bin[ensemble + 1] - first_bin[ensemble]
    return resampled_counts(size, stream(seed, bins.stream, ensemble), first, count)


class Bootstrap:
    """It is made once the bins are final."""

    def __init__(self, measured: Measurements, seed: int) -> None:
        self._measured = measured
        self._seed = seed
        self._first_bin = measured.bins.first_bin
        self._widening = measured.bins.bootstrap_widening[measured.sampled.ensemble]
        self._sums = sums = measured.binned
        low, high = (extreme.reduceat(sums.counts, sums.edges[:-1]) for extreme in (np.minimum, np.maximum))
        # Where every bin has as many rows of a group, every replica has as many too.
        self._is_even = bool((low == high).all() and measured.is_complete.all())
        self._columns = sums.values if self._is_even else np.vstack([sums.values, sums.counts])
        ensembles = measured.sampled.ensemble
        is_counted = measured.bins.is_shared[ensembles] | (len(self._columns) >= _MANY_COLUMNS)
        self._counted = [groups for groups in members_of(ensembles) if len(groups) and is_counted[groups[0]]]
        self._alone = np.flatnonzero(~is_counted)

    @cached_property
    def _streams(self) -> Words:
        """Of the groups that are ensembles by themselves."""
        bins, ensembles = self._measured.bins, self._measured.sampled.ensemble[self._alone]
        return np.array([stream(self._seed, bins.stream, ensemble) for ensemble in ensembles.tolist()], dtype=np.uint64)

    @property
    def cost(self) -> float:
        """Nanoseconds for one replica, roughly."""
        measured, (columns, entries) = self._measured, self._columns.shape
        counted = measured.bins.is_shared.any() or columns >= _MANY_COLUMNS
        drawing = (
            2.0 * self._first_bin[-1] + 0.1 * columns * entries if counted else 0.5 * entries * ((columns + 1) // 2)
        )
        each_group = 15 * columns + sum(expansion.cost + 3 for expansion in measured.expansions)
        return float(drawing + len(measured.groups) * each_group)

    def replicas(self, first: int, count: int) -> Floats:
        """[measurement, replica]"""
        measured = self._measured
        totals = np.empty((len(self._columns), len(measured.groups), count))
        stop_if_unwanted()
        firsts, ends = self._sums.edges[self._alone], self._sums.edges[self._alone + 1]
        totals[:, self._alone] = resampled_sums(self._columns, firsts, ends, self._streams, first, count).swapaxes(0, 1)
        for groups in self._counted:
            totals[:, groups] = self._totals(groups, first, count)
        totals /= measured.rows[:, None] if self._is_even else totals[-1].copy()
        totals *= self._widening[:, None]
        groups = np.repeat(np.arange(len(measured.groups)), count if len(measured.groups) > 1 else 1)
        values = [one.at(groups, totals[one.uses].reshape(len(one.uses), -1)) for one in measured.expansions]
        return np.concatenate(values).reshape(-1, count)

    def _totals(self, groups: Indices, first: int, count: int) -> Floats:
        """[column, group, replica]"""
        bins, edges, ensemble = self._measured.bins, self._sums.edges, self._measured.sampled.ensemble[groups[0]]
        origin, end = self._first_bin[ensemble : ensemble + 2]
        at_once = int(np.clip(_COUNTS_AT_ONCE // (end - origin), 1, _REPLICAS_AT_ONCE))
        totals, matrix = [], self._as_matrix(groups)
        for start in range(first, first + count, at_once):
            stop_if_unwanted()
            counts = bin_counts(bins, self._first_bin, ensemble, self._seed, start, min(at_once, first + count - start))
            totals.append(
                counted_sums(self._columns, edges[groups], edges[groups + 1], self._sums.units, origin, counts)
                if matrix is None
                else product(matrix, counts).reshape(len(self._columns), len(groups), -1)
            )
        return np.concatenate(totals, axis=2)

    def _as_matrix(self, groups: Indices) -> Floats | None:
        """[column and group, bin], where each of an ensemble's groups has every bin."""
        edges = self._sums.edges
        if not self._measured.is_complete[groups].all():
            return None
        if groups[-1] - groups[0] < len(groups):
            own = self._columns[:, edges[groups[0]] : edges[groups[-1] + 1]]
        else:
            own = self._columns[:, spans(edges[groups], np.diff(edges)[groups])]
        return np.ascontiguousarray(own).reshape(len(self._columns) * len(groups), -1)
