"""The fast solver: many fits of one model at once, on the compiled kernels. Fits never affect each other."""

import math
from dataclasses import dataclass

import numpy as np

from bootfit_stats.arrays import EPSILON, Flags, Floats, Indices, length
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.kernels.descent import (
    BEFORE,
    CHI2,
    CONVERGED,
    DAMPING,
    GOING,
    SINGULAR,
    STATUS,
    STUCK,
    VALUES,
    advance,
)
from bootfit_stats.kernels.lanes import WIDTH
from bootfit_stats.kernels.triangles import LINEAR, LOWER, OWN_SCALE, REACH, SCALE, UPPER

_VALUES_AT_ONCE = 1 << 18  # of the fits' terms and states held in memory: 2 MB
_MOST_VALUES = 1 << 24  # if one set of lanes needs more than these 134 MB, the fits go one at a time
_FEW_VALUES = 512  # which are not worth aligning
_REACH = 0.01  # in errors: the longest last step that is taken unseen
_OUTCOMES = max(STATUS, CHI2, SINGULAR) + 1
_NO_WEIGHTS = np.empty((0, WIDTH))


@dataclass(frozen=True, eq=False)
class Batch:
    """The lowest point that each fit reached: values[unknown, fit]. One that is `stuck` found no step downhill."""

    values: Floats
    chi2: Floats
    converged: Flags
    stuck: Flags
    singular: Flags


@dataclass(frozen=True, eq=False)
class Fits:
    """What tells the fits apart; the last axis of each array runs over them. They have the problem's data by default.

    Unknowns that are `held` stay at their starts. `weights` are 1 / sigma, and `inputs` those of the model's terms.
    """

    starts: Floats
    data: Floats | None = None
    held: Flags | None = None
    weights: Floats | None = None
    inputs: Floats | None = None


class FastSolver:
    """A fit has converged once chi2 can fall by no more than `absolute` + `relative` * chi2.

    It also ends once chi2 is below `low_enough`. `errors` are those of the unknowns in a similar fit, if known: steps
    are then measured in them. With `alone`, fits go one by one, and with every digit of the model's functions.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        absolute: float,
        relative: float = 0.0,
        low_enough: float = -math.inf,
        errors: Floats | None = None,
        alone: bool = False,
    ) -> None:
        self._problem = problem
        self.steps_taken = 0  # by all of its fits so far
        unknowns, layouts = problem.unknowns, problem.layouts
        terms, weights = unknowns.terms, 1 / problem.weights.sigma
        self._equations = (
            unknowns.owners,
            terms.slopes,
            terms.linear,
            unknowns.observed,
            weights,
            layouts.unmixing,
            problem.floor,
        )
        noise = 8 * EPSILON * length(problem.sizes(problem.y))
        self._tolerances = max(absolute, noise * noise), relative, low_enough, noise
        self._settings = settings = np.zeros((4, unknowns.count))
        settings[LOWER], settings[UPPER], settings[SCALE] = unknowns.lower, unknowns.upper, OWN_SCALE
        if errors is not None:
            known = (errors > 1e-150) & (errors < 1e150)
            settings[SCALE, known], settings[REACH, known] = errors[known] ** -2, _REACH * errors[known]
        settings[SCALE, unknowns.linear] = LINEAR

        self._rows = VALUES + 3 * unknowns.count + len(problem.y) + layouts.triangle_size
        each_fit = self._rows + (len(terms) + len(unknowns.inputs)) * problem.data_points
        self._lanes = 1 if alone or WIDTH * (each_fit + layouts.scratch_size) > _MOST_VALUES else WIDTH
        # An odd number of sets of lanes, since rows whose length is a power of two crowd each other out of the cache.
        self._at_once = 1 if self._lanes == 1 else WIDTH * (_VALUES_AT_ONCE // (WIDTH * each_fit) | 1)

    def minimise(self, fits: Fits, iterations: int, damping: float = 0.0) -> Batch:
        """With some `damping`, the first steps are short."""
        problem, (unknowns, count) = self._problem, fits.starts.shape
        ends, lanes = np.empty((_OUTCOMES + unknowns, count)), min(self._at_once, count + -count % self._lanes)
        # Every part uses the same memory, since the system's fresh pages cost more than a small fit does.
        scratch, state = _aligned(problem.layouts.scratch_size, self._lanes), _aligned(self._rows, lanes)
        terms = _aligned(len(problem.unknowns.terms) * problem.data_points, lanes)
        for first in range(0, count, self._at_once):
            part = slice(first, min(first + self._at_once, count))
            self._descend(fits, part, self._first_state(fits, part, damping, state), iterations, (scratch, terms), ends)
        status = ends[STATUS]
        return Batch(ends[_OUTCOMES:], ends[CHI2], status == CONVERGED, status == STUCK, ends[SINGULAR] > 0)

    def _descend(
        self, fits: Fits, part: slice, state: Floats, iterations: int, memory: tuple[Floats, Floats], ends: Floats
    ) -> None:
        unknowns, layouts = self._problem.unknowns, self._problem.layouts
        numbers = np.arange(part.start, part.stop)
        chosen, going = self._padded(numbers), len(numbers)
        weights = _NO_WEIGHTS if fits.weights is None else fits.weights.take(chosen, axis=1)
        inputs = unknowns.inputs if fits.inputs is None else fits.inputs.take(chosen, axis=2)
        for left in reversed(range(iterations)):
            trial = state[VALUES : VALUES + unknowns.count]
            self.steps_taken += going
            if self._lanes == 1:
                terms = unknowns.terms.by_point(inputs.reshape(len(inputs), -1), unknowns.owners, trial[:, 0])
            else:
                terms = unknowns.terms.by_fit(inputs, unknowns.owners, trial, _narrowed(memory[1], state.shape[1]))
            terms = terms.reshape(-1, state.shape[1])
            both = layouts.linear, layouts.whole
            going = advance(self._equations, both, self._settings, self._tolerances, terms, weights, state, memory[0])
            if left and going and going > min(0.7 * state.shape[1], state.shape[1] - self._lanes):
                continue
            # Put the ends aside, and go on with only the unfinished fits.
            columns, best = part if len(numbers) == part.stop - part.start else numbers, VALUES + unknowns.count
            ends[:_OUTCOMES, columns] = state[:_OUTCOMES, : len(numbers)]
            ends[_OUTCOMES:, columns] = state[best : best + unknowns.count, : len(numbers)]
            if not (left and going):
                return
            kept = np.flatnonzero(state[STATUS] == GOING)
            numbers, chosen = numbers[kept], self._padded(kept)
            state = state.take(chosen, axis=1, out=_aligned(len(state), len(chosen)), mode="clip")
            state[STATUS, len(kept) :] = STUCK
            weights = weights if fits.weights is None else weights.take(chosen, axis=1)
            inputs = inputs if fits.inputs is None else inputs.take(chosen, axis=2)

    def _first_state(self, fits: Fits, part: slice, damping: float, memory: Floats) -> Floats:
        """Lanes that no fit needs are finished from the start."""
        unknowns, count, problem = len(fits.starts), part.stop - part.start, self._problem
        whole = _narrowed(memory, count + -count % self._lanes)
        whole[:VALUES] = whole[:, count:] = 0.0
        whole[STATUS, count:] = STUCK
        state, data = whole[:, :count], VALUES + 3 * unknowns
        state[CHI2], state[BEFORE], state[DAMPING] = np.inf, np.inf, damping
        trial, best, held = (state[VALUES + k * unknowns : VALUES + (k + 1) * unknowns] for k in range(3))
        trial[:] = best[:] = fits.starts[:, part]
        held[:] = 0.0 if fits.held is None else fits.held[:, part]
        state[data : data + len(problem.y)] = problem.y[:, None] if fits.data is None else fits.data[:, part]
        return whole

    def _padded(self, indices: Indices) -> Indices:
        return np.concatenate([indices, indices[:1].repeat(-len(indices) % self._lanes)])


def _narrowed(memory: Floats, columns: int) -> Floats:
    return memory.reshape(-1)[: len(memory) * columns].reshape(-1, columns)


def _aligned(rows: int, columns: int) -> Floats:
    """An empty array that begins with a line of the cache, so that no set of lanes straddles more than it must."""
    if rows * columns < _FEW_VALUES:
        return np.empty((rows, columns))
    memory = np.empty(rows * columns + 8)
    first = -memory.__array_interface__["data"][0] // 8 % 8
    return memory[first : first + rows * columns].reshape(rows, columns)
