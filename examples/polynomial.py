"""How many terms does the data call for? These points are drawn about a cubic."""

import numpy as np

import bootfit

x = np.linspace(0, 2, 40)
y = 1 + 2 * x - 3 * x**2 + 1.2 * x**3 + 0.05 * np.random.default_rng(2).standard_normal(len(x))

spec = {"kind": "select", "x": "x", "y": "y", "sigma": 0.05, "degrees": [1, 2, 3, 4, 5, 6]}
print(bootfit.run(spec, {"x": x, "y": y}))
