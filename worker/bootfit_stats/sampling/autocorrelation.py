"""Whether a series is autocorrelated, for how long, and the bin that makes its error right.

Neighbouring bins are tested for correlation at every doubling of the bin size. Wide bins average fast noise
away, so a slow mode shows there even if it is faint from row to row.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from bootfit_stats.arrays import Floats, Indices, length
from bootfit_stats.sampling.series import SLAB, bin_sums

FEWEST_BINS = 10  # a bin is not widened so far that fewer are left
_FEWEST_PAIRS = 12
_FALSE_ALARM = 0.002  # the chance that any series of a job is taken for correlated when none is


@dataclass(frozen=True)
class Level:
    """The series in bins of one size. `error` is that of the whole series' sum."""

    size: int
    error: float
    correlation: float  # between neighbouring bins
    pairs: int

    @property
    def significance(self) -> float:
        return self.correlation * math.sqrt(self.pairs)

    @property
    def memory(self) -> float:
        return 2 * abs(self.correlation) * self.size / (1 + 2 * max(self.correlation, 0))


@dataclass(frozen=True)
class Autocorrelation:
    """Bins of size b, much wider than `memory`, give a variance too small by the fraction memory / b."""

    tau_int: float
    memory: float
    bin: int
    levels: tuple[Level, ...]


def autocorrelation(pulls: Floats, chains: Indices, tests: int = 1) -> Autocorrelation:
    """Analyse a series whose mean is zero, changing it. `tests` is how many series the job looks at."""
    scale = length(pulls)
    if not 0 < scale < math.inf:
        return Autocorrelation(0.5, 0.0, 1, ())
    values = np.divide(pulls, scale, out=pulls)
    levels = _levels(values, chains, scale)
    tested = [level for level in levels if level.pairs >= _FEWEST_PAIRS]
    threshold = -ndtri(_FALSE_ALARM / (tests * max(1, len(tested))))
    # Anticorrelation only overstates an error, so it needs stronger evidence.
    found = [level for level in tested if not -threshold - 1 < level.significance < threshold]
    if not found:
        return Autocorrelation(0.5, 0.0, 1, levels)
    for level in levels[levels.index(found[-1]) + 1 :]:
        if level.significance < 1.5:
            break
        found.append(level)
    memory = max(level.memory for level in found)
    # The bias falls as memory / b and the noise grows as sqrt(b / N); the factor leans to less bias.
    wanted = max(1.5 * (memory**2 * len(values)) ** (1 / 3), 2 * found[-1].size)
    size = _fitting_bin(wanted, chains)
    window = max(1, min(round(3 * memory), size // 2))
    wide, narrow = _window_variance(values, chains, 2 * window), _window_variance(values, chains, window)
    variance = max(2 * wide - narrow, wide / 2)  # extrapolated to windows of any width
    return Autocorrelation(0.5 * variance * len(values), memory, size, levels)


def _levels(values: Floats, chains: Indices, scale: float) -> tuple[Level, ...]:
    levels = []
    rows, size = len(values), 1
    while len(values) >= 4:
        if size > 1:
            values -= values.mean()
        square = float(values @ values)
        seams = chains[chains > 0][:-1].cumsum()
        pairs = len(values) - 1 - len(seams)
        overlap = float(values[1:] @ values[:-1] - values[seams] @ values[seams - 1])
        # Taking the mean out lowers the correlation by 1 / bins.
        correlation = overlap * len(values) / (pairs * square) + 1 / len(values) if pairs and square > 1e-24 else 0.0
        levels.append(Level(size, scale * math.sqrt(square / (len(values) - 1) * rows / size), correlation, pairs))
        values, chains, size = bin_sums(values, chains, 2), chains // 2, 2 * size
    return tuple(levels)


def _fitting_bin(wanted: float, chains: Indices) -> int:
    """A size near the wanted one that leaves enough bins and drops few rows."""
    typical_chain = np.sort(chains)[np.searchsorted(np.cumsum(np.sort(chains)), chains.sum() / 10)]
    largest = max(1, min(int(typical_chain), int(chains.sum()) // FEWEST_BINS))
    centre = min(wanted, largest)
    sizes = np.unique(np.clip(np.round(centre * np.linspace(0.85, 1.15, 200)), 1, largest).astype(np.intp))
    sizes = np.append(sizes, np.clip(typical_chain // max(1, round(typical_chain / centre)), 1, largest))
    dropped = (chains[:, None] % sizes).sum(axis=0)
    return int(sizes[np.lexsort([np.abs(sizes - centre), dropped])[0]])


def _window_variance(values: Floats, chains: Indices, width: int) -> float:
    """The variance per row of sums over all windows of this width, overlapping ones too."""
    total, windows = 0.0, 0
    for chain in np.split(values, np.cumsum(chains)[:-1]):
        running = np.zeros(len(chain) + 1)
        np.cumsum(chain, out=running[1:])
        for first in range(width, len(running), SLAB):
            ends = running[first : first + SLAB]
            sums = ends - running[first - width :][: len(ends)]
            total += float(sums @ sums)
            windows += len(sums)
    return total / max(1, windows) / width / (1 - width / len(values))
