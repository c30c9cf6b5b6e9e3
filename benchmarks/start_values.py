"""How often a fit without start values finds the minimum, over families of models at random scales of x and y.

A fit succeeds if its chi-squared is no higher than that of scipy's solver started at the true parameters.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from bootfit.schema.results import Fit
from bootfit.schema.table import Floats
from bootfit.tables import from_arrays
from bootfit_stats.steps.job import analyse


@dataclass(frozen=True)
class Family:
    """The true parameters are drawn evenly from `ranges`, for x between 0 and 1 and y of order 1."""

    model: str
    curve: Callable[..., Floats]
    ranges: tuple[tuple[float, float], ...]
    noise: float = 0.02
    points: int = 80


def _decays(x: Floats, *parameters: float) -> Floats:
    return np.asarray(np.exp(-np.outer(x, parameters[1::2])) @ parameters[::2])


def _bell(x: Floats, height: float, centre: float, width: float) -> Floats:
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2)


_PEAK = ((0.4, 1.5), (0.1, 0.9), (0.015, 0.08))
_WAVE = ((0.5, 1.5), (8.0, 150.0), (-3.0, 3.0))

FAMILIES = {
    "Gaussian on a slope": Family(
        "A*exp(-(x - m)^2/(2*s^2)) + b + c*x",
        lambda x, a, m, s, b, c: _bell(x, a, m, s) + b + c * x,
        (*_PEAK, (-1, 1), (-1, 1)),
    ),
    "Lorentzian": Family(
        "A*g^2/((x - m)^2 + g^2) + b", lambda x, a, m, g, b: a * g**2 / ((x - m) ** 2 + g**2) + b, (*_PEAK, (-1, 1))
    ),
    "three Gaussians": Family(
        " + ".join(f"A{k}*exp(-((x - m{k})/s{k})^2/2)" for k in (1, 2, 3)),
        lambda x, *p: _bell(x, *p[:3]) + _bell(x, *p[3:6]) + _bell(x, *p[6:]),
        _PEAK * 3,
        points=150,
    ),
    "sine": Family("A*sin(w*x + p) + b", lambda x, a, w, p, b: a * np.sin(w * x + p) + b, (*_WAVE, (-1, 1)), 0.2),
    "damped cosine": Family(
        "A*exp(-x/tau)*cos(2*pi*x/T + p)",
        lambda x, a, w, p, k: a * np.exp(-k * x) * np.cos(w * x + p),
        (*_WAVE, (1, 6)),
    ),
    "two sines": Family(
        "A*sin(w*x + p) + B*sin(v*x + q)",
        lambda x, a, w, p, b, v, q: a * np.sin(w * x + p) + b * np.sin(v * x + q),
        _WAVE * 2,
        0.1,
        150,
    ),
    "three exponentials": Family(
        "A*exp(-a*x) + B*exp(-b*x) + C*exp(-c*x)",
        _decays,
        ((0.3, 1), (0.5, 2), (0.3, 1), (5, 10), (0.3, 1), (25, 50)),
        1e-4,
    ),
    "stretched exponential": Family(
        "A*exp(-(x/tau)^beta)", lambda x, a, t, b: a * np.exp(-((x / t) ** b)), ((0.5, 2), (0.05, 0.5), (0.4, 2))
    ),
    "singularity below the data": Family(
        "A*(x - xc)^(-g) + b",
        lambda x, a, c, g, b: a * (x - c) ** -g + b,
        ((0.05, 0.5), (-0.2, -0.01), (0.3, 2), (0, 1)),
    ),
    "order parameter": Family(
        "A*(1 - x/xc)^beta", lambda x, a, c, b: a * (1 - x / c) ** b, ((0.5, 2), (1.002, 1.2), (0.1, 0.6)), 0.003
    ),
    "singularity among the data": Family(
        "A*abs(x - xc)^(-g)", lambda x, a, c, g: a * np.abs(x - c) ** -g, ((0.2, 1), (0.2, 0.8), (0.1, 0.8))
    ),
    "step": Family(
        "A/(1 + exp((x - m)/s)) + b", lambda x, a, m, s, b: a / (1 + np.exp((x - m) / s)) + b, (*_PEAK, (-1, 1))
    ),
}


def trial(family: Family, rng: np.random.Generator) -> tuple[bool, float]:
    """Whether one random fit succeeded, and the seconds that it took."""
    x = np.linspace(0.01, 1, family.points)
    truth = np.array([rng.uniform(*limits) for limits in family.ranges])
    y = family.curve(x, *truth) + family.noise * rng.standard_normal(len(x))

    def pulls(parameters: Floats) -> Floats:
        return (family.curve(x, *parameters) - y) / family.noise

    with np.errstate(all="ignore"):
        reference = 2 * least_squares(pulls, truth, x_scale="jac").cost
    x_unit, y_unit = 10 ** rng.uniform(-12, 12, 2)
    table = from_arrays({"x": x * x_unit, "y": y * y_unit, "err": family.noise * y_unit})
    began = time.perf_counter()
    result = analyse({"kind": "fit", "model": family.model, "x": "x", "y": "y", "sigma": "err"}, table)
    assert isinstance(result, Fit)
    return result.chi2 is not None and result.chi2 <= reference + 0.01, time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    trials = parser.parse_args().trials
    print("| Family | Found | Median time | Longest |\n|---|---|---|---|")
    for number, (name, family) in enumerate(FAMILIES.items()):
        found, seconds = zip(*(trial(family, np.random.default_rng([number, n])) for n in range(trials)), strict=True)
        print(f"| {name} | {sum(found)} of {trials} | {np.median(seconds):.2f} s | {max(seconds):.2f} s |", flush=True)


if __name__ == "__main__":
    main()
