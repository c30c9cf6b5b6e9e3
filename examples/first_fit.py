import numpy as np

import bootfit

L = np.repeat([4, 6, 8, 12, 16, 24, 32, 64], 2000)
T = np.random.default_rng(3).normal(1.1 + 2.8 / L**0.9, 1.0)  # your raw measurements
spec = {"kind": "fit", "model": "Tc + A / L^w", "x": "L", "y": "mean(T)", "bootstrap": {"replicas": 100_000}}
with bootfit.local() as client:  # or bootfit.Client(), for the group's server
    result = client.submit(spec, {"L": L, "T": T}).result()
print(result)
result.plot()["fit"].savefig("fit.png")
