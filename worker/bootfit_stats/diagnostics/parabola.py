"""Quick looks at whether symmetric errors will do, for a fit that asked for no limits."""

import numpy as np

from bootfit_stats.diagnostics.asymmetry import LOPSIDED, is_curved
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.fitting.derived import Derived
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.solvers.levenberg_marquardt import minimise

_MOST_PROBED = 20


def probe_parabola(fitted: Fitted, findings: Findings) -> None:
    """Does chi-squared rise alike at one error on each side of each parameter?"""
    model = fitted.model
    if not len(model.nonlinear) or len(model.names) > _MOST_PROBED:
        return
    for index, (value, error) in enumerate(zip(fitted.values, fitted.curvature.errors, strict=True)):
        clear_of_bounds = model.lower[index] < value - error and value + error < model.upper[index]
        if not (clear_of_bounds and error > 1e-9 * abs(value)):
            continue
        rises = [
            minimise(fitted.problem, fitted.values, {index: value + shift}, enough=1e-3).chi2 - fitted.chi2
            for shift in (-error, error)
        ]
        if not 1 / LOPSIDED**2 < min(rises) <= max(rises) < LOPSIDED**2 * min(*rises, 1.0):
            findings.add(
                "asymmetric",
                f"at one error below and above {model.names[index]}, chi2 rises by {rises[0]:.2g} and {rises[1]:.2g}",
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
