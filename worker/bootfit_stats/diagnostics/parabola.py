"""Quick looks at whether symmetric errors will do, for a fit that asked for no limits."""

import numpy as np

from bootfit_stats.diagnostics.asymmetry import LOPSIDED, is_curved
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.fitting.derived import Derived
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


def probe_derived(fitted: Fitted, derived: Derived, findings: Findings) -> None:
    """Does each derived quantity move alike as the parameters move it by one error each way?"""
    for index, (name, gradient) in enumerate(zip(derived.names, derived.gradients(fitted.values), strict=True)):
        step = fitted.curvature.step_for(gradient)
        below, centre, above = derived.values(fitted.values[:, None] + np.outer(step, [-1, 0, 1]))[index]
        if gradient @ step > 1e-9 * abs(centre) and is_curved(below, centre, above):
            advice = "Its propagated `error` misleads. Add refits, and quote their limits."
            findings.add("asymmetric", f"{name} is far from linear within the errors of the parameters", advice)
