"""Models in the styles in which people write them for curve_fit, each with true values of its parameters."""

from functools import partial

import numpy as np
from numpy import exp
from scipy import constants, special

PERIOD = 8.0
KNOTS = np.linspace(0, 5, 12)


def decay(t, rate, amplitude):
    return amplitude * exp(-rate * t)


def gaussian(x, centre, width):
    x = np.asarray(x, dtype=float)
    return np.exp(-0.5 * ((x - centre) / width) ** 2) / (width * np.sqrt(2 * np.pi))


def two_peaks(x, a, b, first, second, width):
    return a * gaussian(x, first, width) + b * gaussian(x, second, 2 * width)


def fourier(x, *c):
    total = np.zeros(len(x))
    for k, coefficient in enumerate(c):
        total += coefficient * np.cos(2 * np.pi * k * x / PERIOD)
    return total


def states(t, *p):
    amplitudes, energies = np.array(p[::2]), np.array(p[1::2])
    return np.sum(amplitudes[:, None] * np.exp(-np.outer(energies, t)), axis=0)


def correlator(period):
    return lambda t, A, E: A * np.cosh(E * (t - period / 2))


def stretched(x, A, tau, beta=0.7, *, offset=0.25, mirrored=False):
    return offset + A * np.exp(-(((-x if mirrored else x) / tau) ** beta))


def kink(x, knee, a, b):
    return np.where(x < knee, a * x, a * knee + b * (x - knee) ** 2)


def pieces(x, a, b, c):
    return np.piecewise(x, [x < 1.5, (x >= 1.5) & (x < 3)], [a, lambda u: a + b * (u - 1.5), lambda u: c / u])


def masked(x, a, w):
    y = np.empty_like(x)
    low = x < 2
    y[low] = a * x[low] ** w
    y[~low] = a * 2**w
    return y


def point_by_point(x, a, k):
    y = np.zeros(x.shape)
    for i, at in enumerate(x):
        y[i] = a / (1 + k * at**2)
    return y


def surface(X, a, w, b):
    size, temperature = X
    return a * size**-w + b * X[1, :] * np.log(temperature)


def kepler(t, amplitude, eccentricity):
    anomaly = t
    for _ in range(6):
        anomaly = anomaly - (anomaly - eccentricity * np.sin(anomaly) - t) / (1 - eccentricity * np.cos(anomaly))
    return amplitude * np.cos(anomaly)


def arrhenius(T, A, barrier, scale):
    return A * np.exp(-barrier * constants.eV / (constants.k * scale * (T + 1)))


class Resonance:
    background = 0.3

    def __call__(self, x, height, centre, width):
        return self.background + height / (1 + np.square((x - centre) / width))


MODELS = {
    "plain": (decay, [0.6, 3.0]),
    "helper that converts x": (two_peaks, [2.0, 3.0, 1.0, 3.0, 0.3]),
    "loop over *args": (fourier, [1.0, 0.5, -0.7, 0.2]),
    "sum over terms": (states, [3.0, 0.3, 8.0, 2.5]),
    "sum of a list": (lambda x, a, b: np.sum([a * np.sin(k * x) / k**b for k in (1, 2, 3)], axis=0), [2.0, 1.5]),
    "closure": (correlator(PERIOD), [0.4, 0.7]),
    "default that is kept": (stretched, [3.0, 1.5]),
    "default that is fitted": (stretched, [3.0, 1.5, 0.9]),
    "where": (kink, [2.03, 1.0, -0.5]),
    "piecewise": (pieces, [1.0, 2.0, 5.0]),
    "assignment under a mask": (masked, [2.0, 1.4]),
    "loop over points": (point_by_point, [4.0, 0.8]),
    "polyval": (lambda x, *p: np.polyval(p, x), [0.1, -0.5, 1.0, 2.0]),
    "chebval": (lambda x, a, b, c: np.polynomial.chebyshev.chebval(x / 2.5 - 1, [a, b, c]), [1.0, 2.0, -1.0]),
    "matrix product": (lambda x, a, b: np.column_stack([np.ones_like(x), np.log(x)]) @ [a, b], [1.0, 2.0]),
    "several variables": (surface, [2.0, 0.8, 0.5]),
    "erf and expit": (lambda x, a, m, s: a * special.erf((x - m) / s) + special.expit(x - m), [2.0, 2.5, 0.8]),
    "Bessel and gamma": (lambda x, a, m, n: a * special.k0(m * x) + x**n / special.gamma(n + 1), [2.0, 0.7, 1.3]),
    "Voigt": (lambda x, a, s, g: a * special.voigt_profile(x - 2.5, s, g), [9.0, 0.4, 0.3]),
    "table": (lambda x, a, shift: a * np.interp(x - shift, KNOTS, np.sin(KNOTS)), [2.0, 0.2]),
    "Newton's iteration": (kepler, [2.0, 0.4]),
    "partial, with constants": (partial(arrhenius, scale=300), [9.0, 0.05]),
    "object": (Resonance(), [4.0, 2.2, 0.5]),
}


def data_for(function, truth, seed=0):
    noise = np.random.default_rng(seed)
    x = np.linspace(0.1, 4.9, 60)
    if function is surface:
        x = np.array([x + 1, noise.uniform(1, 3, 60)])
    sigma = noise.uniform(0.01, 0.03, 60)
    return x, function(x, *truth) + sigma * noise.standard_normal(60), sigma
