"""The runs of one group, reweighted to any place: values, their responses to the rows, and their replicas."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bootfit.schema.formula import Formula, Name, Node, Operation
from bootfit.schema.refusal import Refused
from bootfit.schema.table import position_of
from bootfit_stats.algebra.graph import Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.estimates.responses import Estimates, Replicas, sparse_product
from bootfit_stats.kernels.least_squares import product
from bootfit_stats.ranges import edges_of, owners, spans
from bootfit_stats.sampling.bootstrap import bin_counts
from bootfit_stats.sampling.ensembles import SampledGroups
from bootfit_stats.sampling.groups import sorted_by
from bootfit_stats.sampling.histograms import Histograms
from bootfit_stats.sampling.measurements import Measurements
from bootfit_stats.sampling.rows import KeyColumn, Rows
from bootfit_stats.sampling.statistic import Expansion, Observables, Statistic

_PULLS_AT_ONCE = 1 << 22


class AtPlaces:
    """A formula of the rows, with the column x taken at other places than the rows' own."""

    def __init__(self, formula: Formula, part: Node, rows: Rows, x: int) -> None:
        graph = Graph()
        self._columns: dict[int, Floats] = {}

        def resolve(node: Name | Operation) -> int:
            if isinstance(node, Name) and position_of(node, formula, rows.headings) == x:
                return graph.input("x")
            self._columns.setdefault(graph.input(node), rows.function(formula, node)(slice(None)))
            return graph.input(node)

        root = graph.add(part, resolve)
        self.varies = graph.depends(root, graph.input("x"))
        self._program = Program(graph, [root], list(self._columns), [graph.input("x")])

    def inputs(self, members: Indices) -> Floats:
        return np.array([column[members] for column in self._columns.values()]).reshape(-1, len(members))

    def __call__(self, inputs: Floats, places: Floats) -> Floats:
        """[place, row]"""
        return np.asarray(self._program.grid(inputs, places[None])[0])


class Quantity:
    """A function of means, with what it averages."""

    def __init__(self, formula: Formula, rows: Rows, x: int) -> None:
        self.observables = Observables()
        self.statistic = Statistic(formula, self.observables)
        self.arguments = {number: AtPlaces(*found, rows, x) for number, found in self.observables.arguments.items()}
        self.keys = [AtPlaces(formula, name, rows, x) for name in self.statistic.keys.values()]
        self.varies = any(argument.varies for argument in self.arguments.values())


class Runs:
    """`sampled` has only this group's runs, in the order of their `places`."""

    def __init__(self, sampled: SampledGroups, places: Floats, action: AtPlaces, estimates: Estimates) -> None:
        self.sampled = sampled
        self.places = places
        self._action = action
        self._estimates = estimates
        self._members = sampled.groups.members()
        self._run = owners(sampled.groups.edges)
        inputs = action.inputs(self._members)
        order, edges = sorted_by({str(k): KeyColumn(column) for k, column in enumerate(inputs)}, len(self._members))
        self._state = np.empty(len(order), dtype=np.intp)
        self._state[order] = owners(edges)
        self._states = np.ascontiguousarray(inputs[:, order[edges[:-1]]])
        actions = action(self._states, places)
        if not np.isfinite(actions).all():
            raise Refused("the action is not finite for every row at every run's place", "action")
        counts = np.zeros(actions.shape)
        np.add.at(counts, (self._run, self._state), 1.0)
        self.histograms = Histograms(actions, counts)
        estimates.scratch += actions.shape[1]

    @staticmethod
    def of(sampled: SampledGroups, which: Indices) -> SampledGroups:
        """Some of the runs that were sampled together."""
        groups = sampled.groups
        lengths = np.diff(groups.edges)[which]
        entries = spans(groups.edges[which], lengths)
        keys = {name: column.take(which) for name, column in groups.keys.items()}
        own = replace(groups, keys=keys, order=groups.members()[entries], edges=edges_of(lengths))
        samples = entries if sampled.samples is None else sampled.samples[entries]
        return SampledGroups(own, samples, sampled.ensemble[which], sampled.dropped[which], sampled.bins)

    def weights(self, places: Floats) -> Floats:
        return self.histograms.weights(self._action(self._states, places))

    def effective_rows(self, places: Floats) -> Floats:
        """Kish's count of the rows that carry the weight at each place."""
        return np.asarray(1 / (self.weights(places) ** 2 @ self.histograms.histogram))

    def values(self, quantity: Quantity, places: Floats) -> Floats:
        return np.concatenate(
            [_Averages(self, quantity, own).expansion.value for own in self._batches(quantity, places)]
        )

    def errors(self, quantity: Quantity, places: Floats) -> Floats:
        """With the bins as they are, and without making estimates of them."""
        found = []
        count = len(places) if quantity.varies else len(places) * len(self._members) // _PULLS_AT_ONCE
        for own in np.array_split(places, np.clip(count, 1, len(places))):
            measured = Measurements.summing(self.sampled, _Averages(self, quantity, own).pulls())
            found += [np.sqrt(np.sum(jackknife.error**2)) for jackknife in measured.jackknives]
        return np.array(found)

    def estimates(self, quantity: Quantity, places: Floats) -> tuple[Indices, Measurements]:
        """With the sources that they rest on: for each place, the sum of its pulls over each run."""
        parts = [_Averages(self, quantity, own) for own in self._batches(quantity, places)]
        measured = Measurements.summing(self.sampled, np.nan_to_num(np.vstack([part.pulls() for part in parts])))
        sources = self._estimates.sources.add(measured)
        edges, shape = len(self.places) * np.arange(len(places) + 1), (len(places), len(self._estimates.sources))
        response = csr_array((np.ones(len(sources)), sources, edges), shape=shape)
        values = np.concatenate([part.expansion.value for part in parts])
        columns = len(quantity.observables) + 1
        each_state = 0.15 * columns * len(places) + 3 * len(self.places)
        cost = self._states.shape[1] * each_state + 0.15 * columns * len(parts) * len(self._members)
        return self._estimates.add(values, response, lambda drawn: self._replicas(parts, drawn), lambda: cost), measured

    def _batches(self, quantity: Quantity, places: Floats) -> list[Floats]:
        """What is averaged is computed once for all places, unless it changes with them."""
        return list(places[:, None]) if quantity.varies else [places]

    def observed(self, quantity: Quantity, place: Floats) -> tuple[Floats, Floats]:
        """The centres of the observables, and each row's values about them."""
        centres, values = np.zeros(len(quantity.observables)), np.empty((len(quantity.observables), len(self._members)))
        for number, argument in quantity.arguments.items():
            values[number] = argument(argument.inputs(self._members), place)[0]
            centres[number] = values[number].mean()
            values[number] -= centres[number]
        for number, (left, right) in quantity.observables.products.items():
            values[number] = values[left] * values[right]
        return centres, values

    def by_state(self, values: Floats) -> Floats:
        return np.array([np.bincount(self._state, row, self._states.shape[1]) for row in values])

    def by_row(self, values: Floats) -> Floats:
        return values[:, self._state]

    def key_values(self, quantity: Quantity, places: Floats) -> list[Floats]:
        return [key(key.inputs(self._members[:1]), places)[:, 0] for key in quantity.keys]

    @cached_property
    def _bin_of_row(self) -> tuple[Indices, Indices]:
        """The ensembles, and each row's number among their bins. Only once those are final."""
        bins, samples = self.sampled.bins, self.sampled.samples
        assert samples is not None
        numbers = samples if bins.edges is None else np.searchsorted(bins.edges, samples, side="right") - 1
        ensembles, own = np.unique_inverse(self.sampled.ensemble)
        shifts = edges_of(np.diff(bins.first_bin)[ensembles])[:-1] - bins.first_bin[ensembles]
        return ensembles, numbers + shifts[own[self._run]]

    def in_bins(self, values: Floats, by_run: bool = False) -> csr_array:
        """The sums of the rows' values: [state or run, bin]."""
        ensembles, bin_of_row = self._bin_of_row
        shape = (
            len(self.places) if by_run else self._states.shape[1],
            np.diff(self.sampled.bins.first_bin)[ensembles].sum(),
        )
        return csr_array((values, (self._run if by_run else self._state, bin_of_row)), shape=shape)

    @cached_property
    def _rows_in_bins(self) -> tuple[csr_array, csr_array]:
        ones = np.ones(len(self._members))
        return self.in_bins(ones), self.in_bins(ones, by_run=True)

    def _replicas(self, parts: list["_Averages"], drawn: Replicas) -> Floats:
        resampled = drawn.remembered(self, lambda: self._resampled(drawn.first, drawn.count))
        return np.vstack([part.replicas(*resampled) for part in parts])

    def _resampled(self, first: int, count: int) -> tuple[Floats, Floats, Floats]:
        bins, seed = self.sampled.bins, self._estimates.sources.seed
        widening = bins.bootstrap_widening
        counts = np.vstack(
            [
                1 + widening[one] * (bin_counts(bins, bins.first_bin, one, seed, first, count) - 1)
                for one in self._bin_of_row[0]
            ]
        )
        histograms, rows = (sparse_product(matrix, counts) for matrix in self._rows_in_bins)
        return counts, histograms, self.histograms.replica_factors(histograms, rows)


class _Averages:
    """One quantity at some places, for which it averages the same observables."""

    def __init__(self, runs: Runs, quantity: Quantity, places: Floats) -> None:
        self._runs = runs
        self._weights = runs.weights(places)
        centres, self._observed = runs.observed(quantity, places[:1])
        self._sums = runs.by_state(self._observed)
        self._shifts = self._sums @ self._weights.T
        centres = np.repeat(centres[:, None], len(places), axis=1)
        self.expansion = Expansion.of(quantity.statistic, centres, self._shifts, runs.key_values(quantity, places))

    def pulls(self) -> Floats:
        """How far each row pulls the value at each place: [place, row]."""
        runs, uses, slopes = self._runs, self.expansion.uses, self.expansion.gradient.T
        means = (slopes * self._shifts[uses].T).sum(axis=1, keepdims=True)
        by_state = self._weights * (slopes @ self._sums[uses] - means * runs.histograms.histogram)
        pulls = slopes @ self._observed[uses]
        pulls -= means
        pulls *= runs.by_row(self._weights)
        pulls += runs.by_row(runs.histograms.through_free_energies(by_state))
        return np.ascontiguousarray(pulls)

    @cached_property
    def _in_bins(self) -> list[csr_array]:
        return [self._runs.in_bins(self._observed[number]) for number in self.expansion.uses]

    def replicas(self, counts: Floats, histograms: Floats, factors: Floats) -> Floats:
        totals = product(self._weights, histograms * factors)
        means = np.array(
            [product(self._weights, sparse_product(one, counts) * factors) / totals for one in self._in_bins]
        )
        moves = (means - self._shifts[self.expansion.uses, :, None]).reshape(len(means), -1)
        return self.expansion.at(np.repeat(np.arange(len(totals)), counts.shape[1]), moves).reshape(totals.shape)
