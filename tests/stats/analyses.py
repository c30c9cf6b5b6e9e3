"""Short ways to run the statistics in the test's own process."""

import numpy as np

from bootfit.schema.checks import check_spec
from bootfit.schema.specs import parse_spec
from bootfit.schema.table import Table
from bootfit.tables import from_arrays
from bootfit_stats.steps.job import Prepared, analyse


def table_of(data, chains=None):
    table = from_arrays(data)
    return Table(table.columns, tuple(chains)) if chains else table


def average(data, formula="mean(x)", chains=None, **keys):
    return analyse({"kind": "average", "quantities": {"q": formula}} | keys, table_of(data, chains))


def estimate(data, formula="mean(x)", **keys):
    return average(data, formula, **keys).groups[0].quantities["q"]


def fit_spec(data, model, **keys):
    return {"kind": "fit", "model": model, "x": "x", "y": "y"} | ({"sigma": "err"} if "err" in data else {}) | keys


def fit(data, model, **keys):
    return analyse(fit_spec(data, model, **keys), table_of(data))


def select(data, **keys):
    spec = {"kind": "select", "x": "x", "y": "y"} | ({"sigma": "err"} if "err" in data else {})
    return analyse(spec | keys, table_of(data))


def prepared(spec, data):
    table = table_of(data)
    return Prepared(check_spec(parse_spec(spec), table.headings), table)


def codes(result):
    return {diagnostic.code for diagnostic in result.diagnostics}


def values(result):
    return np.array([result.parameters[name].value for name in result.names])


def errors(result):
    return np.array([result.parameters[name].error for name in result.names])


def noisy(curve, x, sigma, seed=0):
    x = np.asarray(x, dtype=float)
    return {"x": x, "y": curve(x) + sigma * np.random.default_rng(seed).standard_normal(len(x)), "err": sigma}


def power_law(sigma=0.01, seed=0):
    return noisy(lambda x: 1.1 + 2.8 / x**0.9, [4, 6, 8, 12, 16, 24, 32, 48, 64, 128], sigma, seed)


def shallow_power_law():
    """Nearly a logarithm, so that w is compatible with 0, where Tc and A diverge."""
    return noisy(lambda x: -0.3 + 3 / x**0.22, 2.0 ** np.arange(8, 15), 0.07, seed=1)
