"""Whether the start of a chain differs from its second half by more than chance."""

import math

import numpy as np
from scipy.special import stdtrit

from bootfit_stats.arrays import Floats, length
from bootfit_stats.sampling.autocorrelation import autocorrelation

_SHORTEST_CHAIN = 40
_FALSE_ALARM = 0.001


def transient_length(chain: Floats, tests: int) -> int:
    """How many units at the start stand out, to within a factor of two; 0 if none do."""
    if len(chain) < _SHORTEST_CHAIN or not 0 < (scale := length(chain)) < math.inf:
        return 0
    half = len(chain) // 2
    late = chain[half:]
    sizes = half >> np.arange(half.bit_length())
    offsets = (np.array([chain[:size].sum() for size in sizes]) - sizes * late.mean()) / scale
    # A drift must not pass for noise, so the second half is judged about its own straight line.
    noise = np.linspace(-1, 1, len(late))  # worked on in place: the chain may be very long
    noise *= -(noise @ late) / (noise @ noise)
    noise += late
    noise -= late.mean()
    noise /= scale
    spread = max(length(noise) / math.sqrt(len(late) - 2), 1e-12)

    def departures(tau_int: float, freedom: float) -> Floats:
        """For each size, above 1 if the start both differs and moves the mean by more than its error."""
        sums = np.abs(offsets) / (spread * math.sqrt(2 * tau_int))
        threshold = -stdtrit(freedom, _FALSE_ALARM / (2 * tests * len(sizes)))
        differs = sums / np.sqrt(sizes * (1 + sizes / len(late))) / threshold
        return np.asarray(np.minimum(differs, sums / math.sqrt(len(chain))))

    if departures(0.5, len(late) - 2).max() < 1:
        return 0
    memory = autocorrelation(noise, np.array([len(noise)]))
    found = departures(max(memory.tau_int, 0.5), max(4.0, len(late) / max(1.0, 6 * memory.memory)))
    return int(sizes[found >= 1].max(initial=0))
