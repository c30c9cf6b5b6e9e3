"""An effective mass and its plateau, from a made-up correlator with the energies 0.3 and 1.3.

The noise is correlated between neighbouring times, as it is in a simulation.
"""

import numpy as np

import bootfit

times, configurations = np.arange(16), 1000
exact = np.exp(-0.3 * times) + 0.5 * np.exp(-1.3 * times)
mixing = np.linalg.cholesky(0.9 ** np.abs(times[:, None] - times))
noise = np.random.default_rng(1).standard_normal((configurations, len(times))) @ mixing.T
data = {
    "config": np.repeat(np.arange(configurations), len(times)),
    "t": np.tile(times, configurations),
    "C": (exact * (1 + 0.05 * np.exp(0.1 * times) * noise)).ravel(),
}

spec = {
    "kind": "steps",
    "sample": "config",  # the times of one configuration were measured together
    "bootstrap": {"replicas": 4000},
    "steps": [
        {"name": "means", "kind": "average", "group_by": ["t"], "quantities": {"C": "mean(C)"}},
        {"name": "mass", "kind": "derive", "quantities": {"m": "log(C / C[t+1])"}},
        {"name": "plateau", "kind": "fit", "where": "t >= 7", "x": "t", "y": "m", "model": "M", "correlated": True},
    ],
}
result = bootfit.run(spec, data)
print(result)
print(f"\nM = {result['plateau']['M']}; exact: 0.3")
