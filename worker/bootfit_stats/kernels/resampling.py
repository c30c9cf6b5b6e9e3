"""The bootstrap's draws of rows with replacement."""

import math

import numpy as np

from bootfit_stats.arrays import Floats, Indices, Words
from bootfit_stats.kernels.hashes import random_word, uniform
from bootfit_stats.kernels.jit import inlined, kernel, step

BLOCK = 1024  # rows to draw from at a time, so that they stay in the fastest cache

_BITS = np.uint64(10)  # of a row in a full block
_ROW = np.uint64(BLOCK - 1)
_POINT = np.uint64(54)  # bits of a fraction that can be multiplied by a block's size without overflow
_FRACTION = np.uint64(2**54 - 1)
_TALLIED_TOGETHER = 16  # replicas


@step
def _binomial(key: np.uint64, trials: int, chance: float) -> int:
    """An exact binomial draw for a chance of at most 1/2, by Hoermann's transformed rejection."""
    if trials * chance < 10:
        successes, reached = 0, 0.0  # skip from one success to the next, by geometric gaps
        while (reached := reached + math.ceil(math.log(uniform(key, successes)) / math.log1p(-chance))) <= trials:
            successes += 1
        return successes
    spread = math.sqrt(trials * chance * (1 - chance))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * chance
    position = 0
    while True:
        u, v = uniform(key, position) - 0.5, uniform(key, position + 1)
        position += 2
        margin = 0.5 - abs(u)
        k = math.floor((2 * a / margin + b) * u + trials * chance + 0.5)
        if k < 0 or k > trials:
            continue
        if margin >= 0.07 and v <= 0.92 - 4.2 / b:
            return k
        mode = math.floor((trials + 1) * chance)
        log_ratio = (
            math.lgamma(mode + 1)
            + math.lgamma(trials - mode + 1)
            - math.lgamma(k + 1)
            - math.lgamma(trials - k + 1)
            + (k - mode) * math.log(chance / (1 - chance))
        )
        if math.log(v * (2.83 + 5.1 / b) * spread / (a / margin**2 + b)) <= log_ratio:
            return k


@inlined
def _draw_sums(one: Floats, other: Floats, key: np.uint64, draws: int) -> tuple[float, float]:
    """The sums of two columns of one block over the same drawn rows.

    A word is a fraction, whose first four digits in base `size` are four rows. Four running sums are kept, since
    each addition must wait for the one before it.
    """
    size = np.uint64(len(one))
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = 0.0
    for position in range(draws // 4):
        x0 = (random_word(key, position) & _FRACTION) * size
        x1 = (x0 & _FRACTION) * size
        x2 = (x1 & _FRACTION) * size
        x3 = (x2 & _FRACTION) * size
        a0 += one[x0 >> _POINT]
        b0 += other[x0 >> _POINT]
        a1 += one[x1 >> _POINT]
        b1 += other[x1 >> _POINT]
        a2 += one[x2 >> _POINT]
        b2 += other[x2 >> _POINT]
        a3 += one[x3 >> _POINT]
        b3 += other[x3 >> _POINT]
    rest = random_word(key, draws // 4)
    for _ in range(draws % 4):
        rest = (rest & _FRACTION) * size
        a0 += one[rest >> _POINT]
        b0 += other[rest >> _POINT]
    return (a0 + a1) + (a2 + a3), (b0 + b1) + (b2 + b3)


@inlined
def _draw_sums_of_full_block(one: Floats, other: Floats, key: np.uint64, draws: int) -> tuple[float, float]:
    """The same where the size is a power of two, so that a word's bits are six rows without any product."""
    a0 = a1 = a2 = b0 = b1 = b2 = 0.0
    for position in range(draws // 6):
        word = random_word(key, position)
        r0, r1, r2 = word & _ROW, (word >> _BITS) & _ROW, (word >> (_BITS + _BITS)) & _ROW
        word >>= _BITS + _BITS + _BITS
        r3, r4, r5 = word & _ROW, (word >> _BITS) & _ROW, (word >> (_BITS + _BITS)) & _ROW
        a0 += one[r0] + one[r3]
        b0 += other[r0] + other[r3]
        a1 += one[r1] + one[r4]
        b1 += other[r1] + other[r4]
        a2 += one[r2] + one[r5]
        b2 += other[r2] + other[r5]
    rest = random_word(key, draws // 6)
    for _ in range(draws % 6):
        a0 += one[rest & _ROW]
        b0 += other[rest & _ROW]
        rest >>= _BITS
    return a0 + a1 + a2, b0 + b1 + b2


@step
def _add_draws(one: Floats, other: Floats, is_pair: bool, keys: Words, draws: Indices, sums: Floats) -> None:
    """From one block of a column, or of two, to their rows of sums[column, replica]."""
    for replica in range(len(keys)):
        # A lone column is its own partner; the compiler drops the sum that is not used.
        if len(one) == BLOCK and is_pair:
            total, partner = _draw_sums_of_full_block(one, other, keys[replica], draws[replica])
        elif len(one) == BLOCK:
            total, partner = _draw_sums_of_full_block(one, one, keys[replica], draws[replica])[0], 0.0
        elif is_pair:
            total, partner = _draw_sums(one, other, keys[replica], draws[replica])
        else:
            total, partner = _draw_sums(one, one, keys[replica], draws[replica])[0], 0.0
        sums[0, replica] += total
        sums[int(is_pair), replica] += partner


@kernel("f8[:, :, ::1](f8[:, ::1], i8[::1], i8[::1], u8[::1], i8, i8)")
def resampled_sums(columns: Floats, firsts: Indices, ends: Indices, streams: Words, first: int, count: int) -> Floats:
    """For ranges of N rows, each column's sum over N of them drawn with replacement: [range, column, replica].

    The N draws are shared among blocks of rows by a multinomial draw and then made inside each block,
    which is exactly the ordinary bootstrap.
    """
    sums = np.zeros((len(streams), len(columns), count))
    left, draws, keys = np.empty(count, dtype=np.int64), np.empty(count, dtype=np.int64), np.empty(count, np.uint64)
    for number, key in enumerate(streams):
        start, end = firsts[number], ends[number]
        left[:] = end - start
        while start < end:
            size = (end - start) % BLOCK or BLOCK  # the odd block goes first, so that no chance is above 1/2
            for replica in range(count):
                block_key = random_word(random_word(key, first + replica), start - firsts[number])
                is_last = start + size == end
                draws[replica] = (
                    left[replica]
                    if is_last
                    else _binomial(random_word(block_key, 0), left[replica], size / (end - start))
                )
                left[replica] -= draws[replica]
                keys[replica] = random_word(block_key, 1)
            for column in range(0, len(columns), 2):
                is_pair = column + 1 < len(columns)
                one, other = columns[column, start : start + size], columns[column + is_pair, start : start + size]
                _add_draws(one, other, is_pair, keys, draws, sums[number, column:])
            start += size
    return sums


@kernel("f8[:, ::1](i8, u8, i8, i8)")
def resampled_counts(rows: int, key: np.uint64, first: int, count: int) -> Floats:
    """How often each of N rows comes up in N draws with replacement: [row, replica]."""
    counts, tallies = np.empty((rows, count)), np.empty(rows * min(count, _TALLIED_TOGETHER), dtype=np.uint8)
    low, size = np.uint64(2**32 - 1), np.uint64(rows)
    for start in range(0, count, _TALLIED_TOGETHER):
        together = min(_TALLIED_TOGETHER, count - start)
        stride = np.uint64(together)
        for cell in range(rows * together):
            tallies[cell] = 0  # a byte will do: the chance of a row's being drawn 256 times is below 1/256!
        for replica in range(together):
            tally, replica_key = tallies[replica:], random_word(key, first + start + replica)
            for position in range(rows // 2):
                word = random_word(replica_key, position)
                tally[(((word & low) * size) >> np.uint64(32)) * stride] += 1
                tally[(((word >> np.uint64(32)) * size) >> np.uint64(32)) * stride] += 1
            tally[(((random_word(replica_key, rows // 2) & low) * size) >> np.uint64(32)) * stride] += rows % 2
        if together == count:
            whole = counts.reshape(-1)
            for cell in range(len(whole)):
                whole[cell] = tallies[cell]
            continue
        for row in range(rows):
            for replica in range(together):
                counts[row, np.uint64(start + replica)] = tallies[np.uint64(row * together + replica)]
    return counts
