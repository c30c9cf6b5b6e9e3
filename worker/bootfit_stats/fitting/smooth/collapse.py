"""What a result says of each smooth(): the function that it became, the points carried onto it, and any doubts."""

from collections.abc import Sequence

import numpy as np

from bootfit.schema.results import Curve, Smoothing
from bootfit_stats.arrays import Flags, Floats
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.fitting.sandwich import Spread
from bootfit_stats.fitting.smooth.fit import SmoothFit
from bootfit_stats.fitting.smooth.overlap import LEAST_OVERLAP

_STEPS = 240
_MARGIN = 0.01  # of the range of z


def smoothings(fit: SmoothFit, spread: Spread, parts: Sequence[str | None]) -> list[Smoothing]:
    """A point is carried to the value that the function would need for the model to meet it, to first order."""
    fitted, count, found = fit.fitted, len(fit.fitted.points), []
    excess = fitted.points.y - fitted.model.values_at(fitted.problem.inputs, fitted.values)
    for function, series, (factor, u) in zip(fit.functions.all, fit.series, fit.seen, strict=True):
        places, z = function.places(fitted.model, series.size), series.z(u)
        known = z[np.isfinite(z)] if np.isfinite(z).any() else np.zeros(1)
        grid = np.linspace(known.min(), known.max(), _STEPS)
        gradients = np.zeros((_STEPS, len(fitted.values)))
        gradients[:, places] = np.polynomial.chebyshev.chebvander(grid, series.size - 1)
        curve = Curve(
            along="u",
            at={},
            x=series.u(grid).tolist(),
            value=(gradients @ fitted.values).tolist(),
            error=spread.errors_of(gradients).tolist(),
            part=parts[function.part],
        )
        found.append(
            Smoothing(
                argument=function.argument,
                coefficients=series.size,
                u=u.tolist(),
                y=(np.polynomial.chebyshev.chebval(z, fitted.values[places]) + excess / factor).tolist(),
                sigma=(fitted.problem.weights.sigma[:count] / np.abs(factor)).tolist(),
                curve=curve,
            )
        )
    return found


def is_beyond(fit: SmoothFit, gradients: Floats) -> Flags:
    """Which places need a function outside the range of the points, from the model's gradients[place, parameter]."""
    beyond = np.zeros(len(gradients), dtype=np.bool_)
    for function, series, (_, u) in zip(fit.functions.all, fit.series, fit.seen, strict=True):
        z, known = series.z(function.seen_in(fit.fitted.model, series, gradients.T)[1]), series.z(u)
        beyond |= (z < np.fmin.reduce(known) - 2 * _MARGIN) | (z > np.fmax.reduce(known) + 2 * _MARGIN)
    return beyond


def diagnose_collapse(fit: SmoothFit, findings: Findings) -> None:
    errors = dict(zip(fit.fitted.model.names, fit.fitted.curvature.errors, strict=True))
    for name in fit.absorbed():
        if np.isfinite(errors[name]):
            findings.add(
                "undetermined",
                f"smooth() can stand in for {name}",
                "An unknown function absorbs any shift or factor, so the value and error mean nothing by themselves. "
                "Remove or fix such a parameter; with `per`, quote only differences or ratios of its values.",
            )
    if fit.overlap < LEAST_OVERLAP:
        findings.add(
            "poor_overlap",
            f"only {fit.overlap:.0%} of the points lie within the range of another curve, in the argument of smooth()",
            "Curves that hardly overlap lie on some smooth function whatever the parameters are, so the values and "
            "errors mean little. Measure over ranges that overlap more, or write the function out.",
        )
