"""Loops over many series at once. They lie end to end in `values`, and each is made of one or more chains.

Chain c is values[edges[c]:edges[c + 1]], and series s has the chains from firsts[s] up to firsts[s + 1].
"""

import math

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.kernels.jit import kernel, step


@step
def _scale(values: Floats) -> float:
    """A power of two by which the values can be divided so that no square overflows; NaN if any is not finite."""
    largest, check = 0.0, 0.0
    for value in values:
        largest = max(largest, abs(value))
        check += value - value
    return (math.ldexp(1.0, math.frexp(largest)[1] - 1) if largest else 0.0) + check


@kernel("f8[:, ::1](f8[::1], i8[::1])")
def moments(values: Floats, edges: Indices) -> Floats:
    """For each chain: the root of its sum of squares, and the sums of cubes and fourth powers in units of that."""
    found = np.zeros((3, len(edges) - 1))
    for chain in range(len(edges) - 1):
        own = values[edges[chain] : edges[chain + 1]]
        found[0, chain] = scale = _scale(own)
        if scale > 0:
            second = third = fourth = 0.0
            for value in own:
                unit = value / scale
                square = unit * unit
                second, third, fourth = second + square, third + square * unit, fourth + square * square
            found[0, chain] = scale * math.sqrt(second)
            found[1, chain], found[2, chain] = third / second**1.5, fourth / second**2
    return found


@kernel("f8[:, :, ::1](f8[::1], i8[::1], i8[::1], i8)")
def doublings(values: Floats, edges: Indices, firsts: Indices, depth: int) -> Floats:
    """Each series in bins of 1, 2, 4, ... values, about their mean: [sum, series, doubling].

    The sums are the root of the squares; in units of that, the products of neighbours and the squares of those
    products; the number of neighbours; and the number of bins.
    """
    found = np.zeros((5, len(firsts) - 1, depth))
    for series in range(len(firsts) - 1):
        source = values[edges[firsts[series]] : edges[firsts[series + 1]]]
        scale = _scale(source)
        if not scale > 0:
            continue
        lengths = edges[firsts[series] + 1 : firsts[series + 1] + 1] - edges[firsts[series] : firsts[series + 1]]
        halves = np.empty(len(source) // 2)
        count = len(source)
        shrink, mean = 1 / scale, 0.0
        for value in source:
            mean += value * shrink / count
        for level in range(depth):
            if count < 4:
                break
            squares = products = product_squares = total = 0.0
            read = written = pairs = 0
            for chain in range(len(lengths)):
                before, odd = 0.0, lengths[chain] % 2
                for i in range(lengths[chain]):
                    value = source[read + i] * shrink - mean
                    product = value * before
                    squares, products = squares + value * value, products + product
                    product_squares += product * product
                    if i % 2 != odd and i:  # an odd one out is the chain's first
                        halves[written] = value + before
                        total += value + before
                        written += 1
                    before = value
                read, pairs = read + lengths[chain], pairs + max(0, lengths[chain] - 1)
                lengths[chain] //= 2
            found[0, series, level] = scale * math.sqrt(squares)
            if squares > 1e-24:
                found[1, series, level], found[2, series, level] = products / squares, product_squares / squares**2
            found[3, series, level], found[4, series, level] = pairs, count
            source = halves
            count, shrink, mean = written, 1.0, total / max(1, written)
    return found


@kernel("f8[::1](f8[::1], i8[::1], i8[::1], i8[::1])")
def window_ratios(values: Floats, edges: Indices, firsts: Indices, widths: Indices) -> Floats:
    """Bartlett's estimate of each series' 2 tau_int: from the sums over all windows of its width, unless that is 0."""
    ratios = np.ones(len(widths))
    for series, width in enumerate(widths):
        scale = _scale(values[edges[firsts[series]] : edges[firsts[series + 1]]]) if width else 0.0
        if not scale > 0:
            continue
        windows = squares = 0.0
        for chain in range(firsts[series], firsts[series + 1]):
            own, running = values[edges[chain] : edges[chain + 1]], 0.0
            for end in range(len(own) + width - 1):
                entering = own[end] / scale if end < len(own) else 0.0
                running += entering - (own[end - width] / scale if end >= width else 0.0)
                windows, squares = windows + running * running, squares + entering * entering
        ratios[series] = windows / width / squares
    return ratios


@kernel("f8[:, ::1](f8[::1], i8[::1], i8)")
def starts_against_ends(values: Floats, edges: Indices, depth: int) -> Floats:
    """For each chain: the sums of its first half, first quarter, ..., less what its second half would give.

    As many columns again have the variance within each of those starts, in units of the spread. The last three have
    the second half's mean, its straight line's slope over -1 to 1, and its spread about that.
    """
    found = np.zeros((len(edges) - 1, 2 * depth + 3))
    for chain in range(len(edges) - 1):
        own = values[edges[chain] : edges[chain + 1]]
        half = len(own) // 2
        late = own[half:]
        scale = _scale(own)
        if half < 2 or not scale > 0:
            continue
        mean = slope = squares = running = 0.0
        pitch = 2 / (len(late) - 1)
        for i, value in enumerate(late):
            mean, slope = mean + value / len(late), slope + value * (i * pitch - 1)
        slope /= len(late) * (len(late) + 1) / (3 * (len(late) - 1))
        for i, value in enumerate(late):
            squares += ((value - mean - slope * (i * pitch - 1)) / scale) ** 2
        spread = scale * max(math.sqrt(squares / max(1, len(late) - 2)), 1e-12)
        halving, squares = depth - 1, 0.0
        for i in range(half):
            running, squares = running + (own[i] - mean), squares + ((own[i] - mean) / spread) ** 2
            while halving >= 0 and half >> halving <= i + 1:
                if half >> halving:
                    found[chain, halving] = running
                    found[chain, depth + halving] = (squares - (running / spread) ** 2 / (i + 1)) / max(1, i)
                halving -= 1
        found[chain, -3], found[chain, -2], found[chain, -1] = mean, slope, spread
    return found


@kernel("f8[:, ::1](f8[::1], i8[::1])")
def overlaps_with_next(values: Floats, edges: Indices) -> Floats:
    """The correlation of each chain with the next, value by value from their starts, and how many values that is."""
    found = np.zeros((2, max(0, len(edges) - 2)))
    for chain in range(len(edges) - 2):
        count = min(edges[chain + 1] - edges[chain], edges[chain + 2] - edges[chain + 1])
        one, other = values[edges[chain] :][:count], values[edges[chain + 1] :][:count]
        one_scale, other_scale = _scale(one), _scale(other)
        if one_scale > 0 and other_scale > 0:
            product = one_square = other_square = 0.0
            for i in range(count):
                a, b = one[i] / one_scale, other[i] / other_scale
                product, one_square, other_square = product + a * b, one_square + a * a, other_square + b * b
            found[0, chain], found[1, chain] = product / math.sqrt(one_square * other_square), count
    return found


@kernel("void(f8[::1], i8[::1], f8[::1], f8[::1], i8[::1], i8[::1], i8[::1])")
def add_weighted(
    totals: Floats, origins: Indices, weights: Floats, values: Floats, firsts: Indices, ends: Indices, units: Indices
) -> None:
    """Term k adds weights[k] * values[i] to totals[origins[k] + units[i]], for i from firsts[k] up to ends[k]."""
    for term in range(len(weights)):
        weight, first, end = weights[term], firsts[term], ends[term]
        if end > first and units[end - 1] - units[first] == end - 1 - first:
            source, target = values[first:end], totals[origins[term] + units[first] :]
            for i in range(len(source)):
                target[i] += weight * source[i]
        else:
            for i in range(first, end):
                totals[origins[term] + units[i]] += weight * values[i]
