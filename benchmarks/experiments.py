"""Synthetic experiments with a known truth, for the calibration study."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.signal import lfilter

from bootfit.schema.table import Floats, Table

Generator = np.random.Generator
Limits = Literal["error", "profile", "bootstrap", "bca", "simulate"]


@dataclass(frozen=True)
class Experiment:
    """`truth` is the value of the quantity or parameter `name`, or "step.name"; its `limits` are the ones judged.

    In a table with several groups each is a trial, and `share` says how many fewer repeats are then needed.
    """

    spec: dict[str, Any]
    data: Callable[[Generator], dict[str, Any] | Table]
    name: str
    truth: float
    limits: tuple[Limits, ...] = ("error",)
    share: float = 1.0


def autoregressive(rng: Generator, rows: int | tuple[int, int], tau_int: float) -> Floats:
    """Stationary series of unit variance, along the last axis, with this integrated autocorrelation time."""
    memory = (2 * tau_int - 1) / (2 * tau_int + 1)
    kicks = np.sqrt(1 - memory**2) * rng.standard_normal(rows)
    kicks[..., 0] = rng.standard_normal(kicks.shape[:-1])
    return np.asarray(lfilter([1.0], [1.0, -memory], kicks), dtype=np.float64)


def mean_of(series: Callable[[Generator], Floats], truth: float = 0.0) -> Experiment:
    return Experiment({"kind": "average", "quantities": {"x": "mean(x)"}}, lambda rng: {"x": series(rng)}, "x", truth)


def correlated_mean(rows: int, tau_int: float) -> Experiment:
    return mean_of(partial(autoregressive, rows=rows, tau_int=tau_int))


def hidden_slow_mode(rows: int) -> Experiment:
    """A mode with 2% of the variance and tau_int = 200 gives nine tenths of the error's square."""
    return mean_of(lambda rng: rng.standard_normal(rows) + 0.02**0.5 * autoregressive(rng, rows, 200))


def ratio(rows: int) -> Experiment:
    def data(rng: Generator) -> dict[str, Any]:
        below = rng.gamma(4, 0.5, rows)
        return {"a": 1.5 * below + rng.standard_normal(rows), "b": below}

    return Experiment({"kind": "average", "quantities": {"r": "mean(a) / mean(b)"}}, data, "r", 1.5)


_SIZES = np.array([4.0, 6, 8, 12, 16, 24, 32, 48, 64, 128])
_POWER_LAW = {"kind": "fit", "model": "Tc + A / L^w", "x": "L", "parameters": {"w": 1.0}}


def _shifted_temperature(sizes: Floats) -> Floats:
    return 1.1 + 2.8 / sizes**0.9


def power_law_points(sigma: float, name: str = "w") -> Experiment:
    def data(rng: Generator) -> dict[str, Any]:
        return {"L": _SIZES, "T": _shifted_temperature(_SIZES) + sigma * rng.standard_normal(len(_SIZES)), "err": sigma}

    spec = _POWER_LAW | {"y": "T", "sigma": "err", "profile": {"parameters": [name]}}
    return Experiment(spec, data, name, {"Tc": 1.1, "w": 0.9}[name], ("profile", "error"))


def skewed_refits(rows: int) -> Experiment:
    """Exponential noise, whose skewness is 2."""

    def data(rng: Generator) -> dict[str, Any]:
        sizes = np.repeat(_SIZES, rows)
        return {"L": sizes, "T": _shifted_temperature(sizes) + 0.02 * rows**0.5 * (rng.exponential(1, len(sizes)) - 1)}

    spec = _POWER_LAW | {"y": "mean(T)", "bootstrap": {"replicas": 1000}}
    return Experiment(spec, data, "w", 0.9, ("bootstrap", "bca"))


def correlator(samples: int, *, correlated: bool) -> Experiment:
    """Ten times, with neighbours correlated by 0.9 and noise that grows against the signal."""
    times = np.arange(1.0, 11)
    signal = 2 * np.exp(-0.3 * times)
    mixing = np.linalg.cholesky(0.9 ** np.abs(times - times[:, None]))

    def data(rng: Generator) -> dict[str, Any]:
        values = signal * (1 + 0.2 * np.exp(0.1 * times) * (rng.standard_normal((samples, len(times))) @ mixing.T))
        return {"config": np.repeat(np.arange(samples), len(times)), "t": np.tile(times, samples), "C": values.ravel()}

    spec = {
        "kind": "fit",
        "model": "A*exp(-m*t)",
        "x": "t",
        "y": "mean(C)",
        "sample": "config",
        "parameters": {"m": 0.3},
    }
    if correlated:
        return Experiment(spec | {"correlated": True}, data, "m", 0.3)
    return Experiment(spec | {"bootstrap": {"replicas": 1000}}, data, "m", 0.3, ("bootstrap", "error"))


def straight_line(points: int, *, error_bars: bool) -> Experiment:
    x = np.linspace(0, 1, points)
    spec = {"kind": "fit", "model": "a + b*x", "x": "x", "y": "y"} | ({"sigma": "err"} if error_bars else {})
    return Experiment(spec, lambda rng: {"x": x, "y": 1 + 2 * x + rng.standard_normal(points), "err": 1.0}, "b", 2.0)


# The methods' assumptions hold in these, so every diagnostic is a false alarm unless it describes the fit.
HEALTHY = {
    "jackknife of a ratio, 500 rows": ratio(500),
    "autocorrelated mean, tau_int 10, 50,000 rows": correlated_mean(50_000, 10),
    "slow mode under fast noise, 400,000 rows": hidden_slow_mode(400_000),
    "profile limits of w in Tc + A/L^w": power_law_points(0.02),
    "refits with skewed noise, 10 x 400 rows": skewed_refits(400),
    "correlated fit, 10 points, 1,000 samples": correlator(1000, correlated=True),
    "straight line, 40 points": straight_line(40, error_bars=True),
}

STRAINED = {
    "jackknife of a ratio, 10 rows": ratio(10),
    "jackknife of a ratio, 5 rows": ratio(5),
    "autocorrelated mean, tau_int 10, 5,000 rows": correlated_mean(5000, 10),
    "autocorrelated mean, tau_int 10, 500 rows": correlated_mean(500, 10),
    "slow mode under fast noise, 10,000 rows": hidden_slow_mode(10_000),
    "mean of a log-normal, sigma 2, 1,000 rows": mean_of(lambda rng: rng.lognormal(0, 2, 1000), float(np.exp(2))),
    "mean of a Pareto, index 1.5, 1,000 rows": mean_of(lambda rng: 1 + rng.pareto(1.5, 1000), 3.0),
    "Tc in Tc + A/L^w, w barely fixed": power_law_points(0.15, "Tc"),
    "refits with skewed noise, 10 x 15 rows": skewed_refits(15),
    "correlated fit, 10 points, 30 samples": correlator(30, correlated=True),
    "straight line, 5 points without error bars": straight_line(5, error_bars=False),
}
