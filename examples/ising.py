"""Find the critical temperature of the two-dimensional Ising model, and its exponent gamma/nu, in one job.

Each size L is simulated at three temperatures. The job reweights the runs to any temperature between them, finds where
the Binder ratios of L and 2L cross, and extrapolates the crossings to Tc. At that Tc the susceptibility grows as
L^(gamma/nu). The errors carry all the correlations from the raw runs to the end.
"""

import math

import numba
import numpy as np
from numpy.typing import NDArray

import bootfit

CRITICAL_COUPLING = math.log(1 + math.sqrt(2)) / 2
SIZES = (6, 8, 12, 16, 24, 32)
TEMPERATURES = (2.23, 2.28, 2.33)
MEASUREMENTS = 30_000

SPEC = {
    "kind": "steps",
    "where": "step >= 500",
    "bootstrap": {"replicas": 1000},
    "steps": [
        {
            "name": "curves",
            "kind": "reweight",
            "group_by": ["L"],
            "x": "T",
            "action": "E / T",
            "quantities": {"binder": "mean(m^4) / mean(m^2)^2", "chi": "L^2 * mean(m^2)"},
        },
        {
            "name": "crossings",
            "kind": "derive",
            "quantities": {"Tx": "solve(binder(T) - binder[L = 2*L](T), T, 2.2, 2.33)"},
        },
        {"name": "limit", "kind": "fit", "x": "L", "y": "Tx", "model": "Tc + A / L^2.75", "correlated": True},
        {"name": "critical", "kind": "derive", "from": ["curves", "limit"], "quantities": {"chi_c": "chi(Tc)"}},
        {"name": "exponent", "kind": "fit", "x": "L", "y": "chi_c", "model": "B * L^gamma_nu", "correlated": True},
    ],
}


def wolff(size: int, coupling: float, steps: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """The energy, and the magnetisation per spin, after each flip of a Wolff cluster on a torus."""
    sites = np.arange(size * size).reshape(size, size)
    neighbours = np.column_stack([np.roll(sites, shift, axis).ravel() for axis in (0, 1) for shift in (-1, 1)])
    measured = np.empty((2, steps))
    flip(np.ones(size * size, dtype=np.int8), neighbours, 1 - math.exp(-2 * coupling), rng, measured)
    return measured


@numba.njit  # type: ignore[untyped-decorator]
def flip(
    spins: NDArray[np.int8],
    neighbours: NDArray[np.int64],
    joining: float,
    rng: np.random.Generator,
    measured: NDArray[np.float64],
) -> None:
    stack = np.empty(len(spins), dtype=np.int64)
    for step in range(measured.shape[1]):
        stack[0] = int(rng.random() * len(spins))
        old, waiting = spins[stack[0]], 1
        spins[stack[0]] = -old
        while waiting:
            waiting -= 1
            centre = stack[waiting]
            for side in range(4):
                site = neighbours[centre, side]
                if spins[site] == old and rng.random() < joining:
                    spins[site] = -old
                    stack[waiting] = site
                    waiting += 1
        energy = total = 0
        for site in range(len(spins)):
            energy -= spins[site] * (spins[neighbours[site, 0]] + spins[neighbours[site, 2]])
            total += spins[site]
        measured[0, step], measured[1, step] = energy, total / len(spins)


def simulate(measurements: int, seed: int) -> dict[str, NDArray[np.float64]]:
    rng = np.random.default_rng(seed)
    runs = [(size, temperature) for size in SIZES for temperature in TEMPERATURES]
    energy, magnetisation = np.hstack([wolff(size, 1 / temperature, measurements, rng) for size, temperature in runs])
    size, temperature = np.repeat(runs, measurements, axis=0).T
    step = np.tile(np.arange(measurements, dtype=np.float64), len(runs))
    return {"L": size, "T": temperature, "step": step, "E": energy, "m": magnetisation}


def main() -> None:
    with bootfit.local() as client:  # it starts up while the simulation runs
        print(f"Simulating L = {', '.join(map(str, SIZES))} at three temperatures ...", flush=True)
        data = simulate(MEASUREMENTS, seed=1)
        print(f"Analysing {len(data['m']):,} raw measurements (the first run compiles the kernels) ...\n", flush=True)
        result = client.submit(SPEC, data).result()

    print(result, end="\n\n")
    print(f"Tc = {result['limit']['Tc']}; exact: {1 / CRITICAL_COUPLING:.6f}")
    print(f"gamma/nu = {result['exponent']['gamma_nu']}; exact: 1.75")


if __name__ == "__main__":
    main()
