"""Data collapses with a known truth, for the calibration of smooth()."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.experiments import Experiment, Generator
from bootfit.schema.table import Floats

TRUTH = {"Tc": 2.269, "k": 1.0, "g": 1.75}


def step(u: Floats) -> Floats:
    """Saturates on both sides, like a Binder ratio."""
    return 0.5 - 0.5 * np.tanh(u / 2 + 0.1 * np.sqrt(1 + u**2))


def peak(u: Floats) -> Floats:
    """Off centre, with power-law tails of two heights, like a susceptibility."""
    return np.asarray((1 + 0.4 * np.tanh(u / 3)) / (1 + (u - 1) ** 2 / 4) ** (TRUTH["g"] / 2))


def collapse(shape: Callable[[Floats], Floats], half_width: float, noise: float, name: str) -> Experiment:
    """Four sizes at the same 31 temperatures, without start values. A peak grows as L^g, and so does its noise."""
    temperatures, sizes = (
        grid.ravel() for grid in np.meshgrid(2.27 + np.linspace(-half_width, half_width, 31), [8.0, 16, 32, 64])
    )
    exact = shape((temperatures - TRUTH["Tc"]) * sizes ** TRUTH["k"]) * (sizes ** TRUTH["g"] if shape is peak else 1)
    sigma = noise * (exact if shape is peak else np.ones(len(exact)))

    def data(rng: Generator) -> dict[str, Any]:
        return {"T": temperatures, "L": sizes, "y": exact + sigma * rng.standard_normal(len(exact)), "err": sigma}

    model = "L^g * " * (shape is peak) + "smooth((T - Tc) * L^k)"
    spec = {"kind": "fit", "model": model, "x": ["T", "L"], "y": "y", "sigma": "err"}
    return Experiment(spec, data, name, TRUTH[name])


COLLAPSES = {
    "Tc from the collapse of a step, wide window": collapse(step, 0.4, 0.003, "Tc"),
    "1/nu from the collapse of a step, wide window": collapse(step, 0.4, 0.003, "k"),
    "1/nu from the collapse of a step, narrow window": collapse(step, 0.03, 0.003, "k"),
    "Tc from the collapse of a peak": collapse(peak, 0.4, 0.01, "Tc"),
    "gamma/nu from the collapse of a peak": collapse(peak, 0.4, 0.01, "g"),
}
