"""Random numbers as hashes of (stream, replica, position), so that replicas need no shared state."""

import hashlib
from functools import lru_cache

import numpy as np

from bootfit_stats.kernels.jit import inlined, step

# The increment and the mixing constants of SplitMix64.
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)


@lru_cache(maxsize=1024)
def stream(seed: int, purpose: str, group: int = 0) -> np.uint64:
    digest = hashlib.blake2b(f"{seed} {purpose} {group}".encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


@inlined
def random_word(key: np.uint64, position: int) -> np.uint64:
    bits = key + (np.uint64(position) + np.uint64(1)) * _STRIDE
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MIX
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIX
    return bits ^ (bits >> np.uint64(31))


@step
def uniform(key: np.uint64, position: int) -> float:
    """Strictly between 0 and 1."""
    return (float(random_word(key, position) >> np.uint64(12)) + 0.5) * 2.0**-52
