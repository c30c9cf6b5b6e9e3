"""Raw rows averaged into estimates, for any step that does so."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array, vstack

from bootfit.schema.formula import Formula
from bootfit.schema.specs import CommonSpec
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.estimates.table import Join
from bootfit_stats.ranges import owners
from bootfit_stats.sampling.ensembles import SampledGroups
from bootfit_stats.sampling.measurements import Measurements
from bootfit_stats.sampling.statistic import Observables, Statistic
from bootfit_stats.steps.context import Context, Reading

_NUDGE = 1e-4  # of a quantity's error, for a derivative by differences


def averaged(
    context: Context, step: CommonSpec, reading: Reading, sampled: SampledGroups, formulas: Mapping[str, Formula]
) -> tuple[Measurements, Indices]:
    """The measurements, and their numbers among the estimates."""
    measured = Measurements.of(sampled, formulas, reading.known)
    context.judge.measurements(measured, context.findings(step))
    numbers = context.estimates.add_measured(measured)
    if (join := context.join(step)) and (
        shared := _through_shared_sources(context, join, measured, formulas)
    ) is not None:
        numbers = context.estimates.add_noise(numbers, shared)
    return measured, numbers


def _through_shared_sources(
    context: Context, join: Join, measured: Measurements, formulas: Mapping[str, Formula]
) -> csr_array | None:
    """In an average over a step's rows, each row's own noise is part of their scatter. Noise that rows share, as an
    uncertain scale is, moves them all alike and is not, so it is handed on."""
    estimates, groups = context.estimates, measured.groups
    rows, group = groups.rows.indices[groups.members()], owners(groups.edges)
    names = [groups.rows.headings[at].name for at in groups.rows.positions(formulas.values())]
    inputs = {name: join.columns[name][rows] for name in names if name in join.columns}
    if not inputs:
        return None
    response = estimates.response(np.concatenate(list(inputs.values())))
    entry = owners(response.indptr.astype(np.intp)) % len(rows)
    ensemble = np.unique_inverse(estimates.sources.ensembles(response.indices.astype(np.intp))).inverse_indices
    code = np.unique_inverse(ensemble * len(groups) + group[entry]).inverse_indices
    users = np.bincount(np.unique(code * len(rows) + entry) // len(rows))
    response.data[users[code] < 2] = 0.0
    response.eliminate_zeros()
    if not response.nnz:
        return None
    by_row = []
    for slopes in np.concatenate([_slopes(context, join, measured, formulas, name) for name in inputs], axis=1):
        columns = np.arange(len(slopes))
        by_row.append(csr_array((slopes, (columns % len(rows), columns))) @ response)
    adding = csr_array((np.ones(len(rows)), (group, np.arange(len(rows)))))
    totals = [csr_array(adding @ one) for one in by_row]
    for total, own in zip(totals, by_row, strict=True):
        # Rows that share an ensemble and are not correlated add up as independent ones do, and are in the scatter.
        is_coherent = context.judge.sizes(total) ** 2 > 2 * np.bincount(group, context.judge.sizes(csr_array(own)) ** 2)
        total.data *= np.repeat(is_coherent, np.diff(total.indptr))
    return csr_array(vstack(totals))


def _slopes(context: Context, join: Join, measured: Measurements, formulas: Mapping[str, Formula], name: str) -> Floats:
    """The derivative of each average by one quantity of each row: [average, row]."""
    groups, observables = measured.groups, Observables()
    for formula in formulas.values():
        Statistic(formula, observables)
    members, group = groups.members(), owners(groups.edges)
    rows = groups.rows.indices[members]
    steps = _NUDGE * context.judge.errors(join.columns[name][rows]).error

    def observed(sign: int) -> Floats:
        changes = np.zeros(len(join.keys))
        changes[rows] = sign * steps
        nudged = join.rows({name: changes})
        values = np.empty((len(observables), len(rows)))
        for number, (formula, node) in observables.arguments.items():
            values[number] = nudged.function(formula, node)(rows) - measured.centres[number, group]
        for number, (left, right) in observables.products.items():
            values[number] = values[left] * values[right]
        return values

    slopes = np.nan_to_num((observed(1) - observed(-1)) / (2 * steps)) / measured.rows[group]
    return np.array([(one.gradient[:, group] * slopes[one.uses]).sum(axis=0) for one in measured.expansions])
