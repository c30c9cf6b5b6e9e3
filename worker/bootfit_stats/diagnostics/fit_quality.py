"""What is doubtful about a central fit."""

import math

import numpy as np

from bootfit.schema.notation import plain
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.diagnostics.trend import trend_significance
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.start_values.best_fit import POOR_Q

_SUSPICIOUS_Q = 1 - 1e-4


def diagnose_fit(fitted: Fitted, q: float | None, findings: Findings, *, ignores_correlations: bool) -> None:
    """Correlated residuals look like a trend, so none is looked for if the weights ignore correlations."""
    diagnose_parameters(fitted, findings)
    if not fitted.has_error_bars:
        findings.add(
            "errors_from_scatter",
            f"the points have no error bars, so all were given their scatter, {fitted.problem.weights.sigma[0]:.3g}",
            "The errors hold only if the model is right and the points are equally noisy, and there is no Q. "
            + _remedy_for_scatter(fitted),
        )
    elif not fitted.ndof:
        advice = "Nothing tests the model, and there is no Q. Add points, or fix a parameter."
        findings.add("exact_fit", "there are as many parameters as points", advice)
    if fitted.has_error_bars and fitted.rounding > 1:
        advice = "The fit has too few digits to work with. Subtract the large offset from x or y."
        findings.add("rounding", f"chi2 is uncertain by up to {fitted.rounding:.1g} from rounding alone", advice)
    summary = f"chi2 = {fitted.chi2:.4g} for {fitted.ndof} degrees of freedom"
    if q is not None and q < POOR_Q:
        advice = "The model or the error bars are wrong, and so the errors may be. Add a term, or narrow the range."
        findings.add("poor_fit", f"{summary} has Q = {q:.2g}", advice)
    elif q is not None and q > _SUSPICIOUS_Q:
        advice = "The error bars are too large, or the points are correlated. If so, fit raw data with `sample`."
        findings.add("small_chi2", f"{summary} is too small to be chance", advice)
    for variable, sigmas in ({} if ignores_correlations else trend_significance(fitted)).items():
        findings.add(
            "residual_trend",
            f"a further smooth term in {variable} would differ from zero by {sigmas:.1f} sigma",
            "The model misses something, whatever Q says, and the parameters may be biased. "
            "Add a term, or narrow the range.",
        )


def _remedy_for_scatter(fitted: Fitted) -> str:
    distinct = math.prod(len(np.unique(values)) for values in fitted.points.x.values())
    if len(fitted.points) >= 10 * distinct:
        return 'Each x has many rows; if they are raw measurements, average them, as in y = "mean(T)".'
    return "Give `sigma` if you have it."


def diagnose_parameters(fitted: Fitted, findings: Findings) -> None:
    model = fitted.model
    for doubt in fitted.best_fit.diagnostics:
        findings.say(doubt.code, doubt.message)
    if not fitted.best_fit.converged:
        advice = "A parameter may be running off to infinity. Give start values or bounds, or simplify the model."
        findings.add("not_converged", "the fit stopped short of a minimum", advice)
    for name, error in zip(model.names, fitted.curvature.errors, strict=True):
        if not math.isfinite(error):
            findings.add(
                "undetermined",
                f"the data does not fix {name}",
                "Such a value is arbitrary and has no error. Remove or fix a parameter that another can stand in "
                "for; if x has a large offset, subtract it.",
            )
    for index in np.flatnonzero((fitted.values <= model.lower) | (fitted.values >= model.upper)):
        findings.add(
            "at_bound",
            f"{model.names[index]} is at its bound, {plain(fitted.values[index])}",
            "The symmetric errors ignore the bound. Quote profile limits, or widen it.",
        )
