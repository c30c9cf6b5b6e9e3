"""Whether series are autocorrelated, for how long, and the bins that make their errors right.

Neighbouring bins are tested for correlation at every doubling of the bin size. Wide bins average fast noise
away, so a slow mode shows there even if it is faint from row to row. Series of one quantity are also tested
together, so that many short groups show what no single one can.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtri

from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.kernels.series import doublings, overlaps_with_next, window_ratios
from bootfit_stats.sampling.bins import FEWEST_BINS
from bootfit_stats.sampling.series import Series

_FEWEST_PAIRS = 12
_FALSE_ALARM = 0.002  # the chance that any series of a job is taken for correlated when none is
_CHEAP_ALARM = 0.004  # the same between single samples of a long series, where it costs only a bin of a few
_LONG_SERIES = 200
_FAINTEST_POOLED = 0.03  # a correlation between bins; below this it moves an error by less than its own noise
_SUPPORTING = 0.067  # the chance at which a level counts, just above one that is significant
_ENOUGH_BINS = 20  # are kept if they are wide enough


@dataclass(frozen=True, eq=False)
class Levels:
    """Series in bins of 1, 2, 4, ... samples: [series, level]. `error` is that of the whole series' sum."""

    error: Floats  # NaN where there are too few bins
    correlation: Floats  # between neighbouring bins
    pairs: Floats
    noise: Floats  # the variance of the correlation under chance, times the pairs: 1 if all bins are equally noisy

    @staticmethod
    def of(series: Series) -> "Levels":
        depth = max(1, int(series.lengths.max()).bit_length() - 2)
        root, products, squares, pairs, bins = doublings(series.values, series.chain_edges, series.first_chain, depth)
        error = np.where(
            bins > 0, root * np.sqrt(series.lengths[:, None] / (bins - 1) / 2.0 ** np.arange(depth)), np.nan
        )
        # Taking the mean out lowers the correlation by 1 / (bins - 1).
        correlation = np.where(squares > 0, products * bins / pairs + 1 / (bins - 1), 0.0)
        noise = np.fmax(1.0, squares * bins**2 / pairs / (1 + 2 * correlation**2))
        return Levels(error, correlation, pairs, noise)

    @property
    def sizes(self) -> Floats:
        return 2 ** np.arange(self.error.shape[1], dtype=np.float64)

    @property
    def significance(self) -> Floats:
        return np.asarray(self.correlation * np.sqrt(self.pairs / self.noise))


@dataclass(frozen=True, eq=False)
class Autocorrelation:
    """For each series. Bins of size b, much wider than `memory`, give a variance too small by the share memory / b.

    A series is `joined` if its chains continue each other, as files do that each hold one stretch of a run.
    """

    tau_int: Floats
    memory: Floats
    bin: Indices
    joined: Flags
    errors: Floats  # [series, doubling of the bin]

    def __getitem__(self, which: Indices) -> "Autocorrelation":
        return Autocorrelation(*(getattr(self, field.name)[which] for field in fields(self)))

    @property
    def lasting_memory(self) -> Floats:
        """Anticorrelation has a memory too, but bins lose no variance by it."""
        return np.where(self.tau_int > 0.5, self.memory, 0.0)


def autocorrelation(series: Series, tests: int = 1, ensembles: Indices | None = None) -> Autocorrelation:
    """`tests` is how many series the job looks at. With their `ensembles`, they are tested together too."""
    joined = _continue_each_other(series, tests)
    series = series.joined(joined) if joined.any() else series
    levels, samples = Levels.of(series), series.lengths
    found, memories = _significant(levels, samples, tests), _memory(levels.correlation, levels.sizes)
    found = _with_support(found, levels, 1 if ensembles is None else len(series))
    own = np.where(found, memories, 0.0).max(axis=1)
    memory = own
    if (
        ensembles is not None
        and len(series) > 1
        and (shared := _pooled_memory(series, levels, own == 0, ensembles, tests))
    ):
        # With that, a short memory is no longer a rare thing to find in one of them.
        likely = _significant(levels, samples, 1) & (levels.sizes <= max(1.0, 2 * shared))
        memory = np.maximum(own, np.where(likely, memories, shared).max(axis=1, initial=shared)) * (
            levels.error[:, 0] > 0
        )
    longest = np.maximum.reduceat(series.chain_lengths, series.first_chain[:-1])
    widest = (found * levels.sizes).max(axis=1)
    size = _bin_size(memory, widest, samples, longest)
    window = np.clip(np.rint(3 * memory), 1, np.where(size == longest, size, np.maximum(1, size // 2)))
    tau_int = _tau_int(series, np.where(memory > 0, window, 0).astype(np.intp))
    # That of a single exponential with this tau_int, which no sum of exponentials falls below.
    memory = np.where(own > 0, np.maximum(memory, tau_int - 0.25 / tau_int), memory)
    return Autocorrelation(tau_int, memory, _bin_size(memory, widest, samples, longest), joined, levels.error)


def _bin_size(memory: Floats, widest_correlated: Floats, samples: Indices, longest_chain: Indices) -> Indices:
    """The bias falls as memory / b and the noise grows as sqrt(b / N); the factor leans to less bias."""
    wanted = np.maximum(1.5 * np.cbrt(memory**2 * samples), 2 * widest_correlated)
    wanted = np.maximum(wanted, np.minimum(10 * memory, samples / 24))
    wanted = np.where(memory * _ENOUGH_BINS < 0.15 * samples, np.minimum(wanted, samples // _ENOUGH_BINS), wanted)
    return np.asarray(np.clip(np.rint(wanted), 1, np.clip(samples // FEWEST_BINS, 1, longest_chain)), dtype=np.intp)


def _memory(correlation: Floats, sizes: Floats) -> Floats:
    return np.asarray(2 * np.abs(correlation) * sizes / (1 + 2 * np.maximum(correlation, 0)))


def _significant(levels: Levels, samples: Indices, tests: float) -> Flags:
    tested = levels.pairs >= _FEWEST_PAIRS
    threshold = -ndtri(_FALSE_ALARM / (tests * np.maximum(1, tested.sum(axis=1, keepdims=True))))
    sigmas = levels.significance
    # Anticorrelation only overstates an error, so it needs stronger evidence.
    found: Flags = (sigmas > threshold) | (sigmas < -threshold - 1)
    found[:, 0] |= (samples >= _LONG_SERIES) & (sigmas[:, 0] > -ndtri(_CHEAP_ALARM / tests))
    return found & tested


def _with_support(found: Flags, levels: Levels, tests: int) -> Flags:
    above = np.cumsum(found[:, ::-1], axis=1)[:, ::-1] == 0
    unbroken = np.cumsum(above & (levels.significance < -ndtri(_SUPPORTING / tests)), axis=1) == 0
    return np.asarray(found | (above & unbroken & found.any(axis=1, keepdims=True)))


def _continue_each_other(series: Series, tests: int) -> Flags:
    """Whether the means of successive chains are correlated."""
    if series.chain_counts.max() <= _FEWEST_PAIRS:
        return np.zeros(len(series), dtype=np.bool_)
    means = Series.unbroken(series.chain_sums() / np.sqrt(series.chain_lengths), series.first_chain)
    levels = Levels.of(means)
    found = _significant(levels, means.lengths, tests) & (levels.correlation > 0)
    neighbours = (levels.pairs[:, 0] >= _FEWEST_PAIRS) & (levels.significance[:, 0] > -ndtri(_FALSE_ALARM / tests))
    return np.asarray(found.any(axis=1) | neighbours)


def _pooled_memory(series: Series, levels: Levels, which: Flags, ensembles: Indices, tests: float) -> float:
    """The memory that these series show together, or 0. Those of one ensemble may be copies, and count as one."""
    numbers = np.unique_inverse(ensembles[which]).inverse_indices
    if numbers.max(initial=0) == 0:
        return 0.0
    pairs = levels.pairs[which]
    weights = pairs / np.bincount(numbers)[numbers, None]
    spreads = np.zeros((numbers.max() + 1, pairs.shape[1]))
    np.add.at(spreads, numbers, np.where(pairs > 0, weights * np.sqrt(levels.noise[which] / pairs), 0.0))
    total = weights.sum(axis=0)
    correlation = (weights * levels.correlation[which]).sum(axis=0) / total
    likeness = _likeness(series)
    variance = (1 - likeness) * (spreads**2).sum(axis=0) + likeness * spreads.sum(axis=0) ** 2
    threshold = -ndtri(_FALSE_ALARM / (2 * max(1.0, tests / len(series)) * pairs.shape[1]))
    found = (correlation * total > threshold * np.sqrt(variance)) & (correlation > _FAINTEST_POOLED)
    return float(_memory(correlation, levels.sizes)[found & (total >= 2 * _FEWEST_PAIRS)].max(initial=0.0))


def _likeness(series: Series) -> float:
    """The mean squared correlation of each series with the next, where that is more than chance.

    Groups that were measured together without `sample` share their accidents, which must not add up to evidence.
    """
    correlations, counts = overlaps_with_next(series.values, series.edges)
    if not (counts > 1).any():
        return 0.0
    correlations, chance = correlations[counts > 1], 1 / (counts[counts > 1] - 1)
    is_alike = abs(correlations.sum()) > 4 * np.sqrt(chance.sum()) or (correlations**2).sum() > 3 * chance.sum()
    return float(max(0.0, (correlations**2 - chance).mean())) if is_alike else 0.0


def _tau_int(series: Series, windows: Indices) -> Floats:
    """From windows of two widths, extrapolated to any width. A window of 0 gives 1/2."""
    if not windows.any():
        return np.full(len(series), 0.5)
    wide, narrow = (
        window_ratios(series.values, series.chain_edges, series.first_chain, widths)
        / (1 - np.minimum(widths / series.lengths, 0.5))
        for widths in (2 * windows, windows)
    )
    return np.asarray(0.5 * np.maximum(2 * wide - narrow, wide / 2))
