"""Fingerprints of stretches of rows, by which repeated ones are found without comparing all pairs."""

import numpy as np
from numpy.typing import NDArray

from bootfit_stats.arrays import Indices, Words
from bootfit_stats.kernels.jit import inlined, kernel

_BASE = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _mixed(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return bits ^ (bits >> np.uint64(32))


@kernel("void(u8[::1], u8[::1])")
def absorb(hashes: Words, column: Words) -> None:
    """Let each row's hash depend on one more column."""
    for row in range(len(hashes)):
        hashes[row] = _mixed(hashes[row] * _BASE + column[row] + _BASE)


@kernel("i8(u8[::1], i4[::1])")
def merge_equal_neighbours(hashes: Words, rows: NDArray[np.int32]) -> int:
    """In place, equal rows in succession become one hash, of their value and number. `rows` gets where each began."""
    count = first = 0
    for row in range(1, len(hashes) + 1):
        if row == len(hashes) or hashes[row] != hashes[first]:
            hashes[count], rows[count] = _mixed(hashes[first] + np.uint64(row - first)), first
            count, first = count + 1, row
    return count


@kernel("u8[:, ::1](u8[::1], i8, u8)")
def fingerprints(hashes: Words, width: int, mask: np.uint64) -> Words:
    """The rolling hashes of windows, and their places, for the windows whose hash has no bit of the mask."""
    room = min(len(hashes), 2 * len(hashes) // (int(mask) + 1) + 1024)
    found = np.empty((2, room), dtype=np.uint64)
    leaving, rolling, count = np.uint64(1), np.uint64(0), 0
    for _ in range(width):
        leaving *= _BASE
    for end in range(len(hashes)):
        rolling = rolling * _BASE + hashes[end]
        if end >= width:
            rolling -= hashes[end - width] * leaving
        if end >= width - 1 and count < room and not (rolling >> np.uint64(40)) & mask:
            found[0, count], found[1, count] = rolling, end - width + 1
            count += 1
    return found[:, :count].copy()


@kernel("i8[::1](u8[::1], i8[::1])")
def distances_to_equal(prints: Words, places: Indices) -> Indices:
    """How far back the nearest equal fingerprint lies, or 0. A hash table has the last one of each value."""
    size = 2
    while size < 2 * len(prints):
        size *= 2
    latest, distances = np.full(size, -1, dtype=np.int32), np.zeros(len(prints), dtype=np.int64)
    for index in range(len(prints)):
        slot = np.int64(_mixed(prints[index])) & (size - 1)
        while latest[slot] >= 0 and prints[latest[slot]] != prints[index]:
            slot = (slot + 1) & (size - 1)
        if latest[slot] >= 0:
            distances[index] = places[index] - places[latest[slot]]
        latest[slot] = index
    return distances
