"""An Ising simulation that streams its measurements, and stops once its Binder ratio is good to 0.5%.

Single spin flips decorrelate slowly at the critical point, so the error that counts is far above the naive one.
"""

import itertools
import math
import secrets

import numba
import numpy as np
from ising import CRITICAL_COUPLING
from numpy.typing import NDArray

import bootfit

SIZE, SWEEPS_BETWEEN = 16, 20
BINDER, EQUILIBRATED, WANTED = "mean(m^4) / mean(m^2)^2", "row >= 200", 0.005
SPEC = {"kind": "average", "where": EQUILIBRATED, "quantities": {"binder": BINDER}}


@numba.njit(nogil=True)  # type: ignore[untyped-decorator]
def metropolis(spins: NDArray[np.int8], coupling: float, sweeps: int, rng: np.random.Generator) -> float:
    """Update the spins in place, and give the magnetisation per spin."""
    size = len(spins)
    for _ in range(sweeps * size * size):
        row, column = divmod(int(rng.random() * size * size), size)
        around = spins[row - 1, column] + spins[row + 1 - size, column]
        around += spins[row, column - 1] + spins[row, column + 1 - size]
        if rng.random() < math.exp(-2 * coupling * spins[row, column] * around):
            spins[row, column] *= -1
    return float(spins.sum() / spins.size)


spins, rng = np.ones((SIZE, SIZE), dtype=np.int8), np.random.default_rng(1)
name = f"ising-{secrets.token_hex(3)}"  # a name that is used again adds to its stream
with bootfit.local() as client, client.stream(name, L=SIZE) as stream:
    for sweep in itertools.count(SWEEPS_BETWEEN, SWEEPS_BETWEEN):
        stream.append(sweep=sweep, m=metropolis(spins, CRITICAL_COUPLING, SWEEPS_BETWEEN, rng))
        if sweep > 20_000 and stream.reached(BINDER, relative=WANTED, where=EQUILIBRATED):
            # That answer was about fewer rows, and errors fluctuate, so the result to be quoted is checked too.
            result = client.submit(SPEC, stream).result()
            binder = result["binder"]
            if binder.value and binder.error and binder.error <= WANTED * binder.value and not result.diagnostics:
                break
print(f"Stopped after {sweep:,} sweeps.\n")
print(result)
