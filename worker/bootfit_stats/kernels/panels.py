"""A Gauss-Legendre rule on many panels at once, with an estimate of its error."""

import math

import numpy as np
from numpy.polynomial import legendre

from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.jit import kernel

_ORDER = 24
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))
_SHOULD_VANISH = 1e10  # the weight, in the error, of a value next to one that overflowed

# Where a panel from 0 to 1 is sampled: its two edges serve only to check the rule.
PLACES = np.concatenate([[0.0], (1 + _NODES) / 2, [1.0]])
# The integral; the last two Legendre coefficients; and the polynomial's values at the edges.
RULES = np.array([_WEIGHTS / 2, *_TO_SERIES[-2:] / _ORDER, *legendre.legvander([-1, 1], _ORDER - 1) @ _TO_SERIES])


@kernel("f8[:, ::1](f8[:, ::1], f8[::1], f8[::1], f8[:, ::1], f8)")
def judge_panels(samples: Floats, starts: Floats, ends: Floats, rules: Floats, gap: float) -> Floats:
    """From samples[place, panel] of a function on (0, 1): each panel's integral, that of its modulus, and the error.

    A sample that is not finite counts as zero, which is right only if the function has died away before it.
    The fourth row counts the finite samples. `gap` is the distance from an edge to the nearest node.
    """
    last, count = samples.shape[0] - 1, samples.shape[1]
    sums = np.zeros((len(rules), count))
    judged = np.zeros((4, count))
    for place in range(1, last):
        row = samples[place]
        for rule in range(len(rules)):
            weight, target = rules[rule, place - 1], sums[rule]
            for i in range(count):
                target[i] += weight * (row[i] if abs(row[i]) < math.inf else 0.0)
        weight = rules[0, place - 1]
        for i in range(count):
            judged[1, i] += weight * (abs(row[i]) if abs(row[i]) < math.inf else 0.0)
            judged[3, i] += 1.0 if abs(row[i]) < math.inf else 0.0
    for i in range(count):
        width, error = ends[i] - starts[i], abs(sums[1, i]) + abs(sums[2, i])
        lowest, highest = 0 if starts[i] > 0 else 1, last if ends[i] < 1 else last - 1
        is_whole = judged[3, i] == last - 1
        for edge, rule, is_inner in ((0, 3, starts[i] > 0), (last, 4, ends[i] < 1)):
            if is_inner and math.isfinite(samples[edge, i]):
                error += gap * abs(samples[edge, i] - sums[rule, i])
            elif is_inner:
                is_whole = False
        error *= width
        for place in range(lowest, lowest if is_whole else highest):
            left, right = abs(samples[place, i]), abs(samples[place + 1, i])
            if math.isfinite(left) != math.isfinite(right):
                error += _SHOULD_VANISH * (left if math.isfinite(left) else right)
        judged[0, i], judged[1, i], judged[2, i] = width * sums[0, i], width * judged[1, i], error
    return judged
