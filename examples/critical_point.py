"""Find the critical temperature of the two-dimensional Ising model by finite-size scaling.

Near Tc the Binder ratio depends on (T - Tc) L^(1/nu) alone, so a polynomial in that describes every size at once.
"""

import numpy as np
from ising import CRITICAL_COUPLING, wolff

import bootfit

SIZES = (12, 16, 24, 32)
TEMPERATURES = (2.22, 2.24, 2.26, 2.28, 2.30, 2.32)
STEPS = 30_000

SCALED = "(T - Tc) * L^(1/nu)"
SPEC = {
    "kind": "fit",
    "where": "step >= 500",
    "x": ["T", "L"],
    "y": "mean(m^4) / mean(m^2)^2",
    "model": f"R + a*{SCALED} + b*({SCALED})^2 + c*({SCALED})^3",
    "parameters": {"Tc": 2.3, "nu": 1.0},
    "profile": {"parameters": ["Tc", "nu"]},
    "bootstrap": {"replicas": 2000},
    "contours": [{"parameters": ["Tc", "nu"]}],
}

rng = np.random.default_rng(1)
runs = [(size, temperature) for size in SIZES for temperature in TEMPERATURES]
data = {
    "L": np.repeat([size for size, _ in runs], STEPS),
    "T": np.repeat([temperature for _, temperature in runs], STEPS),
    "step": np.tile(np.arange(STEPS), len(runs)),
    "m": np.concatenate([wolff(size, 1 / temperature, STEPS, rng)[1] for size, temperature in runs]),
}
result = bootfit.run(SPEC, data)
result.report("critical_point.html")
print(result)
print(f"\nTc = {result['Tc']}; exact: {1 / CRITICAL_COUPLING:.6f}")
print(f"nu = {result['nu']}; exact: 1")
