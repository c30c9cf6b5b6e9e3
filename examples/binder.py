"""The Binder ratio of Gaussian noise, which is exactly 3."""

import numpy as np

import bootfit

m = np.random.default_rng(1).standard_normal(100_000)  # your simulation's output
print(bootfit.average({"m": m}, {"binder": "mean(m^4) / mean(m^2)^2"}, bootstrap=5000))
