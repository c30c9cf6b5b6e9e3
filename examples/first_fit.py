import numpy as np

import bootfit


def model(L, Tc, A, w):
    return Tc + A / L**w


L = np.repeat([4, 6, 8, 12, 16, 24, 32, 64], 2000)
T = np.random.default_rng(3).normal(1.1 + 2.8 / L**0.9, 1.0)  # your raw measurements
result = bootfit.fit(model, L, T, bootstrap=100_000)
print(result)
result.plot()["fit"].savefig("fit.png")
