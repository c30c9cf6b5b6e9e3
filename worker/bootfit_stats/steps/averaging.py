"""Raw rows averaged into estimates, for any step that does so."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array, vstack

from bootfit.schema.formula import Formula
from bootfit.schema.specs import CommonSpec
from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.estimates.errors import Judge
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
    join = context.join(step)
    shared = _through_shared_sources(context, join, measured, formulas) if join else None
    return measured, numbers if shared is None else context.estimates.add_noise(numbers, shared)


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
    entry, source = owners(response.indptr.astype(np.intp)) % len(rows), response.indices.astype(np.intp)
    is_common = _is_in_several_rows(source, entry, group)
    is_related = _is_in_several_rows(estimates.sources.ensembles(source), entry, group) & ~is_common
    if not (is_common | is_related).any():
        return None
    slopes = np.hstack([_slopes(context, join, measured, formulas, name) for name in inputs])
    found = csr_array((len(measured), response.shape[1]))
    for chosen in filter(np.any, (is_common, is_related)):
        part = csr_array((response.data * chosen, response.indices.copy(), response.indptr.copy()), response.shape)
        part.eliminate_zeros()
        found = csr_array(found + vstack([_coherent_total(context.judge, part, own, group) for own in slopes]))
    return found


def _is_in_several_rows(things: Indices, row: Indices, group: Indices) -> Flags:
    """For things that each belong to a row: whether another row of the same group has that thing too."""
    code = np.unique_inverse(np.unique_inverse(things).inverse_indices * len(group) + group[row]).inverse_indices
    return np.asarray(np.bincount(np.unique(code * len(group) + row) // len(group))[code] > 1)


def _coherent_total(judge: Judge, response: csr_array, slopes: Floats, group: Indices) -> csr_array:
    """The response of each group's average, where the scatter of its rows would miss most of it.

    Of n rows whose own variances add up to v, and whose total has the variance V, it misses (V - v) n / (n - 1).
    """
    inputs, rows = np.arange(len(slopes)), np.bincount(group)
    by_row = csr_array(csr_array((slopes, (inputs % len(group), inputs))) @ response)
    total = csr_array(csr_array((np.ones(len(group)), (group, np.arange(len(group))))) @ by_row)
    whole, apart = judge.sizes(total) ** 2, np.bincount(group, judge.sizes(by_row) ** 2)
    total.data *= np.repeat((whole - apart) * rows > (rows - 1) * whole / 2, np.diff(total.indptr))
    return total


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
