"""A ground-state energy from a correlator, averaged over fit windows instead of picking one by eye.

The made-up correlator has the energies 0.3 and 0.9, and noise that is correlated between neighbouring times.
"""

import numpy as np

import bootfit

times, configurations = np.arange(24), 400
exact = np.exp(-0.3 * times) + 0.8 * np.exp(-0.9 * times)
correlation = 0.7 ** np.abs(times[:, None] - times)
noise = np.random.default_rng(1).multivariate_normal(
    np.zeros(len(times)), correlation, configurations, method="cholesky"
)
table = np.column_stack([np.arange(configurations), exact * (1 + 0.03 * np.exp(0.08 * times) * noise)])

spec = {
    "kind": "select",
    "x": "t",
    "y": "mean(C)",
    "sample": "config",  # the times of one configuration were measured together
    "correlated": True,
    "candidates": [{"name": f"t >= {t}", "model": "A*exp(-E*t)", "where": f"t >= {t}"} for t in range(4, 16)],
    "read": {"columns": ["config"], "wide": {"columns": "c2:c25", "index": "t", "value": "C"}},
}
result = bootfit.run(spec, table)
print(result)
print(f"\nE = {result['E']}; exact: 0.3")
