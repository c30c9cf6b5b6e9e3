"""Whether the runs of a reweighting reach the places where it is asked, and whether they fit its action."""

import math

import numpy as np

from bootfit_stats.arrays import Flags, Floats
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.reweighting.runs import Runs
from bootfit_stats.ranges import marked
from bootfit_stats.sampling.histograms import FEWEST_SHARED

_FEWEST_ROWS = 25
_MARGIN = 8.0
_ALARM = 5.0  # errors
_NOTABLE = 0.01  # of the weight


class Overlap:
    """`tau_int` is that of each run's action."""

    def __init__(self, runs: Runs, tau_int: Floats, variable: str) -> None:
        self._runs = runs
        self._variable = variable
        rows, times = runs.histograms.rows, 2 * np.fmax(0.5, tau_int)
        # With fewer than this of N Gaussian rows, half of the variance of a mean lies in the tail that none reached.
        self._needed = min(max(_FEWEST_ROWS, _MARGIN * math.sqrt(np.median(rows * times))), rows.min() / 4)
        needed = np.minimum(np.maximum(FEWEST_SHARED, times[1:] + times[:-1]), rows.min() / 10)
        self._gaps = np.flatnonzero(runs.histograms.shared < needed)

    def reaches(self, places: Floats) -> Flags:
        return self._effective_rows(self._runs.weights(places)) >= self._needed

    def diagnose(self, places: Floats, need: str, findings: Findings) -> None:
        """`need` says what needs which curve."""
        runs, weights = self._runs, self._runs.weights(places)
        counts = self._effective_rows(weights)
        before = np.cumsum((weights * runs.cells.histogram) @ runs.histograms.shares.T, axis=1)[:, self._gaps]
        straddles = np.argwhere(np.minimum(before, 1 - before) > _NOTABLE)
        if counts.min() < self._needed:
            place, cause = np.argmin(counts), f"where only about {max(1, counts.min()):.0f} rows carry the weight"
        elif len(straddles):
            place, gap = straddles[0, 0], self._gaps[straddles[0, 1]]
            cause = (
                f"which rests on the runs at {runs.places[gap]:g} and {runs.places[gap + 1]:g}, and they hardly overlap"
            )
        else:
            return
        findings.add(
            "poor_overlap",
            f"{need} at {self._variable} = {places[place]:.5g}, {cause}",
            "The runs do not reach there: the value is biased, and its error is too small. Add a run nearby.",
        )

    def _effective_rows(self, weights: Floats) -> Floats:
        """Kish's count of the rows that carry the weight at each place."""
        return np.nan_to_num(1 / (weights**2 @ self._runs.cells.histogram))


def diagnose_action(runs: Runs, tau_int: Floats, findings: Findings) -> None:
    """Reweighted to the place of one run, all runs must give the mean that it has alone, if the action is theirs."""
    groups, histograms = runs.sampled.groups, runs.histograms
    noise = 2 * np.fmax(0.5, tau_int) / histograms.rows  # of a run's mean, in units of its variance
    for run in marked(histograms.rows >= _FEWEST_ROWS) if len(groups) > 1 else ():
        gap, weights = runs.action_gap(run), histograms.shares[run] * histograms.histogram / histograms.rows[run]
        own = gap[runs.cells.of_row[groups.edges[run] : groups.edges[run + 1]]]
        shift = weights @ (gap - own.mean())
        variance = max(own.var(), weights @ (gap - own.mean() - shift) ** 2) * noise[max(0, run - 1) : run + 2].max()
        if abs(shift) > _ALARM * math.sqrt(variance) > 1e-9 * abs(own.mean()):
            findings.add(
                "chains_disagree",
                f"the run at {groups.place(run)} differs from what all runs predict for it, "
                f"by {abs(shift) / math.sqrt(variance):.0f} errors",
                "The reweighted curves are then wrong. Check the sign and the units of `action`: it needs the total "
                "energy, and not that per site. If it is right, a run is not equilibrated.",
            )
