"""Find the minimum that a fit reports, from the user's start values or without any."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from pydantic import BaseModel, TypeAdapter
from scipy.special import chdtrc

from bootfit.schema.formula import Formula
from bootfit.schema.notation import describe
from bootfit.schema.refusal import Refused, listing
from bootfit.schema.results import Diagnostic
from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.intervals.curvature import curvature_at
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.problem.model import Model
from bootfit_stats.fitting.problem.terms import Symbols
from bootfit_stats.fitting.smooth.series import is_hidden
from bootfit_stats.fitting.solvers.batch import FastSolver, Fits
from bootfit_stats.fitting.solvers.levenberg_marquardt import Minimum, minimise
from bootfit_stats.fitting.start_values.dimensions import Role, roles
from bootfit_stats.fitting.start_values.guesses import Guesses
from bootfit_stats.fitting.start_values.simpler import plain_version
from bootfit_stats.fitting.start_values.strategy import promising_starts

POOR_Q = 0.01
SAME_DEPTH = 1e-3  # minima closer than this in chi-squared are one, or mirror images
_RIVAL_DEPTH = 4.0
_SOFT_FLOORS = (0.3, 3e-3)  # of the variance of counts, on the way from a start with negative means
_PIN = "To keep to one minimum, bound the parameters with `min` and `max`."


class BestFit(BaseModel, frozen=True, defer_build=True):
    """The outcome of the search, from which every worker rebuilds the same central fit.

    `values` are the parameters, then any true x. `chi2` and its `rounding` are given where they are known.
    """

    values: list[float]
    converged: bool
    diagnostics: list[Diagnostic] = []
    restarts: int = 0
    chi2: float | None = None
    rounding: float | None = None

    @staticmethod
    def at(minimum: Minimum, diagnostics: Sequence[Diagnostic] = ()) -> "BestFit":
        depth = {"chi2": minimum.chi2, "rounding": minimum.rounding}
        fields = {"values": minimum.solution.tolist(), "converged": minimum.converged, "diagnostics": diagnostics}
        return BestFit.model_validate(fields | depth if math.isfinite(sum(depth.values())) else fields)


_BY_KEY = TypeAdapter(dict[str, BestFit])


def checkpoint_of(best_fits: dict[str, BestFit]) -> str:
    return _BY_KEY.dump_json(best_fits).decode()


def best_fits_in(checkpoint: str) -> dict[str, BestFit]:
    return _BY_KEY.validate_json(checkpoint)


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A `regular` one has converged with every parameter determined, and has not run off to where the model is flat."""

    minimum: Minimum
    regular: bool

    @staticmethod
    def of(problem: Problem, minimum: Minimum) -> "_Candidate":
        return _Candidate(minimum, minimum.converged and not curvature_at(problem, minimum.solution).is_singular)


def find_minimum(problem: Problem) -> BestFit:
    """The lowest minimum that the start values or a search lead to. The search is brief if they plainly succeed."""
    model, plain = problem.model, plain_version(problem)
    given = model.starts[model.nonlinear]
    own, succeeded = None, False
    if not np.isnan(given).any():
        own = _Candidate.of(problem, _settle(problem, plain, np.where(np.isnan(model.starts), 0.0, model.starts)))
        if math.isfinite(own.minimum.chi2) and not len(given):
            return BestFit.at(own.minimum)
        fits_well = problem.absolute and float(chdtrc(max(problem.ndof, 1), own.minimum.chi2)) > POOR_Q
        succeeded = own.regular and fits_well and not _may_be_mirrored(model, own.minimum.values)

    candidates = [own] if own else []
    if len(given):
        parts = _roles_of(model.formula, tuple(model.stems), model.symbols)
        known = own.minimum.values if own and math.isfinite(own.minimum.chi2) else None
        starts = promising_starts(plain, parts, known, briefly=succeeded, is_exact=plain is problem)
        found = [_Candidate.of(problem, _settle(problem, plain, values)) for values in starts]
        # Good start values are overruled by a true minimum only, and not by a peak that has shrunk onto one point.
        candidates += [candidate for candidate in found if candidate.regular or not succeeded]
    candidates = [candidate for candidate in candidates if math.isfinite(candidate.minimum.chi2)]
    if not candidates:
        guess = np.where(np.isnan(model.starts), 0.5, model.starts)
        raise _never_finite(problem, np.clip(guess, model.lower, model.upper))
    if len(candidates) == 1:
        return BestFit.at(candidates[0].minimum)
    return _best_of(problem, candidates, own, Guesses(model, parts, problem.points.x.values(), problem.points.y))


@lru_cache(maxsize=32)
def _roles_of(formula: Formula, stems: tuple[str, ...], symbols: Symbols) -> Mapping[str, Role]:
    return roles(formula, symbols.variables, stems, dict(symbols.fixed))


def descend_from(problem: Problem, start: Floats) -> BestFit:
    """Go downhill from known values. There is a search only if the model is not finite there."""
    minimum = _settle(problem, problem, start)
    return BestFit.at(minimum) if math.isfinite(minimum.chi2) else find_minimum(problem)


def _settle(problem: Problem, plain: Problem, values: Floats) -> Minimum:
    """Go downhill from these values of the non-linear parameters. The linear ones start as `plain` has them."""
    if plain is not problem:
        values = minimise(plain, values, {int(index): values[index] for index in plain.model.nonlinear}).values
    if problem.floor and (problem.evaluate(values)[0][: problem.data_points] <= 0).any():
        for floor in _SOFT_FLOORS:
            values = minimise(replace(problem, floor=floor), values, enough=1e-3).values
    if not problem.is_sparse and len(problem.unknowns.nonlinear):
        # The fast solver leaves the careful one little to do. It may leap onto a plateau, though.
        start = problem.completed(values).clip(problem.unknowns.lower, problem.unknowns.upper)
        end = FastSolver(problem, absolute=0, relative=1e-21, alone=True).minimise(Fits(start[:, None]), 400, 1e-4)
        if end.converged[0] and not end.singular[0]:
            values = end.values[:, 0]
    return minimise(problem, values)


def _best_of(problem: Problem, candidates: list[_Candidate], own: _Candidate | None, guesses: Guesses) -> BestFit:
    unit = problem.chi2_unit(min(candidate.minimum.chi2 for candidate in candidates))

    def depth(candidate: _Candidate) -> float:
        """A degenerate fit, such as a peak that has shrunk onto one point, must win by a margin."""
        return candidate.minimum.chi2 / unit + (0 if candidate.regular else 1)

    deepest = min(map(depth, candidates))
    same = SAME_DEPTH + min(candidates, key=depth).minimum.rounding / unit
    tied = [candidate for candidate in candidates if depth(candidate) <= deepest + same]
    ranks = guesses.oddness(np.array([candidate.minimum.values for candidate in tied]).T)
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
    return BestFit.at(best.minimum, diagnostics)


def restart_from(problem: Problem, old: BestFit, lower_point: Floats) -> BestFit:
    """Move to the minimum below a point that a scan found."""
    minimum = minimise(problem, lower_point)
    message = (
        f"A scan found a lower chi2 than at {_place(problem, np.array(old.values))}, "
        f"so the job started again from there. {_PIN}"
    )
    # Without its chi2, since this problem's weights may have been scaled to the scatter.
    return BestFit(
        values=minimum.solution.tolist(),
        converged=minimum.converged,
        diagnostics=[Diagnostic(code="other_minimum", message=message)],
        restarts=old.restarts + 1,
    )


def _may_be_mirrored(model: Model, values: Floats) -> bool:
    """Whether a sign or an order changed on the way, as when a width goes negative or two rates swap."""
    # A prior tells mirror images apart.
    stems = [
        model.indices_of[stem] for stem in model.terms.symbols[model.terms.linear :] if not model.given[stem].prior
    ]
    start, end = (
        np.array([0, *(np.sort(some[one])[len(one) // 2] for one in stems)]) for some in (model.starts, values)
    )
    return bool(((start[:, None] < start) & (end[:, None] > end)).any() or (end[start == 0] < 0).any())


def _place(problem: Problem, values: Floats) -> str:
    named = zip(problem.model.names, values, strict=False)
    return listing((f"{name} = {value:.4g}" for name, value in named if not is_hidden(name)), most=8)


def _never_finite(problem: Problem, values: Floats) -> Refused:
    model = problem.model
    wrong = ~np.isfinite(model.values_at(problem.inputs, values))
    first = problem.inputs[:, np.argmax(wrong)]
    place = describe(dict(zip(model.variables, first.tolist(), strict=False)))
    example = f"; with {_place(problem, values)} it fails at {place}" if wrong.any() and len(values) else ""
    return Refused(
        f"no values of the parameters were found at which the model is finite at every point{example}. "
        "Check the formula, give start values, or leave points out with `where`",
        model.formula.field,
    )
