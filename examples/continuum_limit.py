"""A continuum limit: a mass on each of four lattices, in units of a measured spacing, extrapolated to zero spacing.

The made-up mass is 2.5 + 20 a^2 at the spacing a.
"""

import numpy as np

import bootfit

rng = np.random.default_rng(1)
spacings, times, configurations = np.array([0.12, 0.1, 0.08, 0.06]), np.arange(4, 12), 500
ensemble, config, t = (one.ravel() for one in np.meshgrid(range(4), range(configurations), times, indexing="ij"))
mixing = np.linalg.cholesky(0.8 ** np.abs(times[:, None] - times))
noise = (rng.standard_normal((4 * configurations, len(times))) @ mixing.T).ravel()
masses = spacings * (2.5 + 20 * spacings**2)
data = {"ensemble": ensemble, "config": config, "t": t, "C": np.exp(-masses[ensemble] * t) * (1 + 0.1 * noise)}

# The spacings come from another analysis, with errors of 0.3%.
scale = [{"ensemble": k, "a": a * rng.normal(1, 0.003), "error": 0.003 * a} for k, a in enumerate(spacings)]

spec = {
    "kind": "steps",
    "sample": ["ensemble", "config"],
    "bootstrap": {"replicas": 4000},
    "steps": [
        {
            "name": "masses",
            "kind": "fit",
            "group_by": ["ensemble"],
            "x": "t",
            "y": "mean(C)",
            "model": "A * exp(-am*t)",
            "correlated": True,
        },
        {
            "name": "scale",
            "kind": "points",
            "rows": scale,
            "group_by": ["ensemble"],
            "quantities": {"a": "a"},
            "errors": {"a": "error"},
        },
        {
            "name": "continuum",
            "kind": "fit",
            "from": ["masses", "scale"],
            "x": "a",  # a quantity, so it is fitted with its error
            "y": "am",
            "model": "a * (M + c*a^2)",
        },
    ],
}
result = bootfit.run(spec, data)
print(result)
print(f"\nM = {result['continuum']['M']}; exact: 2.5")
