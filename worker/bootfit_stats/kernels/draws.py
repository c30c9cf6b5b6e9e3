"""Random draws. Every number is a hash of (stream, replica, position), so replicas need no shared state."""

import hashlib
import math

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.jit import kernel, step

BLOCK = 2048  # rows to draw from at a time, so that they stay in the fastest cache

# The increment and the mixing constants of SplitMix64.
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)
_HALF = np.uint64(32)
_LOW_HALF = np.uint64(0xFFFFFFFF)


def stream(seed: int, purpose: str, group: int = 0) -> np.uint64:
    digest = hashlib.blake2b(f"{seed} {purpose} {group}".encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


@step
def _word(key: np.uint64, position: int) -> np.uint64:
    bits = key + (np.uint64(position) + np.uint64(1)) * _STRIDE
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MIX
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIX
    return bits ^ (bits >> np.uint64(31))


@step
def _uniform(key: np.uint64, position: int) -> float:
    """Strictly between 0 and 1."""
    return (float(_word(key, position) >> np.uint64(12)) + 0.5) * 2.0**-52


@step
def _binomial(key: np.uint64, trials: int, chance: float) -> int:
    """An exact binomial draw for a chance of at most 1/2, by Hoermann's transformed rejection."""
    if trials * chance < 10:
        successes = 0
        for trial in range(trials):
            successes += _uniform(key, trial) < chance
        return successes
    spread = math.sqrt(trials * chance * (1 - chance))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * chance
    position = 0
    while True:
        u, v = _uniform(key, position) - 0.5, _uniform(key, position + 1)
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


@kernel("f8[:, ::1](f8[:, ::1], u8, i8, i8)")
def resampled_sums(columns: Floats, key: np.uint64, first: int, count: int) -> Floats:
    """Each column's sum over N rows drawn with replacement: [column, replica].

    The N draws are shared among blocks of rows by a multinomial draw and then made inside each block,
    which is exactly the ordinary bootstrap.
    """
    rows = columns.shape[1]
    blocks = (rows + BLOCK - 1) // BLOCK
    sums = np.zeros((len(columns), count))
    left = np.full(count, rows)
    picks = np.empty(BLOCK, dtype=np.uint32)
    start = 0
    for block in range(blocks):
        size = (rows - start) // (blocks - block)
        for replica in range(count):
            replica_key = _word(key, first + replica)
            draws = left[replica]
            if block < blocks - 1:
                draws = _binomial(_word(replica_key, 2 * block), draws, size / (rows - start))
            left[replica] -= draws
            pick_key = _word(replica_key, 2 * block + 1)
            for done in range(0, draws, BLOCK):
                batch = min(BLOCK, draws - done)
                for pair in range((batch + 1) // 2):
                    word = _word(pick_key, done // 2 + pair)
                    picks[2 * pair] = ((word & _LOW_HALF) * np.uint64(size)) >> _HALF
                    picks[2 * pair + 1] = ((word >> _HALF) * np.uint64(size)) >> _HALF
                for column in range(len(columns)):
                    values = columns[column, start : start + size]
                    # Four running sums, since each addition must wait for the one before it.
                    s0 = s1 = s2 = s3 = 0.0
                    for four in range(batch // 4):
                        s0 += values[picks[4 * four]]
                        s1 += values[picks[4 * four + 1]]
                        s2 += values[picks[4 * four + 2]]
                        s3 += values[picks[4 * four + 3]]
                    for rest in range(batch - batch % 4, batch):
                        s0 += values[picks[rest]]
                    sums[column, replica] += (s0 + s1) + (s2 + s3)
        start += size
    return sums


@kernel("f8[:, ::1](i8, u8, i8, i8)")
def gaussians(size: int, key: np.uint64, first: int, count: int) -> Floats:
    """Independent unit Gaussians, by the polar method: [size, replica]."""
    draws = np.empty((size, count))
    for replica in range(count):
        replica_key = _word(key, first + replica)
        position = filled = 0
        while filled < size:
            u, v = 2 * _uniform(replica_key, position) - 1, 2 * _uniform(replica_key, position + 1) - 1
            position += 2
            square = u * u + v * v
            if square < 1:
                scale = math.sqrt(-2 * math.log(square) / square)
                draws[filled, replica] = u * scale
                if filled + 1 < size:
                    draws[filled + 1, replica] = v * scale
                filled += 2
    return draws
