"""Measure the exponent gamma/nu of the two-dimensional Ising model, which is exactly 7/4.

At the critical point the susceptibility L^2 <m^2> grows as L^(gamma/nu), on top of a small constant.
This simulates several sizes, hands bootfit the raw magnetisations, and prints the fit.
"""

import math

import numba
import numpy as np
from numpy.typing import NDArray

import bootfit

CRITICAL_COUPLING = math.log(1 + math.sqrt(2)) / 2
EXACT = 7 / 4
SIZES = (6, 8, 12, 16, 24, 32, 48, 64)
MEASUREMENTS = 40_000

SPEC = {
    "kind": "fit",
    "where": "step >= 1000",
    "x": "L",
    "y": "L^2 * mean(m^2)",
    "model": "A * L^gamma_nu + B",
    "derived": {"eta": "2 - gamma_nu"},
    "profile": {},
    "bootstrap": {"replicas": 50_000},
}


@numba.njit  # type: ignore[untyped-decorator]
def wolff(size: int, coupling: float, steps: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """The magnetisation per spin after each flip of a Wolff cluster, on a torus."""
    spins = np.ones(size * size, dtype=np.int8)
    stack = np.empty(size * size, dtype=np.int64)
    joining = 1 - math.exp(-2 * coupling)
    total = size * size
    magnetisation = np.empty(steps)
    for step in range(steps):
        stack[0] = int(rng.random() * size * size)
        old, waiting = spins[stack[0]], 1
        spins[stack[0]] = -old
        while waiting:
            waiting -= 1
            total -= 2 * old
            row, column = divmod(stack[waiting], size)
            for down, right in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                site = (row + down) % size * size + (column + right) % size
                if spins[site] == old and rng.random() < joining:
                    spins[site] = -old
                    stack[waiting] = site
                    waiting += 1
        magnetisation[step] = total / (size * size)
    return magnetisation


def simulate(measurements: int, seed: int) -> dict[str, NDArray[np.float64]]:
    rng = np.random.default_rng(seed)
    return {
        "L": np.repeat(np.array(SIZES, dtype=np.float64), measurements),
        "step": np.tile(np.arange(measurements, dtype=np.float64), len(SIZES)),
        "m": np.concatenate([wolff(size, CRITICAL_COUPLING, measurements, rng) for size in SIZES]),
    }


def main() -> None:
    with bootfit.local() as client:
        print(f"Simulating L = {', '.join(map(str, SIZES))} at the critical point ...", flush=True)
        data = simulate(MEASUREMENTS, seed=1)
        print(f"Fitting {len(data['m']):,} raw magnetisations (the first run compiles the kernels) ...\n", flush=True)
        result = client.submit(SPEC, data).result()

    assert isinstance(result, bootfit.FitResult)
    exponent = result.parameters["gamma_nu"]
    assert exponent.value is not None
    assert exponent.error is not None
    print(result)
    print(f"\ngamma/nu = {exponent}; exact: {EXACT}, {abs(exponent.value - EXACT) / exponent.error:.1f} sigma away")


if __name__ == "__main__":
    main()
