"""Short ways to write and run jobs of steps, and data for them."""

import numpy as np
import pytest

from bootfit import Refused
from bootfit.schema.checks import check_spec
from bootfit.schema.specs import parse_spec
from bootfit.schema.table import Table
from bootfit.tables import from_arrays
from bootfit_stats.steps.job import Prepared, analyse

NO_DATA = {"unused": [0.0]}


def step(kind, name, **keys):
    return {"kind": kind, "name": name} | {key.removesuffix("_"): value for key, value in keys.items()}


def derive(name="out", *, from_=(), where=None, group_by=(), **quantities):
    keys = {"from_": list(from_), "where": where, "group_by": list(group_by)}
    return step("derive", name, quantities=quantities, **{key: value for key, value in keys.items() if value})


def points(name, keys, **quantities):
    """From lists of keys, and for each quantity its values and errors."""
    columns = dict(keys)
    for quantity, (values, errors) in quantities.items():
        columns |= {quantity: values, f"d_{quantity}": np.broadcast_to(errors, len(values))}
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return step(
        "points",
        name,
        group_by=list(keys),
        rows=[dict(zip(columns, row, strict=True)) for row in rows],
        quantities={quantity: quantity for quantity in quantities},
        errors={quantity: f"d_{quantity}" for quantity in quantities},
    )


def table_of(data, chains=None):
    table = from_arrays(data)
    return Table(table.columns, tuple(chains)) if chains else table


def run(*steps, data=NO_DATA, chains=None, **keys):
    return analyse({"kind": "steps", "steps": list(steps)} | keys, table_of(data, chains))


def prepared(*steps, data=NO_DATA, checkpoint=None, limits=None, **keys):
    table = table_of(data)
    spec = parse_spec({"kind": "steps", "steps": list(steps)} | keys)
    return Prepared(check_spec(spec, table.headings, limits), table, checkpoint)


def refusal(*steps, **keys):
    with pytest.raises(Refused) as caught:
        prepared(*steps, **keys)
    return str(caught.value)


def column(result, quantity, name="out"):
    """The rows that have the quantity, by their key, or by the tuple of their keys."""
    return {
        tuple(group.key.values()) if len(group.key) != 1 else next(iter(group.key.values())): group.quantities[quantity]
        for group in result.steps[name].groups
        if quantity in group.quantities
    }


def values(result, quantity, name="out"):
    return {key: estimate.value for key, estimate in column(result, quantity, name).items()}


def only(result, quantity, name="out"):
    (estimate,) = column(result, quantity, name).values()
    return estimate


def pair(estimate):
    return estimate.value, estimate.error


def said(result, code):
    return " ".join(one.message for one in result.diagnostics if one.code == code)


def assert_same_bits(*steps, **keys):
    """In one piece, and in uneven pieces from another process's checkpoint."""
    first = prepared(*steps, **keys, bootstrap={"replicas": 150})
    second = prepared(*steps, **keys, bootstrap={"replicas": 150}, checkpoint=first.checkpoint)
    pieces = {start: second.compute("bootstrap", start, count) for start, count in ((80, 70), (0, 1), (4, 76), (1, 3))}
    whole = first.compute("bootstrap", 0, 150)
    assert np.isfinite(whole[-1]).any()
    np.testing.assert_array_equal(whole, np.hstack([pieces[start] for start in sorted(pieces)]))


def long_table(samples, **keys):
    """From samples[config, *keys] to columns."""
    grid = np.meshgrid(np.arange(len(samples)), *keys.values(), indexing="ij")
    return {name: one.ravel() for name, one in zip(["config", *keys], grid, strict=True)} | {"C": samples.ravel()}


def correlator(configs=400, times=12, seed=0):
    """[config, t], with neighbours correlated."""
    t = np.arange(times)
    noise = np.random.default_rng(seed).standard_normal((configs, times))
    return np.exp(-0.4 * t) * (1 + 0.1 * noise @ np.linalg.cholesky(0.8 ** np.abs(t - t[:, None])).T)
