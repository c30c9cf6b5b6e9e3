"""The errors of estimates, each judged on its own series: a slow mode may be faint in every mean and large in a fit."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.sparse import csr_array

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.diagnostics.chains import diagnose_chains
from bootfit_stats.diagnostics.equilibration import diagnose_starts
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.common_modes import Parted
from bootfit_stats.estimates.covariance import errors_with_modes
from bootfit_stats.estimates.responses import Estimates
from bootfit_stats.estimates.shares import Shares
from bootfit_stats.kernels.series import moments
from bootfit_stats.ranges import runs
from bootfit_stats.sampling.autocorrelation import Autocorrelation, autocorrelation
from bootfit_stats.sampling.measurements import Measurements
from bootfit_stats.sampling.series import Series
from bootfit_stats.sampling.sources import Figure, bin_figures

_CANCELLED = 1e-11  # of its terms: what is left of a share is then rounding
_FAINT = 0.03  # of an even share of the variance; a fainter one is not searched for slow modes


@dataclass(frozen=True, eq=False)
class Errors:
    """Each is an array over the estimates."""

    error: Floats
    tau_int: Floats
    bin: Indices  # the widest; 0 if no raw data is behind the estimate
    bins: Floats  # that the error rests on, in effect: one more than Satterthwaite's degrees of freedom
    lost: Floats  # the share of the variance that the bins miss
    acceleration: Floats  # BCa's

    @staticmethod
    def gaussian(error: Floats) -> "Errors":
        zero = np.zeros(len(error))
        return Errors(error, zero + 0.5, zero.astype(np.intp), zero + np.inf, zero, zero)

    def __getitem__(self, which: Indices | slice) -> "Errors":
        return Errors(*(getattr(self, field.name)[which] for field in fields(self)))


class Judge:
    """`rounds` is how many sets of quantities the job judges: the more, the surer an alarm must be."""

    def __init__(self, estimates: Estimates, rounds: int) -> None:
        self.estimates = estimates
        self._rounds = rounds
        # For each mixed share that was judged, by estimate and ensemble: memory, tau_int, and whether it is joined.
        self._found: dict[tuple[int, int], tuple[float, float, bool]] = {}
        # The fields of `Errors` for each estimate, and the version of the bins that they hold for, or -1.
        self._errors, self._versions = np.empty((len(fields(Errors)), 0)), np.empty(0, dtype=np.intp)

    def measurements(self, measured: Measurements, findings: Findings) -> None:
        tests = self._rounds * len(measured)
        for quantity in range(len(measured.names)):
            series, named = measured.series(quantity), quantity * len(measured.groups) + np.arange(len(measured.groups))
            _diagnose(series, measured.judge(series, tests), tests, measured.subject, named, findings)
            del series  # which is as large as a column

    def derived(self, numbers: Indices, families: Indices, subject: Callable[[int], str], findings: Findings) -> None:
        """Widen the bins for these estimates. A family is one quantity in all the rows of a table."""
        response = self.estimates.response_in_parts(numbers)
        shares = Shares(self.estimates.sources, response.own if isinstance(response, Parted) else response)
        if not len(shares.mixed):
            return
        figures = self._figures(shares, numbers)
        weights = self.weights(shares, figures[Figure.ERROR], len(numbers))[0]
        counts = np.bincount(shares.estimate)[shares.estimate]
        chosen = shares.mixed[(weights > _FAINT / counts)[shares.mixed]]
        chosen = chosen[np.argsort(families[shares.estimate[chosen]], kind="stable")]
        tests = self._rounds * len(chosen)
        self._versions[numbers[numbers < len(self._versions)]] = -1
        for family in np.split(chosen, runs(families[shares.estimate[chosen]])[1:-1]):
            for bins, batch, ensembles, series in shares.series(family, binned=False):
                found = autocorrelation(series, tests, ensembles)
                bins.widen(ensembles, found.bin, found.lasting_memory, found.joined)
                keys = zip(numbers[shares.estimate[batch]].tolist(), shares.ensemble[batch].tolist(), strict=True)
                self._found.update(
                    zip(keys, zip(found.lasting_memory, found.tau_int, found.joined, strict=True), strict=True)
                )
                # Where some terms were measured on part of the run only, its stretches differ by design.
                even = np.flatnonzero(figures[Figure.COMPLETE, batch])
                if len(even):
                    own = series if len(even) == len(batch) else series.take(even)
                    _diagnose(own, found[even], tests, subject, shares.estimate[batch[even]], findings)

    def errors(self, numbers: Indices) -> Errors:
        """With the bins as they are now. They are remembered, so it pays to ask for many at once beforehand."""
        if (lacking := len(self.estimates) - len(self._versions)) > 0:
            room = max(lacking, len(self._versions))
            self._errors = np.hstack([self._errors, np.empty((len(self._errors), room))])
            self._versions = np.concatenate([self._versions, np.full(room, -1)])
        version = self.estimates.sources.version
        if len(stale := numbers[self._versions[numbers] != version]):
            found = self._computed(stale)
            self._errors[:, stale] = [getattr(found, field.name) for field in fields(found)]
            self._versions[stale] = version
        error, tau_int, widest, *others = self._errors[:, numbers]
        return Errors(error, tau_int, widest.astype(np.intp), *others)

    def _computed(self, numbers: Indices) -> Errors:
        """Faint common modes count in an error. The other figures are those of the estimate's own part."""
        response = self.estimates.response_in_parts(numbers)
        if not isinstance(response, Parted):
            return self._of_response(response, numbers)
        own = self._of_response(response.own, numbers)
        error = errors_with_modes(self.estimates.sources, response, own.error)
        return replace(own, error=error, acceleration=own.acceleration * np.nan_to_num(own.error / error) ** 3)

    def _of_response(self, response: csr_array, numbers: Indices) -> Errors:
        shares = Shares(self.estimates.sources, response)
        figures = self._figures(shares, numbers)
        weights, error = self.weights(shares, figures[Figure.ERROR], len(numbers))

        def total(values: Floats) -> Floats:
            return np.asarray(np.bincount(shares.estimate, values, len(numbers)), dtype=np.float64)

        # A share that is alone stands for its estimate even if its own error is zero or not finite.
        weights = np.where(np.bincount(shares.estimate)[shares.estimate] == 1, 1.0, weights)
        varies = total(weights) > 0
        widest = np.zeros(len(numbers), dtype=np.intp)
        np.maximum.at(widest, shares.estimate, figures[Figure.BIN].astype(np.intp))
        true = weights / (1 - figures[Figure.LOST])
        return Errors(
            error=error,
            tau_int=np.where(varies, total(true) / total(true / figures[Figure.TAU_INT]), 0.5),
            bin=widest,
            bins=1 + 1 / total(weights**2 / (figures[Figure.BINS] - 1)),
            lost=np.where(varies, 1 - 1 / total(true), 0.0),
            acceleration=np.nan_to_num(total(weights**1.5 * figures[Figure.SKEWNESS])) / 6,
        )

    def sizes(self, response: csr_array) -> Floats:
        """The errors of whatever has this response."""
        shares, count = Shares(self.estimates.sources, response), response.shape[0]
        return self.weights(shares, self._figures(shares, np.full(count, -1))[Figure.ERROR], count)[1]

    @staticmethod
    def weights(shares: Shares, sizes: Floats, count: int) -> tuple[Floats, Floats]:
        """Each share's part of its estimate's variance, and each estimate's error."""
        largest = np.zeros(count)
        np.maximum.at(largest, shares.estimate, sizes)
        squares = np.where(sizes == 0, 0.0, sizes / largest[shares.estimate]) ** 2
        totals = np.bincount(shares.estimate, squares, count)
        return np.where(squares == 0, 0.0, squares / totals[shares.estimate]), largest * np.sqrt(totals)

    def _figures(self, shares: Shares, numbers: Indices) -> Floats:
        """[Figure, share]"""
        terms = self.estimates.sources.figures(shares.source)
        terms[Figure.ERROR] *= np.abs(shares.weight)
        terms[Figure.SKEWNESS] *= np.sign(shares.weight)
        if not len(shares.mixed):
            return terms
        figures = terms[:, shares.edges[:-1]]
        figures[Figure.COMPLETE] = np.minimum.reduceat(terms[Figure.COMPLETE], shares.edges[:-1])
        figures[Figure.BINS] = np.maximum.reduceat(terms[Figure.BINS], shares.edges[:-1])
        bounds = np.add.reduceat(terms[Figure.ERROR], shares.edges[:-1])
        for bins, batch, ensembles, series in shares.series(shares.mixed, binned=True):
            error, figures[Figure.SKEWNESS, batch], _ = moments(series.values, series.chain_edges)
            figures[Figure.ERROR, batch] = np.where(error < _CANCELLED * bounds[batch], 0.0, error)
            keys = zip(numbers[shares.estimate[batch]].tolist(), shares.ensemble[batch].tolist(), strict=True)
            memory, figures[Figure.TAU_INT, batch], joined = np.array(
                [self._found.get(key, (0, 0.5, 0)) for key in keys]
            ).T
            figures[Figure.LOST : Figure.BIN + 1, batch] = bin_figures(bins, ensembles, memory, joined > 0)
        return figures


def _diagnose(
    series: Series,
    found: Autocorrelation,
    tests: int,
    subject: Callable[[int], str],
    named: Indices,
    findings: Findings,
) -> None:
    """Series i is that of subject(named[i])."""
    diagnose_starts(series.joined(found.joined), found.tau_int, tests, lambda i: subject(named[i]), findings)
    diagnose_chains(series, found.joined, tests, lambda i: subject(named[i]), findings)
