"""Quantities reweighted to any places: their values, how each row pulls them, and their replicas."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.estimates.responses import Estimates, Replicas, sparse_product
from bootfit_stats.estimates.reweighting.formulas import Quantity
from bootfit_stats.estimates.reweighting.runs import Runs
from bootfit_stats.kernels.products import product
from bootfit_stats.sampling.measurements import Measurements
from bootfit_stats.sampling.statistic import Expansion

_PULLS_AT_ONCE = 1 << 18
_COUNTS_AT_ONCE = 1 << 20
_FEWEST_REPLICAS, _MOST_REPLICAS = 8, 64  # at once


class Reweighting:
    """All that is asked of one group's runs. Its replicas are computed together, since they share free energies."""

    def __init__(self, runs: Runs, estimates: Estimates) -> None:
        self.runs = runs
        self._estimates = estimates
        self._observed: dict[Quantity, _Observed] = {}
        self._made: dict[tuple[Quantity, bytes], tuple[list[_Averages], Indices]] = {}

    def sketch(self, quantity: Quantity, places: Floats) -> Floats:
        """The values from the cells, which are right to about a hundredth of their errors."""
        return np.concatenate([part.expansion.value for part in self._parts(quantity, places, exact=False)])

    def band(self, quantity: Quantity, places: Floats) -> tuple[Floats, Floats]:
        """The sketch with its errors, once the bins are final."""
        at_once = max(1, _PULLS_AT_ONCE // max(self.runs.binned.edges[-1], len(self.runs.cells)))
        found = [
            (part.expansion.value, self.runs.binned.errors(part.pulls_of_bins()))
            for own in np.split(
                places, range(1, len(places)) if quantity.varies else range(at_once, len(places), at_once)
            )
            for part in self._parts(quantity, own, exact=False)
        ]
        values, errors = map(np.concatenate, zip(*found, strict=True))
        return values, errors

    def estimates(self, quantity: Quantity, places: Floats) -> Indices:
        """They have values and replicas, but no response."""
        key = quantity, places.tobytes()
        if key not in self._made:
            parts, is_first = self._parts(quantity, places, exact=True), not self._made

            def replicas(drawn: Replicas) -> Floats:
                found = drawn.remembered(self, lambda: self._replicas(drawn.first, drawn.count))
                return np.vstack([found[part] for part in parts])

            values = np.concatenate([part.expansion.value for part in parts])
            self._made[key] = parts, self._estimates.add(values, None, replicas, lambda: self._cost() * is_first)
        return self._made[key][1]

    def combination(self, quantity: Quantity, places: Floats, weights: Floats) -> tuple[Measurements, Floats]:
        """For weights @ estimates: the sums of its pulls over each run, and how far each of the estimates moves when
        the rows move it by one."""
        parts = self._made[quantity, places.tobytes()][0]
        pulls = np.zeros(len(self.runs.members))
        for part, own in zip(parts, np.split(weights, len(parts)), strict=True):
            pulls += part.pulls(own)
        measured = Measurements.summing(self.runs.sampled, pulls[None])  # which takes each run's mean out of them
        moves = np.concatenate([part.moves(pulls) for part in parts]) if len(places) > 1 else np.ones(1)
        size = weights @ moves
        return measured, moves / size if size else weights / (weights @ weights)

    def _parts(self, quantity: Quantity, places: Floats, *, exact: bool) -> list["_Averages"]:
        """What is averaged is computed once for all places, unless it changes with them."""
        if quantity.varies:
            return [_Averages(_Observed(self.runs, quantity, own), own, exact) for own in places[:, None]]
        if quantity not in self._observed:
            self._observed[quantity] = _Observed(self.runs, quantity, places[:1])
        return [_Averages(self._observed[quantity], places, exact)]

    @cached_property
    def _by_observed(self) -> dict["_Observed", list["_Averages"]]:
        """Only once all steps are made."""
        found: dict[_Observed, list[_Averages]] = {}
        for parts, _ in self._made.values():
            for part in parts:
                found.setdefault(part.observed, []).append(part)
        return found

    def _cost(self) -> float:
        """Nanoseconds for one replica, roughly."""
        runs, binned = self.runs, self.runs.binned
        columns = 1 + sum(len(observed.uses) for observed in self._by_observed)
        means = sum((len(one.uses) + 1) * len(part.weights) for one, own in self._by_observed.items() for part in own)
        each_cell = 0.2 * means + 2 * columns + 2.5 * len(runs.places) + 25
        each_entry = columns * (0.25 + 2.5 * min(1.0, binned.edges[-1] / _COUNTS_AT_ONCE))  # many bins miss the cache
        return float(5.0 * binned.edges[-1] + each_entry * binned.rows_by_cell.nnz + each_cell * len(runs.cells))

    def _replicas(self, first: int, count: int) -> dict["_Averages", Floats]:
        runs, binned = self.runs, self.runs.binned
        at_once = _COUNTS_AT_ONCE // max(binned.edges[-1], len(runs.cells))
        at_once = int(np.clip(at_once // 8 * 8, _FEWEST_REPLICAS, _MOST_REPLICAS))
        means: dict[_Averages, list[Floats]] = {part: [] for parts in self._by_observed.values() for part in parts}
        for start in range(first, first + count, at_once):
            counts = binned.counts(self._estimates.sources.seed, start, min(at_once, first + count - start))
            histograms = sparse_product(binned.rows_by_cell, counts)
            factors = runs.histograms.replica_factors(histograms, sparse_product(binned.rows_by_run, counts))
            histograms *= factors
            for observed, parts in self._by_observed.items():
                sums = np.hstack([histograms, *(sparse_product(one, counts) * factors for one in observed.in_bins)])
                for part in parts:
                    totals = product(part.weights, sums).reshape(len(part.weights), -1, counts.shape[1]).swapaxes(0, 1)
                    means[part].append(totals[1:] / totals[0])
        return {part: part.at(np.concatenate(own, axis=2)) for part, own in means.items()}


class _Observed:
    """What a quantity averages, with x at this place, about its `centres`."""

    def __init__(self, runs: Runs, quantity: Quantity, place: Floats) -> None:
        self.runs = runs
        self.quantity = quantity
        self.uses = quantity.statistic.uses
        self._place = place
        self.centres, values = self._computed()
        self.by_cell = runs.cells.sums(values)
        self._values = None if quantity.varies else values  # one copy for each place would be too much

    @property
    def by_row(self) -> Floats:
        return self._computed()[1] if self._values is None else self._values

    @cached_property
    def in_bins(self) -> list[csr_array]:
        """For each of `uses`, the sums [cell, bin]."""
        return [self.runs.binned.by_cell.sums(values) for values in self.by_row[self.uses]]

    def _computed(self) -> tuple[Floats, Floats]:
        observables, members = self.quantity.observables, self.runs.members
        centres, values = np.zeros(len(observables)), np.empty((len(observables), len(members)))
        for number, argument in self.quantity.arguments.items():
            values[number] = argument(argument.inputs[:, members], self._place)[0]
            low, high = values[number].min(), values[number].max()
            centres[number] = low if low == high else values[number].mean()  # a sum would round a constant
            values[number] -= centres[number]
        for number, (left, right) in observables.products.items():
            values[number] = values[left] * values[right]
        return centres, values


class _Averages:
    """One quantity at some places, for which it averages the same observables."""

    def __init__(self, observed: _Observed, places: Floats, exact: bool) -> None:
        runs, quantity = observed.runs, observed.quantity
        self.observed = observed
        self.weights = runs.weights(places)
        means = observed.by_cell @ self.weights.T
        self._means = means[observed.uses]
        if exact and runs.states is not runs.cells:
            means = runs.exact_means(observed.by_row, places)
        keys = [key(key.inputs[:, runs.members[:1]], places)[:, 0] for key in quantity.keys]
        centres = np.repeat(observed.centres[:, None], len(places), axis=1)
        self.expansion = Expansion.of(quantity.statistic, centres, means, keys)

    def at(self, means: Floats) -> Floats:
        """From other means[observable, place, replica] of the cells, to [place, replica]."""
        moves = (means - self._means[:, :, None]).reshape(len(means), -1)
        return self.expansion.at(np.repeat(np.arange(means.shape[1]), means.shape[2]), moves).reshape(means.shape[1:])

    def pulls(self, weights: Floats) -> Floats:
        """How far each row pulls the sum of the values with these weights."""
        observed = self.observed
        factors, constant = (one[..., 0, observed.runs.cells.of_row] for one in self._pulls_by_cell(weights[None]))
        return np.asarray((factors * observed.by_row[observed.uses]).sum(axis=0) + constant)

    def pulls_of_bins(self) -> Floats:
        """[place, bin]"""
        factors, constant = self._pulls_by_cell(np.eye(len(self.weights)))
        pulls = constant @ self.observed.runs.binned.rows_by_cell
        for own, sums in zip(factors, self.observed.in_bins, strict=True):
            pulls += own @ sums
        return np.asarray(pulls)

    def moves(self, changes: Floats) -> Floats:
        """How far each value moves, to first order, when each row counts more by its change."""
        observed, cells = self.observed, self.observed.runs.cells
        rows = cells.sums(changes[None])[0]
        indirect = observed.runs.histograms.through_free_energies(rows)
        sums = cells.sums(observed.by_row[observed.uses] * changes) + indirect * observed.by_cell[observed.uses]
        means = sums @ self.weights.T - self._means * (self.weights @ (rows + indirect * cells.histogram))
        return np.asarray((self.expansion.gradient * means).sum(axis=0))

    def _pulls_by_cell(self, weights: Floats) -> tuple[Floats, Floats]:
        """A row pulls each sum, with weights[sum, place], by factors[observable, sum, cell] times its observables,
        plus constant[sum, cell]."""
        observed, slopes = self.observed, self.expansion.gradient
        factors = (slopes[:, None] * weights) @ self.weights
        constant = -((slopes * self._means).sum(axis=0) * weights) @ self.weights
        cells = (factors * observed.by_cell[observed.uses, None]).sum(axis=0) + constant * observed.runs.cells.histogram
        return factors, constant + observed.runs.histograms.through_free_energies(cells)
