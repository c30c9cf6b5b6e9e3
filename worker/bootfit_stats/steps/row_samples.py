"""The rows of a step's table as samples, for averages over them: the disorder average."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bootfit.schema.specs import CommonSpec
from bootfit_stats.arrays import Indices
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.table import LACKING, Keys
from bootfit_stats.ranges import owners
from bootfit_stats.sampling.bins import Bins
from bootfit_stats.sampling.ensembles import SampledGroups, ensembles_of
from bootfit_stats.sampling.groups import Groups
from bootfit_stats.sampling.samples import samples_of


@dataclass(frozen=True, eq=False)
class _Sampled:
    keys: Keys
    sample_of_row: Indices  # LACKING where it was not averaged
    bins: Bins


class RowSamples:
    """Rows with the same keys are the same sample, in whichever table they are averaged.

    Rows that agree in the job's `sample`, as far as its columns are keys, are one sample too: the same bonds at all
    temperatures.
    """

    def __init__(self) -> None:
        self._earlier: list[_Sampled] = []

    def of(self, readers: Sequence[Groups], keys: Keys, step: CommonSpec, findings: Findings) -> list[SampledGroups]:
        for earlier in self._earlier:
            if earlier.keys.columns.keys() == keys.columns.keys():
                samples = np.append(earlier.sample_of_row, LACKING)[earlier.keys.find(keys)]
                found = [_among(groups, samples, earlier.bins) for groups in readers]
                if all(found):
                    earlier.bins.is_shared[:] = True
                    return list(filter(None, found))
                if any((samples[groups.rows.indices] != LACKING).any() for groups in readers):
                    findings.say(
                        "correlated_points",
                        "An earlier step averages rows with the same keys, from another table and in other groups. The "
                        "two are taken to be independent, so the errors of what combines them are wrong. Give both "
                        "steps the same `from`.",
                    )
        shared = [column for column in step.sample_columns() if column.names()[0].name in keys.columns]
        names = {column.names()[0].name for column in shared}
        is_finer = all(names - groups.keys.keys() for groups in readers)  # or else a group would be one sample
        sampled = ensembles_of(
            readers,
            samples_of(keys.rows(), shared) if is_finer else None,
            "auto" if step.bin == "auto" else 1,  # a given bin is meant for the dataset
            f"bootstrap of rows {len(self._earlier)}",
        )
        sample_of_row = np.full(len(keys), LACKING)
        for one in sampled:
            rows = one.groups.rows.indices[one.groups.members()]
            sample_of_row[rows] = np.arange(len(rows)) if one.samples is None else one.samples
        self._earlier.append(_Sampled(keys, sample_of_row, sampled[0].bins))
        return sampled


def _among(groups: Groups, sample_of_row: Indices, bins: Bins) -> SampledGroups | None:
    """None unless each group lies within one of the ensembles that the bins have."""
    members, group = groups.members(), owners(groups.edges)
    samples = sample_of_row[groups.rows.indices[members]]
    ensemble = np.searchsorted(bins.sample_edges, samples, side="right") - 1
    own = ensemble[groups.edges[:-1]]
    if (samples == LACKING).any() or (ensemble != own[group]).any():
        return None
    order = np.lexsort([samples, group])
    return SampledGroups(replace(groups, order=members[order]), samples[order], own, np.zeros_like(own), bins)
