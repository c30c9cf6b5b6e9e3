"""Simpler problems with nearly the same minima, on which a search is quicker."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bootfit.schema.specs import Parameter
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.problem.model import Model
from bootfit_stats.fitting.problem.points import PART, Points
from bootfit_stats.fitting.problem.weights import Weights

MOST_POINTS = 600
_FEWEST_GROUPS, _MOST_GROUPS = 6, 24
_FEWEST_OF_A_PART = 100


def plain_version(problem: Problem) -> Problem:
    """With exact x, and with counts taken for Gaussian."""
    return problem if problem.is_plain else _on(problem, np.arange(problem.data_points), problem.model.given)


def thinned(problem: Problem, rng: np.random.Generator, *, tied: bool) -> Problem:
    """A few whole groups, and a random part of their points; evenly spaced ones would alias an oscillation.

    If `tied`, the members of each non-linear `per` parameter are one parameter.
    """
    model, kept = problem.model, np.arange(problem.data_points)
    for members in problem.inputs[len(model.variables) :].astype(np.intp):
        present = np.unique(members[kept])
        most = min(max(_FEWEST_GROUPS, MOST_POINTS * len(present) // len(kept)), _MOST_GROUPS)
        if len(present) > most:
            kept = kept[np.isin(members[kept], rng.choice(present, most, replace=False))]
    if len(kept) > MOST_POINTS:
        # A short part of a fit of several models must not go missing.
        part_of = problem.points.x.get(PART, np.zeros(problem.data_points))[kept]
        parts = [kept[part_of == part] for part in np.unique(part_of)]
        most = max(MOST_POINTS // len(parts), _FEWEST_OF_A_PART)
        kept = np.sort(np.concatenate([rng.choice(part, min(most, len(part)), replace=False) for part in parts]))
    if len(kept) == problem.data_points and not tied:
        return problem
    shapes = model.terms.symbols[model.terms.linear :] if tied else []
    return _on(problem, kept, model.given | {stem: shared(model.given[stem]) for stem in shapes})


def shared(parameter: Parameter) -> Parameter:
    return parameter.model_copy(update={"per": None})


def carried(values: Floats, source: Model, target: Model) -> Floats:
    """The values of one model's parameters for another's. A member that the source lacks gets its stem's median."""
    if source is target:
        return values
    by_name = dict(zip(source.names, values.tolist(), strict=True))
    medians = {stem: float(np.median(values[indices])) for stem, indices in source.indices_of.items()}
    return np.array([by_name.get(unknown.name, medians[unknown.stem]) for unknown in target.unknowns])


def _on(problem: Problem, kept: Indices, parameters: Mapping[str, Parameter]) -> Problem:
    """Correlations are left out."""
    sigma = problem.weights.sigma[kept]
    points = Points(problem.points.x, problem.y[: problem.data_points], None, per=problem.points.per).take(kept)
    model = Model(problem.model.formula, parameters, points)
    return replace(Problem.of(model, points, Weights.independent(sigma)), absolute=problem.absolute)
