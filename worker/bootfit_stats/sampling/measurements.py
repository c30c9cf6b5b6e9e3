"""Functions of means, for each group of raw data: the sources from which all else gets its sampling noise."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from bootfit.schema.formula import Formula
from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.diagnostics.findings import subject_of
from bootfit_stats.ranges import owners, runs
from bootfit_stats.sampling.autocorrelation import Autocorrelation, autocorrelation
from bootfit_stats.sampling.ensembles import SampledGroups
from bootfit_stats.sampling.jackknife import Jackknife
from bootfit_stats.sampling.propagation import Propagation
from bootfit_stats.sampling.series import Series
from bootfit_stats.sampling.statistic import Expansion, Observables, Statistic
from bootfit_stats.sampling.sums import Sums, slabs


class Measurements:
    """Measurement q * len(groups) + g is quantity q in group g. What rests on the bins follows them as they widen."""

    def __init__(
        self, sampled: SampledGroups, names: Sequence[str], expansions: Sequence[Expansion], by_row: Sums
    ) -> None:
        self.sampled = sampled
        self.groups = sampled.groups
        self.bins = sampled.bins
        self.names = names
        self.expansions = expansions
        self.rows: Indices = np.diff(self.groups.edges)
        self.sums = by_row if sampled.samples is None else by_row.merged(sampled.samples)
        self.values: Floats = np.concatenate([expansion.value for expansion in expansions])
        self.centres: Floats = np.zeros((len(by_row.values), len(self.groups)))  # of the observables
        self.autocorrelations: list[Autocorrelation] = []
        self._version = self.bins.version

    @staticmethod
    def of(sampled: SampledGroups, formulas: Mapping[str, Formula], known: Mapping[str, Floats]) -> "Measurements":
        """`known` has, for each row, the names that stand outside the averages and are no columns."""
        observables = Observables()
        statistics = [Statistic(formula, observables) for formula in formulas.values()]
        centres, shifts, sums = observables.measure(sampled.groups)
        expansions = [Expansion.of(one, centres, shifts, one.key_values(sampled.groups, known)) for one in statistics]
        measured = Measurements(sampled, list(formulas), expansions, sums)
        measured.centres = centres
        return measured

    @staticmethod
    def summing(sampled: SampledGroups, terms: Floats) -> "Measurements":
        """For each row of terms[quantity, row], its sum over each group's rows. Takes `terms` over."""
        edges, rows = sampled.groups.edges, np.diff(sampled.groups.edges)
        sums = Sums(terms, np.broadcast_to(1.0, edges[-1]), edges, None)
        totals = sums.totals(terms)
        means = totals / rows
        for slab in slabs(edges):
            terms[:, slab.entries] -= slab.spread(means)
        expansions = [Expansion.linear(number, total, rows.astype(np.float64)) for number, total in enumerate(totals)]
        return Measurements(sampled, [""] * len(terms), expansions, sums)

    def __len__(self) -> int:
        return len(self.values)

    def subject(self, index: int) -> str:
        quantity, group = divmod(index, len(self.groups))
        return subject_of(self.names[quantity], self.groups.place(group))

    def series(self, quantity: int) -> Series:
        """Each group's own samples, without the gaps where it was not measured."""
        return Series(self.expansions[quantity].influence(self.sums, self.rows), *self._chains)

    def judge(self, series: Series, tests: int) -> Autocorrelation:
        """The next quantity's autocorrelation, for which the bins are widened."""
        found = autocorrelation(series, tests, self.sampled.ensemble)
        self.autocorrelations.append(found)
        if len(self.autocorrelations) == 1 and not self.is_complete.all():
            units, partial = self.sums.units, ~self.is_complete
            self.bins.keep_divided(units[self.sums.edges[:-1][partial]], units[self.sums.edges[1:][partial] - 1] + 1)
        sizes = np.where(found.bin > 1, np.rint(found.bin * self.spacing), 1).astype(np.intp)
        self.bins.widen(self.sampled.ensemble, sizes, found.lasting_memory * self.spacing, found.joined)
        return found

    @cached_property
    def _chains(self) -> tuple[Indices, Indices]:
        if self.sums.numbers is None:
            return self.bins.chain_edges, self.bins.first_chain
        edges = runs(np.searchsorted(self.bins.chain_edges, self.sums.numbers, side="right"), owners(self.sums.edges))
        return edges, np.searchsorted(edges, self.sums.edges)

    @cached_property
    def is_complete(self) -> Flags:
        """Whether each group was measured on all the samples of its ensemble."""
        return np.asarray(np.diff(self.sums.edges) == np.diff(self.bins.sample_edges)[self.sampled.ensemble])

    @cached_property
    def spacing(self) -> Floats:
        """The usual step, in the ensemble's samples, from one of a group's own to the next."""
        spacing = np.ones(len(self.groups))
        for group in np.flatnonzero(~self.is_complete & (np.diff(self.sums.edges) > 1)):
            spacing[group] = np.median(np.diff(self.sums.units[self.sums.edges[group] : self.sums.edges[group + 1]]))
        return spacing

    def _current(self) -> "_Binned":
        if self._version != self.bins.version:
            self._version = self.bins.version
            vars(self).pop("_binned", None)
        return self._binned

    @cached_property
    def _binned(self) -> "_Binned":
        return _Binned(
            self.sums.binned(self.bins.edges), self.expansions, self.rows, self.bins.widening[self.sampled.ensemble]
        )

    @property
    def binned(self) -> Sums:
        return self._current().sums

    @property
    def jackknives(self) -> list[Jackknife]:
        return self._current().jackknives

    def propagation(self, quantity: int) -> Propagation:
        return Propagation(self.expansions[quantity], self.binned, self.rows, self._current().widening)

    def bending(self) -> Floats:
        """For the first quantity, 2 t'Ht / sigma, with t the step of the means: how its sigma changes with its value
        because the function is curved."""
        if self.expansions[0].is_linear:
            return np.zeros(len(self.groups))
        found = self.propagation(0)
        return np.asarray(
            2 * np.einsum("ig,ijg,jg->g", found.step, self.expansions[0].hessian, found.step) / found.error
        )

    def pulls(self, *, binned: bool) -> Floats:
        """How far each entry pulls each quantity: [quantity, entry]. In bins, these are the jackknife's."""
        return self._current().deviations if binned else self._influences

    @cached_property
    def _influences(self) -> Floats:
        return np.array([expansion.influence(self.sums, self.rows) for expansion in self.expansions])


class _Binned:
    def __init__(self, sums: Sums, expansions: Sequence[Expansion], rows: Indices, widening: Floats) -> None:
        self.sums = sums
        self.widening = widening
        self._expansions = expansions
        self._rows = rows

    @cached_property
    def jackknives(self) -> list[Jackknife]:
        return [Jackknife(expansion, self.sums, self._rows, self.widening) for expansion in self._expansions]

    @cached_property
    def deviations(self) -> Floats:
        values = np.empty((len(self.jackknives), self.sums.edges[-1]))
        for row, jackknife in zip(values, self.jackknives, strict=True):
            for slab in slabs(self.sums.edges):
                row[slab.entries] = jackknife.deviations(slab)
        return values
