"""Multiple histograms: one estimate of the density of states from runs at several places x.

A row n has the weight exp(-S_n(x)) / sum_k N_k exp(f_k - S_n(x_k)) at any x, with the free energies f_k such that each
run's own weights sum to one (Ferrenberg and Swendsen, 1989; Shirts and Chodera, 2008). Rows with the same action
are one state. All is computed from ratios of weights, so the size of the action does not matter.
"""

import numpy as np
from scipy.special import logsumexp

from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.least_squares import product
from bootfit_stats.stopping import stop_if_unwanted

_ITERATIONS = 500
_REPLICA_ITERATIONS = 60
_SETTLED = 1e-7  # in a free energy


class Histograms:
    """From actions[run, state] and counts[run, state]. `shares` is the chance that a state's row came from each run."""

    def __init__(self, actions: Floats, counts: Floats) -> None:
        self.rows, self.histogram = counts.sum(axis=1), counts.sum(axis=0)
        exponents = np.log(self.rows)[:, None] - actions
        free = _free_energies(exponents, _integrated(actions, counts), self.rows, self.histogram)
        self.log_mixture: Floats = logsumexp(exponents + free[:, None], axis=0)
        self.shares: Floats = np.exp(exponents + free[:, None] - self.log_mixture)
        self.inverse = _inverse_hessian(self.shares, self.histogram)
        self._by_state = np.ascontiguousarray(self.shares.T)

    def weights(self, actions: Floats) -> Floats:
        """Of one row of each state, from actions[place, state]. Over all rows they sum to one."""
        exponents = -actions - self.log_mixture
        weights = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        return np.asarray(weights / (weights @ self.histogram)[:, None])

    def through_free_energies(self, pulls: Floats) -> Floats:
        """What one more row of each state adds, by moving the free energies, to averages that all the rows of each
        state pull by pulls[place, state]. This is the implicit function theorem."""
        return np.asarray(pulls @ self._by_state @ self.inverse @ self.shares)

    def replica_factors(self, histograms: Floats, rows: Floats) -> Floats:
        """The factors on each state's weight, for histograms[state, replica] and rows[run, replica].

        Each replica starts at the central solution and takes Newton steps with the central Hessian until it has
        settled, whatever the others do. One that does not is NaN.
        """
        factors, scales = np.full(histograms.shape, np.nan), rows / self.rows[:, None]
        active = np.arange(histograms.shape[1])
        for _ in range(_REPLICA_ITERATIONS):
            stop_if_unwanted()
            own = 1 / product(self._by_state, scales)
            totals = scales * product(self.shares, histograms * own)
            step = product(self.inverse, rows * np.log(rows / totals))
            is_settled = np.abs(step).max(axis=0) < _SETTLED
            factors[:, active[is_settled]] = own[:, is_settled]
            if not (goes_on := ~is_settled & np.isfinite(step).all(axis=0)).any():
                break
            scales = scales * _exponential(np.clip(step, -1, 1))
            if not goes_on.all():
                active = active[goes_on]
                histograms, rows, scales = (np.ascontiguousarray(one[:, goes_on]) for one in (histograms, rows, scales))
        return factors


def _exponential(small: Floats) -> Floats:
    """Near enough for a step, and with the same bits in any place of an array, which numpy's does not promise."""
    return (2 + small) / (2 - small)


def _integrated(actions: Floats, counts: Floats) -> Floats:
    """A start for the free energies: the trapezoid rule from run to run."""
    gaps = np.diff(actions, axis=0)
    shares = counts / counts.sum(axis=1, keepdims=True)
    return np.append(0.0, np.cumsum((gaps * (shares[:-1] + shares[1:])).sum(axis=1) / 2))


def _inverse_hessian(shares: Floats, histogram: Floats) -> Floats:
    """A constant can be added to the free energies of all runs, and of any that overlap with no others."""
    overlaps = (shares * histogram) @ shares.T
    np.fill_diagonal(overlaps, 0.0)
    curvatures, axes = np.linalg.eigh(np.diag(overlaps.sum(axis=1)) - overlaps)
    kept = curvatures > 1e-11 * histogram.sum()
    return np.ascontiguousarray(axes[:, kept] / curvatures[kept] @ axes[:, kept].T)


def _free_energies(exponents: Floats, free: Floats, rows: Floats, histogram: Floats) -> Floats:
    """Newton's method on their convex likelihood, with a self-consistent step wherever that does better."""
    exponents = exponents + free[:, None]
    exponents -= exponents.max(axis=0)

    def shares_at(change: Floats) -> tuple[Floats, float]:
        logs = logsumexp(exponents + change[:, None], axis=0)
        return np.exp(exponents + change[:, None] - logs), float(histogram @ logs - rows @ change)

    change = np.zeros(len(rows))
    shares, cost = shares_at(change)
    for _ in range(_ITERATIONS):
        stop_if_unwanted()
        totals = shares @ histogram
        if np.abs(totals / rows - 1).max() < 1e-11:
            break
        newton = _inverse_hessian(shares, histogram) @ (rows - totals)
        for step in (newton, newton / 4, np.log(rows / np.maximum(totals, 1e-300))):
            trial, trial_cost = shares_at(change + step)
            if trial_cost <= cost + 1e-13 * histogram.sum():
                break
        change, shares, cost = change + step, trial, trial_cost
    return free + change
