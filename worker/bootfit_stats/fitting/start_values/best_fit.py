"""Find the minimum that a fit reports, from the user's start values or without any."""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel
from scipy.special import chdtrc

from bootfit.schema.notation import describe
from bootfit.schema.refusal import Refused, listing
from bootfit.schema.results import Diagnostic
from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.intervals.curvature import Curvature
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.solvers.levenberg_marquardt import Minimum, minimise
from bootfit_stats.fitting.start_values.guesses import Guesses
from bootfit_stats.fitting.start_values.search import search

POOR_Q = 0.01
SAME_DEPTH = 1e-3  # minima closer than this in chi-squared are one, or mirror images
_RIVAL_DEPTH = 4.0
_PIN = "To keep to one minimum, bound the parameters with `min` and `max`."


class BestFit(BaseModel, frozen=True, defer_build=True):
    """The outcome of the search, from which every worker rebuilds the same central fit."""

    values: list[float]
    converged: bool
    diagnostics: list[Diagnostic] = []
    restarts: int = 0


@dataclass(frozen=True, eq=False)
class _Candidate:
    minimum: Minimum
    regular: bool

    @staticmethod
    def of(problem: Problem, minimum: Minimum) -> "_Candidate":
        return _Candidate(minimum, is_regular(problem, minimum))


def is_regular(problem: Problem, minimum: Minimum) -> bool:
    """Converged with every parameter determined, unlike a fit that has run off to where the model is flat."""
    return minimum.converged and not Curvature(problem, minimum.values).is_singular


def find_minimum(problem: Problem) -> BestFit:
    """Go downhill from the start values, and search further unless that plainly succeeds."""
    model = problem.model
    start = np.array([_start_of(unknown.given.start, unknown.given.prior) for unknown in model.unknowns])
    given = start[model.nonlinear]
    own = None
    if not np.isnan(given).any():
        own = _Candidate.of(problem, minimise(problem, np.nan_to_num(start)))
        fits_well = problem.absolute and chdtrc(max(problem.ndof, 1), own.minimum.chi2) > POOR_Q
        succeeded = own.regular and fits_well and not _may_be_mirrored(given, own.minimum.values[model.nonlinear])
        if math.isfinite(own.minimum.chi2) and (succeeded or not len(given)):
            return BestFit(values=own.minimum.values.tolist(), converged=own.minimum.converged)

    candidates = [own] if own else []
    if len(given):
        guesses = Guesses(problem)
        candidates += [_Candidate.of(problem, minimise(problem, values)) for values in search(problem, guesses, given)]
    candidates = [candidate for candidate in candidates if math.isfinite(candidate.minimum.chi2)]
    if not candidates:
        raise _never_finite(problem, np.clip(np.where(np.isnan(start), 0.5, start), model.lower, model.upper))

    unit = problem.chi2_unit(min(candidate.minimum.chi2 for candidate in candidates))

    def depth(candidate: _Candidate) -> float:
        """A degenerate fit, such as a peak that has shrunk onto one point, must win by a margin."""
        return candidate.minimum.chi2 / unit + (0 if candidate.regular else 1)

    deepest = min(map(depth, candidates))
    same = SAME_DEPTH + min(candidates, key=depth).minimum.rounding / unit
    tied = [candidate for candidate in candidates if depth(candidate) <= deepest + same]
    ranks = guesses.oddness(np.array([candidate.minimum.values for candidate in tied]).T, given)
    best = tied[int(np.argmin(ranks))]

    diagnostics = []
    if own and own.regular and own not in tied:
        message = (
            f"The start values lead to a minimum at {_place(problem, own.minimum.values)}, which is higher by "
            f"{depth(own) - deepest:.3g} in chi2 than the one reported. {_PIN}"
        )
        diagnostics.append(Diagnostic(code="other_minimum", message=message))
    rivals = [one for one in candidates if one.regular and same < depth(one) - deepest < _RIVAL_DEPTH]
    if best.regular and (rival := min(rivals, key=depth, default=own)) and rival is not own:
        message = (
            f"Another minimum, at {_place(problem, rival.minimum.values)}, is only {depth(rival) - deepest:.2g} "
            f"higher in chi2, and the errors do not cover it. {_PIN}"
        )
        diagnostics.append(Diagnostic(code="other_minimum", message=message))
    return BestFit(values=best.minimum.values.tolist(), converged=best.minimum.converged, diagnostics=diagnostics)


def restart_from(problem: Problem, old: BestFit, lower_point: Floats) -> BestFit:
    """Move to the minimum below a point that a scan found."""
    minimum = minimise(problem, lower_point)
    message = (
        f"A scan found a lower chi2 than at {_place(problem, np.array(old.values))}, "
        f"so the job started again from there. {_PIN}"
    )
    diagnostics = [Diagnostic(code="other_minimum", message=message)]
    return BestFit(
        values=minimum.values.tolist(), converged=minimum.converged, diagnostics=diagnostics, restarts=old.restarts + 1
    )


def _may_be_mirrored(start: Floats, end: Floats) -> bool:
    """Whether a sign or an order changed on the way, as when a width goes negative or two rates swap."""
    return bool((np.argsort([0, *start], kind="stable") != np.argsort([0, *end], kind="stable")).any())


def _start_of(start: float | None, prior: tuple[float, float] | None) -> float:
    return start if start is not None else prior[0] if prior else math.nan


def _place(problem: Problem, values: Floats) -> str:
    return listing((f"{name} = {value:.4g}" for name, value in zip(problem.model.names, values, strict=True)), most=8)


def _never_finite(problem: Problem, values: Floats) -> Refused:
    model = problem.model
    wrong = ~np.isfinite(model.evaluate(problem.inputs, values)[0])
    first = problem.inputs[:, np.argmax(wrong)]
    place = describe(dict(zip(model.variables, first.tolist(), strict=False)))
    example = f"; with {_place(problem, values)} it fails at {place}" if wrong.any() and len(values) else ""
    return Refused(
        f"no values of the parameters were found at which the model is finite at every point{example}. "
        "Check the formula, give start values, or leave points out with `where`",
        model.formula.field,
    )
