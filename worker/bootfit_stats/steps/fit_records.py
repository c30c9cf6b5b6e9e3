"""What fits and selections both report of a regression: its points, and the doubts about its weights."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bootfit.schema.formula import doubtful_constants
from bootfit.schema.results import Observation, Point
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.diagnostics.binning import diagnose_bins
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.diagnostics.weights import diagnose_given_weights, diagnose_measured_weights
from bootfit_stats.fitting.smooth.collapse import smoothings
from bootfit_stats.records import compact
from bootfit_stats.steps.context import Context
from bootfit_stats.steps.observations import Observations
from bootfit_stats.steps.regression import Regression

_POINTS_AT_ONCE = 4096  # whose fields are held as Python objects beside their records


def points_of(regression: Regression) -> list[Point]:
    fitted, window = regression.fitted, regression.window
    observations, count = window.observations, len(window.used)
    y, model = fitted.points.y, fitted.curvature.prediction[:count]
    given = window.points.sigma if regression.spec.weights == "smooth" else None
    sigma = fitted.problem.weights.sigma[:count]
    columns = {
        "y": y,
        "sigma": sigma if given is None else np.where(given > 0, given, sigma),
        "model": model,
        "pull": (y - model) / sigma,
    }
    if fitted.problem.floor:  # one count where a fiftieth is expected is rare, but not a matter of seven sigma
        deviances = fitted.problem.chi2_parts(fitted.curvature.prediction)[:count]
        columns["pull"] = np.sign(y - model) * np.sqrt(np.maximum(deviances, 0.0))
    true_x, points = fitted.true_x, list[Point]()
    for part, here, own in observations.by_part(window.used, _POINTS_AT_ONCE):
        fields = {name: values[here].tolist() for name, values in columns.items()}
        fields["x"] = observations.places(part, own)
        if (measured := part.measured) is not None:
            sizes = np.asarray(measured.bins.sizes)[measured.sampled.ensemble[own]]
            counts = {"n": measured.rows[own], "dropped": measured.sampled.dropped[own], "bin": sizes}
            fields |= {name: values.tolist() for name, values in counts.items()}
        if uncertain := [name for name in true_x if name in part.sigma_x or name in part.x_numbers]:
            for field, by_name in (("sigma_x", fitted.points.sigma_x), ("true_x", true_x)):
                fields[field] = list(_rows({name: by_name[name][here].tolist() for name in uncertain}))
        points += map(compact, map(Point.model_validate, _rows(fields | {"part": [part.series.name] * len(own)})))
    return points


def _rows(columns: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def smooth_fields(regression: Regression) -> dict[str, Any]:
    if regression.smooth is None:
        return {}
    parts = [part.series.name for part in regression.window.observations.parts]
    first, *others = smoothings(regression.smooth, regression.spread, parts)
    return {"smooth": first, "further_smooth": others or None}


def observed(observations: Observations, points: Indices, sigma: Floats | None) -> list[Observation]:
    y, errors = observations.y[points], np.full(len(points), np.nan) if sigma is None else sigma
    return [
        Observation(x=place, y=value, sigma=error, part=part.series.name)
        for part, here, own in observations.by_part(points)
        for place, value, error in zip(observations.places(part, own), y[here], errors[here], strict=True)
    ]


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
    count = len(window.used)
    skewness = 6 * window.errors.acceleration[:count] + window.observations.bending[window.used]
    diagnose_measured_weights(
        fitted, skewness, window.errors.bins[:count], window.covariance.together, regression.spread.errors, findings
    )
