"""The fit of a model with smooth(): a series is chosen and the parameters are fitted, in turn, until both settle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootfit.schema.refusal import Refused
from bootfit.schema.specs import PointsSpec
from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.intervals.curvature import Curvature
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.problem.model import Model
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.fitting.problem.weights import Weights
from bootfit_stats.fitting.smooth.flexibility import FEWEST_TERMS, choose
from bootfit_stats.fitting.smooth.overlap import LEAST_OVERLAP, Overlap
from bootfit_stats.fitting.smooth.search import STAND_IN, best_guess, can_search
from bootfit_stats.fitting.smooth.series import Functions, Series, is_hidden
from bootfit_stats.fitting.start_values.best_fit import POOR_Q, BestFit, descend_from, find_minimum
from bootfit_stats.stopping import stop_if_unwanted

# By round. While the parameters are far out, a long series would bend to the misfit, and trap them.
_MOST_TERMS = (14, 32, 64, 64, 64, 64, 64, 64)
_SETTLED = 3.0  # errors that a parameter may move in the last round
_SEARCHED_SIZES = (10, 18, 10)
_LEAST_GAIN = 10.0  # in cost, for which a later start overrules an earlier one


@dataclass(eq=False)
class SmoothFit:
    functions: Functions
    series: list[Series]
    fitted: Fitted

    @cached_property
    def seen(self) -> list[tuple[Floats, Floats]]:
        """For each function and point, the model's derivative by the function, and u."""
        model = self.fitted.model
        jacobian = model.evaluate(self.fitted.problem.inputs, self.fitted.values)[1]
        return [one.seen_in(model, own, jacobian) for one, own in zip(self.functions.all, self.series, strict=True)]

    @cached_property
    def overlap(self) -> float:
        """The least of any function."""
        model, points = self.fitted.model, self.fitted.points
        pairs = zip(self.functions.all, self.seen, strict=True)
        return min(Overlap(one, model, points).share(u) for one, (_, u) in pairs)

    def absorbed(self) -> list[str]:
        """The parameters that only shift or stretch an argument, which a function of any shape can do for them.

        A series with a fixed map does that only nearly. A plain polynomial does it exactly, so its curvature tells.
        """
        fitted, stand_ins = self.fitted, [STAND_IN] * len(self.functions)
        given = self.functions.parameters(fitted.model.given, stand_ins)
        model = Model(self.functions.formula(stand_ins), given, fitted.points)
        known = dict(zip(fitted.model.names, fitted.values.tolist(), strict=True))
        for one, series, (_, u) in zip(self.functions.all, self.series, self.seen, strict=True):
            size, reach = np.abs(fitted.values[one.places(fitted.model, series.size)]).max(), np.fmax.reduce(np.abs(u))
            known |= {one.coefficient(order): size * (0.3 / reach) ** order for order in range(STAND_IN.size)}
        problem = Problem.of(
            model, fitted.points, Weights.independent(fitted.problem.weights.sigma[: fitted.problem.first_prior])
        )
        errors = Curvature(problem, np.array([known[name] for name in model.names])).errors
        return [
            name for name, error in zip(model.names, errors, strict=True) if np.isnan(error) and not is_hidden(name)
        ]

    @property
    def is_sound(self) -> bool:
        return self.overlap >= LEAST_OVERLAP and self.fitted.best_fit.converged

    def beats(self, other: "SmoothFit") -> bool:
        if (self.overlap >= LEAST_OVERLAP) != (other.overlap >= LEAST_OVERLAP):
            return self.overlap >= LEAST_OVERLAP
        mine, theirs = self.fitted, other.fitted
        scatter = min(one.reported_chi2 / max(one.ndof, 1) for one in (mine, theirs))
        unit = max(scatter, 1.0 if mine.has_error_bars else 1e-300)
        gain = (theirs.reported_chi2 - mine.reported_chi2) / unit + 2 * (len(theirs.values) - len(mine.values))
        return gain > (0.0 if self.is_sound > other.is_sound else _LEAST_GAIN)


class SmoothFitter:
    def __init__(self, functions: Functions, spec: PointsSpec, points: Points) -> None:
        self._functions = functions
        self._parameters = spec.parameters
        self._points = points
        self._weights = points.weights(spec)
        self._stand_ins = [STAND_IN] * len(functions)

    def at(self, series: Sequence[Series], best_fit: BestFit) -> SmoothFit:
        return SmoothFit(self._functions, list(series), Fitted.at(self._problem(series), best_fit))

    def find(self) -> SmoothFit:
        """From the user's start values. There is a search if they are lacking, or do not plainly succeed."""
        first, best = self._problem(self._stand_ins), None
        if first.ndof < 1 + len(self._functions) * (FEWEST_TERMS - STAND_IN.size + 1):
            cause = f"{first.data_points} points are too few to fix an unknown function; add points"
            raise Refused(cause, first.model.formula.field)
        if all(one.names.isdisjoint(first.model.indices_of) for one in self._functions.all):
            # No argument can move, so a series can be laid out at once, and the search is that of any other model.
            return self._settle(first, np.array(find_minimum(first).values), is_fit=True, searches=True)
        for start, is_fit in self._starts(first):
            found = self._settle(first, start, is_fit=is_fit)
            best = found if best is None or found.beats(best) else best
            if best.is_sound and (best.fitted.q or 0.0) > POOR_Q and not best.fitted.curvature.is_singular:
                break
        assert best is not None
        return best

    def _starts(self, problem: Problem) -> Iterator[tuple[Floats, bool]]:
        """Each with whether it has the linear parameters fitted."""
        model, is_any = problem.model, False
        if can_search(self._functions, problem):
            shapes = [index for index in model.nonlinear if not is_hidden(model.names[index])]
            given = np.nan_to_num(model.starts)
            if not np.isnan(model.starts[shapes]).any() and np.isfinite(model.values_at(problem.inputs, given)).all():
                is_any = True
                yield given, False
            for seed, size in enumerate(_SEARCHED_SIZES if shapes else ()):
                if (guess := best_guess(self._functions, problem, size, seed)) is not None:
                    is_any = True
                    yield guess, False
        if not is_any:
            yield np.array(find_minimum(problem).values), True

    def _settle(self, problem: Problem, solution: Floats, *, is_fit: bool, searches: bool = False) -> SmoothFit:
        series = self._stand_ins
        for most in _MOST_TERMS:
            stop_if_unwanted()
            choice = choose(self._functions, problem, series, solution, most, is_fit=is_fit)
            known = dict(zip(problem.model.names, solution.tolist(), strict=False)) | choice.coefficients
            series, problem = choice.series, self._problem(choice.series)
            start = np.array([known[name] for name in problem.model.names])
            best_fit = find_minimum(problem) if searches else descend_from(problem, start)
            found = SmoothFit(self._functions, series, Fitted.at(problem, best_fit))
            if found.overlap < LEAST_OVERLAP:
                return found
            fitted, shown = found.fitted, [not is_hidden(name) for name in problem.model.names]
            errors = fitted.curvature.errors * np.sqrt(max(1.0, fitted.chi2 / max(fitted.ndof, 1)))
            has_room = most == _MOST_TERMS[-1] or (most > _MOST_TERMS[0] and max(one.size for one in series) < most - 4)
            if has_room and not (np.abs(fitted.values - start) > _SETTLED * errors)[shown].any():
                break
            solution, is_fit = fitted.solution, True
        return found

    def _problem(self, series: Sequence[Series]) -> Problem:
        parameters = self._functions.parameters(self._parameters, series)
        return Problem.of(Model(self._functions.formula(series), parameters, self._points), self._points, self._weights)
