"""One group's observables, summed over the units that are resampled: rows, samples or bins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootfit_stats.arrays import Floats, Indices

SLAB = 1 << 14  # units at a time, so that temporary arrays stay in the cache


@dataclass(frozen=True, eq=False)
class Series:
    """The observables are held less their rough means (`settings`), so that a large offset costs no digits."""

    settings: Floats  # the rough means, then the group's key values
    shifts: Floats  # each observable's mean
    sums: Floats  # [observable, unit], about the mean
    counts: Floats  # rows in each unit
    chains: Indices  # units in each chain

    @staticmethod
    def about_mean(settings: Floats, sums: Floats, counts: Floats, chains: Indices) -> "Series":
        """Takes `sums` over, and changes it."""
        shifts = sums.sum(axis=1) / counts.sum()
        for row, shift in zip(sums, shifts, strict=True):
            for first in range(0, len(row), SLAB):
                row[first : first + SLAB] -= shift * counts[first : first + SLAB]
        return Series(settings, shifts, sums, counts, chains)

    @property
    def units(self) -> int:
        return len(self.counts)

    @cached_property
    def rows(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def is_even(self) -> bool:
        return bool(self.counts.min() == self.counts.max())

    def binned(self, size: int) -> "Series":
        """With `size` units to a bin; what does not fill a bin is dropped from the start of each chain."""
        if size == 1:
            return self
        counts = bin_sums(self.counts, self.chains, size)
        sums = bin_sums(self.sums, self.chains, size) + self.shifts[:, None] * counts
        return Series.about_mean(self.settings, sums, counts, self.chains // size)


def bin_sums(values: Floats, chains: Indices, size: int) -> Floats:
    """Sum the last axis in bins that never run across chains."""
    ends = np.cumsum(chains)
    parts = []
    for end, bins in zip(ends.tolist(), (chains // size).tolist(), strict=True):
        whole = values[..., end - bins * size : end]
        # numpy is slow to sum along a very short axis.
        parts.append(
            whole[..., ::2] + whole[..., 1::2]
            if size == 2
            else whole.reshape(*whole.shape[:-1], bins, size).sum(axis=-1)
        )
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
