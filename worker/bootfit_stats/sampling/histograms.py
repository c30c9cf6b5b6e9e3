"""Multiple histograms: one estimate of the density of states from runs at several places x.

A row n has the weight exp(-S_n(x)) / sum_k N_k exp(f_k - S_n(x_k)) at any x, with the free energies f_k such that each
run's own weights sum to one (Ferrenberg and Swendsen, 1989; Shirts and Chodera, 2008). The denominator is the
"mixture". All is computed from ratios of weights, so the size of the action does not matter.
"""

from collections.abc import Callable

import numpy as np

from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.products import product
from bootfit_stats.stopping import stop_if_unwanted

_ITERATIONS, _REFINEMENTS, _REPLICA_ITERATIONS = 500, 10, 200
_SETTLED, _REPLICA_SETTLED = 1e-8, 1e-6  # in a free energy
_VALUES_AT_ONCE = 1 << 16
_NEGLIGIBLE = 1e-18  # as a share; products skip zeros
FEWEST_SHARED = 5.0  # rows, on which the free energy between two sets of runs may rest


class Histograms:
    """From actions[run, state] and counts[run, state]. `shares` is the chance that a state's row came from each run.

    `shared[k]` is the number of rows, in effect, that the runs up to k have in common with those after k.
    """

    def __init__(self, actions: Floats, counts: Floats) -> None:
        self.rows, self.histogram = counts.sum(axis=1), counts.sum(axis=0)
        exponents = np.log(self.rows)[:, None] - actions
        self._free = _free_energies(exponents, _integrated(actions, counts), self.rows, self.histogram)
        self.shares, self.log_mixture = _normalised(exponents + self._free[:, None])
        self.shares[self.shares < _NEGLIGIBLE] = 0.0
        self._by_state = np.ascontiguousarray(self.shares.T)
        overlaps = (self.shares * self.histogram) @ self._by_state
        self._inverse = _inverse_hessian(overlaps)
        self.shared: Floats = np.triu(overlaps.cumsum(axis=0), 1).sum(axis=1)[:-1]
        # Across a gap a replica has nothing to go by, so it keeps the central free energy there.
        side = np.append(0, np.cumsum(self.shared < min(FEWEST_SHARED, self.rows.min() / 10)))
        self._within_sides = _inverse_hessian(overlaps * (side == side[:, None])) if side[-1] else self._inverse

    def refined(self, actions: Callable[[slice], Floats], histogram: Floats) -> Floats:
        """The logarithm of the mixture for finer states of the same rows, whose actions come a stretch at a time."""
        offsets, logs = np.log(self.rows) + self._free, np.empty(len(histogram))
        at_once = max(64, _VALUES_AT_ONCE // len(self.rows))
        for _ in range(_REFINEMENTS):
            totals = np.zeros(len(self.rows))
            for first in range(0, len(histogram), at_once):
                own = slice(first, first + at_once)
                shares, logs[own] = _normalised(offsets[:, None] - actions(own))
                totals += shares @ histogram[own]
            step = self._inverse @ (self.rows - totals)
            if np.abs(step).max() < _SETTLED:
                break
            offsets += np.clip(step, -1, 1)
        return logs

    def through_free_energies(self, pulls: Floats) -> Floats:
        """What one more row of each state adds, by moving the free energies, to averages that all the rows of each
        state pull by pulls[..., state]. This is the implicit function theorem."""
        return np.asarray(pulls @ self._by_state @ self._inverse @ self.shares)

    def replica_factors(self, histograms: Floats, rows: Floats) -> Floats:
        """The factors on each state's weight, for histograms[state, replica] and rows[run, replica].

        Each replica starts at the central solution and takes Newton steps with the central Hessian until it has
        settled, whatever the others do. One that does not is NaN. Rational functions stand in for exp and log,
        whose last bits numpy lets depend on the place in an array.
        """
        factors, scales = np.full(histograms.shape, np.nan), rows / self.rows[:, None]
        active = np.arange(histograms.shape[1])
        damping, last = np.ones(len(active)), np.full(len(active), np.inf)
        for _ in range(_REPLICA_ITERATIONS):
            stop_if_unwanted()
            own = 1 / product(self._by_state, scales)
            totals = scales * product(self.shares, histograms * own)
            step = product(self._within_sides, 2 * rows * (rows - totals) / (rows + totals))
            size = np.abs(step).max(axis=0)
            if (is_settled := size < _REPLICA_SETTLED).any():
                factors[:, active[is_settled]] = own[:, is_settled]
            if not (goes_on := ~is_settled & np.isfinite(size)).any():
                break
            damping, last = np.where(size > 0.95 * last, np.maximum(damping / 2, 0.1), damping), size
            step *= damping / np.maximum(size, 1.0)
            scales = scales * (2 + step) / (2 - step)
            if not goes_on.all():
                active, damping, last, histograms, rows, scales = (
                    np.ascontiguousarray(one[..., goes_on]) for one in (active, damping, last, histograms, rows, scales)
                )
        return factors


def weights(actions: Floats, log_mixture: Floats, histogram: Floats) -> Floats:
    """Of one row of each state, from actions[place, state], which it takes over. Over all rows they sum to one."""
    actions += log_mixture
    found = np.exp(np.subtract(actions.min(axis=1, keepdims=True), actions, out=actions), out=actions)
    found /= (found @ histogram)[:, None]
    return np.asarray(found)


def _normalised(exponents: Floats) -> tuple[Floats, Floats]:
    """exp(exponents) with each column summing to one, and the logarithms of the sums. Takes `exponents` over."""
    largest = exponents.max(axis=0)
    exponents -= largest
    sums = np.exp(exponents, out=exponents).sum(axis=0)
    exponents /= sums
    return exponents, largest + np.log(sums)


def _integrated(actions: Floats, counts: Floats) -> Floats:
    """A start for the free energies: the trapezoid rule from run to run."""
    gaps = np.diff(actions, axis=0)
    shares = counts / counts.sum(axis=1, keepdims=True)
    return np.append(0.0, np.cumsum((gaps * (shares[:-1] + shares[1:])).sum(axis=1) / 2))


def _inverse_hessian(overlaps: Floats) -> Floats:
    """A constant can be added to the free energies of all runs, and of any that overlap with no others."""
    between = overlaps - np.diag(np.diag(overlaps))
    curvatures, axes = np.linalg.eigh(np.diag(between.sum(axis=1)) - between)
    kept = curvatures > 1e-11 * overlaps.sum()
    return np.ascontiguousarray(axes[:, kept] / curvatures[kept] @ axes[:, kept].T)


def _free_energies(exponents: Floats, free: Floats, rows: Floats, histogram: Floats) -> Floats:
    """Newton's method on their convex likelihood, with a self-consistent step wherever that does better."""
    exponents = exponents + free[:, None]
    exponents -= exponents.max(axis=0)

    def shares_at(change: Floats) -> tuple[Floats, float]:
        shares, logs = _normalised(exponents + change[:, None])
        return shares, float(histogram @ logs - rows @ change)

    change = np.zeros(len(rows))
    shares, cost = shares_at(change)
    for _ in range(_ITERATIONS):
        stop_if_unwanted()
        totals = shares @ histogram
        if np.abs(totals / rows - 1).max() < 1e-10:
            break
        newton = _inverse_hessian((shares * histogram) @ shares.T) @ (rows - totals)
        for step in (newton, newton / 4, np.log(rows / np.maximum(totals, 1e-300))):
            trial, trial_cost = shares_at(change + step)
            if trial_cost <= cost + 1e-13 * histogram.sum():
                break
        change, shares, cost = change + step, trial, trial_cost
    return free + change
