"""The runs of one group: the weights of their rows at any place, and their bins, which replicas draw from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bootfit.schema.refusal import Refused
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.estimates.reweighting.formulas import AtPlaces
from bootfit_stats.estimates.reweighting.states import cells, exact_states
from bootfit_stats.ranges import edges_of, owners, spans
from bootfit_stats.sampling.bootstrap import bin_counts
from bootfit_stats.sampling.ensembles import SampledGroups
from bootfit_stats.sampling.histograms import Histograms, weights

_MOST_RUNS = 2000
_MOST_ACTIONS = 10**8  # runs times cells; several arrays of this size are needed
_VALUES_AT_ONCE = 1 << 18
_NOT_FINITE = "the action is not finite for every row at every run's place"


class Runs:
    """The groups `which` of all that were sampled together, in the order of their `places`."""

    def __init__(self, sampled: SampledGroups, which: Indices, places: Floats, action: AtPlaces) -> None:
        if len(places) > _MOST_RUNS:
            cause = f"this column has {len(places):,} values, and at most {_MOST_RUNS:,} runs can be combined"
            raise Refused(f"{cause}; it should hold the setting of each run, and not a measurement", "x")
        self.sampled = sampled = _only(sampled, which)
        self.places = places
        self.members = sampled.groups.members()
        self._action = action
        self._run = owners(sampled.groups.edges)
        inputs = action.inputs[:, self.members]
        if not np.isfinite(inputs).all():
            raise Refused(_NOT_FINITE, "action")
        self.states = exact_states(inputs)
        self.cells = cells(inputs, sampled.groups.edges, self.states)
        if len(places) * len(self.cells) > _MOST_ACTIONS:
            cause = f"{len(places):,} runs with {len(self.cells):,} different actions are too many to combine"
            raise Refused(f"{cause}; keep fewer runs or rows with `where`", "action")
        counts = np.bincount(self._run * len(self.cells) + self.cells.of_row, minlength=len(places) * len(self.cells))
        self.histograms = Histograms(self._at_runs(self.cells.inputs), counts.reshape(len(places), -1).astype(float))

    def weights(self, places: Floats) -> Floats:
        """Of one row of each cell: [place, cell]."""
        return weights(self._action(self.cells.inputs, places), self.histograms.log_mixture, self.cells.histogram)

    def action_gap(self, run: int) -> Floats:
        """How much each cell's action changes from this run's place to a neighbour's."""
        return np.asarray(np.diff(self._action(self.cells.inputs, self.places[max(0, run - 1) :][:2]), axis=0)[0])

    def exact_means(self, values: Floats, places: Floats) -> Floats:
        """From values[observable, row] to [observable, place]."""
        states, sums = self.states, self.states.sums(values)
        at_once = max(1, _VALUES_AT_ONCE // len(states))
        return np.hstack(
            [
                sums @ weights(self._action(states.inputs, own), self._exact_mixture, states.histogram).T
                for own in np.split(places, range(at_once, len(places), at_once))
            ]
        )

    @cached_property
    def _exact_mixture(self) -> Floats:
        if self.states is self.cells:
            return self.histograms.log_mixture
        return self.histograms.refined(lambda own: self._at_runs(self.states.inputs[:, own]), self.states.histogram)

    def _at_runs(self, inputs: Floats) -> Floats:
        if not np.isfinite(actions := self._action(inputs, self.places)).all():
            raise Refused(_NOT_FINITE, "action")
        return actions

    @cached_property
    def binned(self) -> "BinnedRuns":
        """Only once the bins are final."""
        bins, samples = self.sampled.bins, self.sampled.samples
        assert samples is not None
        ensembles, own = np.unique_inverse(self.sampled.ensemble)
        edges = edges_of(np.diff(bins.first_bin)[ensembles])
        bin_of_row = samples if bins.edges is None else np.searchsorted(bins.edges, samples, side="right") - 1
        bin_of_row = bin_of_row + (edges[:-1] - bins.first_bin[ensembles])[own[self._run]]
        return BinnedRuns(
            self.sampled,
            ensembles,
            edges,
            _Pattern(self.cells.of_row, bin_of_row, int(edges[-1])),
            _Pattern(self._run, bin_of_row, int(edges[-1])).sums(None),
        )


class _Pattern:
    """Where each row falls in a sparse matrix of [kind of row, bin]."""

    def __init__(self, kind: Indices, bin_of_row: Indices, bins: int) -> None:
        entries, self._entry_of_row = np.unique_inverse(kind * bins + bin_of_row)
        kinds, self._bins = np.divmod(entries, bins)
        self._edges = edges_of(np.bincount(kinds))
        self._shape = len(self._edges) - 1, bins

    def sums(self, values: Floats | None) -> csr_array:
        """Of the rows' values; without any, their counts."""
        totals = np.bincount(self._entry_of_row, values).astype(np.float64)
        return csr_array((totals, self._bins, self._edges), shape=self._shape)


@dataclass(frozen=True, eq=False)
class BinnedRuns:
    """The bins of these `ensembles`, end to end from their `edges`. `rows_by_run` is [run, bin]."""

    sampled: SampledGroups
    ensembles: Indices
    edges: Indices
    by_cell: _Pattern
    rows_by_run: csr_array

    @cached_property
    def rows_by_cell(self) -> csr_array:
        return self.by_cell.sums(None)

    def counts(self, seed: int, first: int, count: int) -> Floats:
        """How much each bin counts in each replica, as in every other step on the same rows: [bin, replica]."""
        bins, found = self.sampled.bins, np.empty((self.edges[-1], count))
        for ensemble, widening, start, end in zip(
            self.ensembles, bins.bootstrap_widening[self.ensembles], self.edges, self.edges[1:], strict=False
        ):
            counts = bin_counts(bins, bins.first_bin, ensemble, seed, first, count)
            found[start:end] = counts if widening == 1 else 1 + widening * (counts - 1)
        return found

    def errors(self, pulls: Floats) -> Floats:
        """Of what each bin pulls by pulls[place, bin]."""
        rows, firsts, sizes = self.rows_by_run.sum(axis=0), self.edges[:-1], np.diff(self.edges)
        means = np.add.reduceat(pulls, firsts, axis=1) / np.add.reduceat(rows, firsts)
        squares = np.add.reduceat((pulls - np.repeat(means, sizes, axis=1) * rows) ** 2, firsts, axis=1)
        return np.asarray(np.sqrt(squares @ (self.sampled.bins.widening[self.ensembles] ** 2 * sizes / (sizes - 1))))


def _only(sampled: SampledGroups, which: Indices) -> SampledGroups:
    groups = sampled.groups
    lengths = np.diff(groups.edges)[which]
    entries = spans(groups.edges[which], lengths)
    keys = {name: column.take(which) for name, column in groups.keys.items()}
    own = replace(groups, keys=keys, order=groups.members()[entries], edges=edges_of(lengths))
    samples = entries if sampled.samples is None else sampled.samples[entries]
    return SampledGroups(own, samples, sampled.ensemble[which], sampled.dropped[which], sampled.bins)
