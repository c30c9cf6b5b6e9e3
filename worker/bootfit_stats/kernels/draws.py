"""Draws from the Gaussian and the Poisson distribution."""

import math

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.hashes import random_word, uniform
from bootfit_stats.kernels.jit import inlined, kernel, step

_LAYERS, _TAIL = 256, 3.6541528853610088  # of the ziggurat, and where its lowest layer gives way to the tail


def _layer_widths() -> Floats:
    """Of layers of equal area under exp(-x^2 / 2), from the lowest, which includes the tail."""
    area = _TAIL * math.exp(-(_TAIL**2) / 2) + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    widths = [area / math.exp(-(_TAIL**2) / 2), _TAIL]
    while len(widths) < _LAYERS:
        widths.append(math.sqrt(-2 * math.log(area / widths[-1] + math.exp(-(widths[-1] ** 2) / 2))))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_HEIGHTS = np.exp(-(_WIDTHS**2) / 2)


@inlined
def _in_layer(word: np.uint64) -> tuple[int, float]:
    layer = np.int64(word) & (_LAYERS - 1)
    return int(layer), (np.int64(word) >> 11) * 2.0**-52 * _WIDTHS[layer]


@step
def _beyond_the_core(word: np.uint64) -> float:
    """Go on with a draw that fell outside its layer's rectangle."""
    key, position = word, 0
    while True:
        layer, value = _in_layer(word)
        if abs(value) < _WIDTHS[layer + 1]:
            return value
        while layer == 0:
            excess = -math.log(uniform(key, position)) / _TAIL
            if excess * excess < -2 * math.log(uniform(key, position + 1)):
                return math.copysign(_TAIL + excess, value)
            position += 2
        height = _HEIGHTS[layer] + uniform(key, position) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-value * value / 2):
            return value
        word, position = random_word(key, position + 1), position + 2


@kernel("f8[:, ::1](i8, u8, i8, i8)")
def gaussians(size: int, key: np.uint64, first: int, count: int) -> Floats:
    """Independent unit Gaussians, by the ziggurat of Marsaglia and Tsang (2000): [size, replica]."""
    draws, keys = np.empty((size, count)), np.empty(count, dtype=np.uint64)
    for replica in range(count):
        keys[replica] = random_word(key, first + replica)
    for place in range(size):
        row = draws[place]
        for replica in range(count):
            word = random_word(keys[replica], place)
            layer, value = _in_layer(word)
            row[replica] = value if abs(value) < _WIDTHS[layer + 1] else _beyond_the_core(word)
    return draws


@step
def _poisson(key: np.uint64, mean: float) -> int:
    """An exact Poisson draw: by inversion for a small mean, and else by Hoermann's transformed rejection."""
    if not mean >= 10:
        k, term, left = 0, math.exp(-mean), uniform(key, 0)
        while left > term > 0:
            k, left = k + 1, left - term
            term *= mean / k
        return k
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    position = 0
    while True:
        u, v = uniform(key, position) - 0.5, uniform(key, position + 1)
        position += 2
        margin = 0.5 - abs(u)
        k = math.floor((2 * a / margin + b) * u + mean + 0.43)
        if margin >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return k
        hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / margin**2 + b)
        if k >= 0 and math.log(v * hat) <= k * math.log(mean) - mean - math.lgamma(k + 1):
            return k


@kernel("f8[:, ::1](f8[::1], u8, i8, i8)")
def poissons(means: Floats, key: np.uint64, first: int, count: int) -> Floats:
    """Independent Poisson counts: [mean, replica]."""
    draws = np.empty((len(means), count))
    for replica in range(count):
        replica_key = random_word(key, first + replica)
        for place, mean in enumerate(means):
            draws[place, replica] = _poisson(random_word(replica_key, place), mean)
    return draws
