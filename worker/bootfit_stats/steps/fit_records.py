"""What fits and selections both report of a regression: its points, and the doubts about its weights."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bootfit.schema.formula import doubtful_constants
from bootfit.schema.results import Observation, Point
from bootfit_stats.arrays import Floats
from bootfit_stats.diagnostics.binning import diagnose_bins
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.diagnostics.weights import diagnose_given_weights, diagnose_measured_weights
from bootfit_stats.fitting.smooth.collapse import smoothings
from bootfit_stats.steps.context import Context
from bootfit_stats.steps.observations import Observations
from bootfit_stats.steps.regression import Regression


def points_of(regression: Regression) -> list[Point]:
    fitted, window = regression.fitted, regression.window
    observations, count = window.observations, len(window.used)
    y, model = fitted.points.y, fitted.curvature.prediction[:count]
    own = window.points.sigma if regression.spec.weights == "smooth" else None
    sigma = fitted.problem.weights.sigma[:count]
    columns = {
        "y": y,
        "sigma": sigma if own is None else np.where(own > 0, own, sigma),
        "model": model,
        "pull": (y - model) / sigma,
    }
    true_x, points = fitted.true_x, []
    for index, figures in enumerate(zip(*(values.tolist() for values in columns.values()), strict=True)):
        part, place = observations.part_of(window.used[index])
        fields: dict[str, object] = {"x": observations.key(window.used[index], part, place), "part": part.series.name}
        if (measured := part.measured) is not None:
            size = measured.bins.sizes[measured.sampled.ensemble[place]]
            fields |= {"n": measured.rows[place], "dropped": measured.sampled.dropped[place], "bin": size}
        if uncertain := [name for name in true_x if name in part.x]:
            fields["sigma_x"] = {name: fitted.points.sigma_x[name][index] for name in uncertain}
            fields["true_x"] = {name: true_x[name][index] for name in uncertain}
        points.append(Point.model_validate(fields | dict(zip(columns, figures, strict=True))))
    return points


def smooth_fields(regression: Regression) -> dict[str, Any]:
    if regression.smooth is None:
        return {}
    parts = [part.series.name for part in regression.window.observations.parts]
    first, *others = smoothings(regression.smooth, regression.spread, parts)
    return {"smooth": first, "further_smooth": others or None}


def observed(observations: Observations, points: Sequence[int], sigma: Floats | None) -> list[Observation]:
    found = []
    for index, point in enumerate(points):
        part, place = observations.part_of(point)
        error = None if sigma is None else sigma[index]
        found.append(
            Observation(
                x=observations.key(point, part, place), y=observations.y[point], sigma=error, part=part.series.name
            )
        )
    return found


def diagnose_points(observations: Observations, context: Context, findings: Findings) -> None:
    """The bins of raw points, as they are when they give the weights."""
    for part in observations.parts:
        if part.measured is not None and part.numbers is not None:
            errors = context.judge.errors(part.numbers)
            diagnose_bins(errors, part.measured.subject, findings, automatic=part.measured.bins.is_automatic)


def diagnose_weights(regression: Regression, findings: Findings) -> None:
    fitted, window, spec = regression.fitted, regression.window, regression.spec
    undeclared = [stem for stem in fitted.model.stems if stem not in spec.parameters]
    for warning in doubtful_constants(regression.formula, undeclared):
        findings.say("doubtful_name", warning)
    is_large = len(fitted.values) * len(fitted.problem.y) > 10**7
    if spec.weights == "smooth" or not fitted.has_error_bars or not fitted.ndof or fitted.problem.floor or is_large:
        return
    if window.errors is None or window.covariance is None:
        if fitted.points.covariance is None:
            diagnose_given_weights(fitted, regression.spread.errors, findings)
        return
    count, observations = len(window.used), window.observations
    bending = np.concatenate(
        [np.zeros(len(part.y)) if part.measured is None else part.measured.bending() for part in observations.parts]
    )
    skewness = 6 * window.errors.acceleration[:count] + bending[window.used]
    diagnose_measured_weights(
        fitted, skewness, window.errors.bins[:count], window.covariance.together, regression.spread.errors, findings
    )
