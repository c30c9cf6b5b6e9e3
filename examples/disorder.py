"""A disorder average: first over each sample's sweeps, and then over the samples.

A spin in a random field h has the thermal average tanh(h). With h spread evenly between -1 and 1, the
Edwards-Anderson order parameter, which is the disorder average of its square, is 1 - tanh(1).
"""

import numpy as np

import bootfit

rng = np.random.default_rng(1)
samples, sweeps = 400, 200
fields = np.repeat(rng.uniform(-1, 1, samples), sweeps)
# Two independent copies of each sample, so that their product estimates the square without bias.
first, second = np.where(rng.random((2, len(fields))) < (1 + np.tanh(fields)) / 2, 1, -1)
data = {"sample": np.repeat(np.arange(samples), sweeps), "s1": first, "s2": second}

spec = {
    "kind": "steps",
    "steps": [
        {"name": "thermal", "kind": "average", "group_by": ["sample"], "quantities": {"q": "mean(s1 * s2)"}},
        {"name": "disorder", "kind": "average", "quantities": {"q_EA": "mean(q)", "chi": "1 - mean(q)"}},
    ],
}
result = bootfit.run(spec, data)
print(result)
print(f"\nq_EA = {result['disorder']['q_EA']}; exact: {1 - np.tanh(1):.4f}")
