"""Experiments of several steps with a known truth, for the calibration study."""

from typing import Any

import numpy as np

from benchmarks.experiments import Experiment, Generator, autoregressive

_MASS = 0.3
_MODES = 200  # of the energy, which is then nearly Gaussian, with mean(E) = 200 T and var(E) = 200 T^2


def plateau(configurations: int, tau_int: float) -> Experiment:
    """Means, an effective mass and its plateau, with noise that is correlated in time and along the chain."""
    times = np.arange(8.0)
    mixing = np.linalg.cholesky(0.8 ** np.abs(times - times[:, None]))

    def data(rng: Generator) -> dict[str, Any]:
        noise = (mixing @ autoregressive(rng, (len(times), configurations), tau_int)).T
        values = np.exp(-_MASS * times) * (1 + 0.1 * np.exp(0.15 * times) * noise)
        configuration = np.repeat(np.arange(configurations), len(times))
        return {"config": configuration, "t": np.tile(times, configurations), "C": values.ravel()}

    steps = [
        {"name": "means", "kind": "average", "group_by": ["t"], "quantities": {"C": "mean(C)"}},
        {"name": "mass", "kind": "derive", "quantities": {"m": "log(C / C[t+1])"}},
        {"name": "plateau", "kind": "fit", "model": "M", "x": "t", "y": "m", "correlated": True},
    ]
    return Experiment({"kind": "steps", "sample": "config", "steps": steps}, data, "plateau.M", _MASS)


def _reweighted(temperatures: list[float], rows: int, quantity: str, formula: str, truth: float) -> Experiment:
    def data(rng: Generator) -> dict[str, Any]:
        temperature = np.repeat(temperatures, rows)
        return {"T": temperature, "E": rng.gamma(_MODES, temperature)}

    steps = [
        {"name": "curves", "kind": "reweight", "x": "T", "action": "E / T", "quantities": {"f": quantity}},
        {"name": "found", "kind": "derive", "quantities": {"x": formula}},
    ]
    return Experiment({"kind": "steps", "steps": steps}, data, "found.x", truth)


def reweighted_peak(rows: int) -> Experiment:
    """The mean of E^k exp(-E/s) is proportional to T^k / (1 + T/s)^(n + k), whose peak is at T = k s / n."""
    peaked = "mean((E/200)^40 * exp(40 - E/5))"
    return _reweighted([0.87, 0.96, 1.06, 1.17], rows, peaked, "argmax(f(T), T, 0.95, 1.05)", 40 * 5 / _MODES)


def reweighted_away(widths: float, rows: int) -> Experiment:
    """One run, asked for the energy where its distribution has moved by so many of its widths."""
    place = 1 / (1 + widths / _MODES**0.5)
    return _reweighted([1.0], rows, "mean(E)", f"f({place!r})", _MODES * place)


HEALTHY_STEPS = {
    "means, effective mass and plateau, tau_int 2, 2,000 samples": plateau(2000, 2),
    "peak of a reweighted curve, 4 runs x 1,000 rows": reweighted_peak(1000),
    "one run of 2,000 rows, reweighted by one width": reweighted_away(1, 2000),
}

STRAINED_STEPS = {
    "one run of 2,000 rows, reweighted by 1.5 widths": reweighted_away(1.5, 2000),
    "one run of 2,000 rows, reweighted by 2 widths": reweighted_away(2, 2000),
    "one run of 2,000 rows, reweighted by 4 widths": reweighted_away(4, 2000),
}
