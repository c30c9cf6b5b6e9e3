"""Quick looks at whether symmetric errors will do, for a fit that asked for no limits."""

from bootfit.schema.asymmetry import LOPSIDED
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.intervals.probes import lopsided_rises


def probe_parabola(fitted: Fitted, findings: Findings) -> None:
    """Does chi-squared rise alike at one error on each side of each parameter?"""
    for index, (below, above) in lopsided_rises(fitted, LOPSIDED**2).items():
        findings.add(
            "asymmetric",
            f"at one error below and above {fitted.model.names[index]}, chi2 rises by {below:.2g} and {above:.2g}",
            "Both should be 1, so the symmetric `error` misleads. Add [profile] or refits, and quote the limits.",
        )
