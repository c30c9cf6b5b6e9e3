"""The Binder ratio of Gaussian noise, which is exactly 3."""

import numpy as np

import bootfit

m = np.random.default_rng(1).standard_normal(100_000)  # your simulation's output
spec = {"kind": "average", "quantities": {"binder": "mean(m^4) / mean(m^2)^2"}, "bootstrap": {"replicas": 5000}}

with bootfit.local() as client:  # or bootfit.Client(), for the group's server
    print(client.submit(spec, {"m": m}).result())
