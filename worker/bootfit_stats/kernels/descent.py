"""One iteration of many fits of one model: variable projection, with Levenberg-Marquardt steps within bounds.

`state` has a column for each fit. Its rows are the numbers named below; then the trial values, the best values and
the flags of those that are held, each with a row for every unknown; then the data; and the best values' triangle.
"""

import math

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.kernels.jit import inlined, kernel, step
from bootfit_stats.kernels.lanes import (
    WIDTH,
    Lanes,
    Strip,
    anywhere,
    filled,
    logarithm,
    multiply_add,
    narrow_strip,
    root,
    where,
    wide_strip,
)
from bootfit_stats.kernels.triangles import LOWER, REACH, UPPER, absorb, solve, width_of

# Of the step under way: chi2 before it, its damping, its expected fall and its stiffness; the detours that it has
# taken; and how many steps in a row have failed.
STATUS, CHI2, SINGULAR, BEFORE, DAMPING, _EXPECTED, _STIFFNESS, _DETOURS, _FAILURES, VALUES = range(10)
GOING, CONVERGED, STUCK, ENDED = 0.0, 1.0, 2.0, 3.0
EMPTY_FLOOR = 1e-9  # the least variance of a count of zero

_DETOUR_DAMPING = 30.0  # times the stiffness of the step that is mended
_MOST_DETOURS = 3

# The shape of the triangle; the unknown at each place; the slot of each unknown, or -1; the data in the order of
# their blocks; and the pieces of that order, as (first, last, block, where its matrix begins in `unmixing` or -1).
Layout = tuple[Indices, Indices, Indices, Indices, Indices]
# The unknown behind each symbol at each point; the model's `slopes`; how many symbols are linear; the unknown that
# each datum after the points observes; 1 / sigma; the inverse Cholesky factors; and for counts their least variance.
Equations = tuple[Indices, Indices, int, Indices, Floats, Floats, float]
# A fit ends once chi2 can fall by no more than absolute + relative * chi2, or is below `low_enough`. The last is
# the rounding of the whitened residuals.
Tolerances = tuple[float, float, float, float]


@inlined
def _counted(count: Lanes, mean: Lanes, floor: float) -> tuple[Lanes, Lanes, Lanes]:
    """The deviance, weight and residual of a count, as `problem.counts` defines them."""
    least = where(count > 0, floor, max(floor, EMPTY_FLOOR))
    variance = where(mean < least, least, mean)
    excess, ratio = count - variance, count / variance
    log_ratio = where(count > 0, logarithm(ratio) + (excess / variance - (ratio - 1)) / ratio, 0.0)
    deviance = 2 * (count * log_ratio - excess) + (variance - mean) * (count - mean + excess) / variance
    stiffness = where((ratio > 1) & (mean > least), 0.5 * (1 + ratio), 1.0)
    return deviance, root(stiffness / variance), (count - mean) / stiffness


@step
def _unmix(column: Strip, height: int, matrix: Floats, start: int) -> None:
    """The matrix is lower triangular, so going upwards needs no second array. Two rows share each load."""
    for row in range(height - 1, 0, -2):
        lower, upper = matrix[start + row * height :], matrix[start + (row - 1) * height :]
        total, above = lower[row] * column[row], filled(column, 0.0)
        for i in range(row):
            value = column[i]
            total, above = multiply_add(lower[i], value, total), multiply_add(upper[i], value, above)
        column[row], column[row - 1] = total, above
    if height % 2:
        column[0] = matrix[start] * column[0]


@step
def _factorise(
    equations: Equations,
    layout: Layout,
    slope_count: int | np.intp,
    terms: Strip,
    values: Strip,
    data: Strip,
    own_weights: Strip,
    has_own_weights: bool,
    triangle: Strip,
    piece: Strip,
) -> Lanes:
    """Reduce the equations for a step from `values` to a triangle, a piece at a time. Gives chi-squared."""
    owners, slopes, linear, observed, weights, unmixing, floor = equations
    shape, unknowns, slots, order, pieces = layout
    points, width, chi2 = len(owners), width_of(shape), filled(terms, 0.0)
    for i in range(len(unknowns) * width):
        triangle[i] = 0.0
    for number in range(len(pieces)):
        first, height, matrix = pieces[number, 0], pieces[number, 1] - pieces[number, 0], pieces[number, 3]
        residuals = piece + (width - 1) * height
        for i in range((width - 1) * height):
            piece[i] = 0.0
        for i in range(height):
            datum, row = order[first + i], piece + i
            weight = own_weights[datum] if has_own_weights else filled(terms, weights[datum])
            if datum >= points:
                unknown = observed[datum - points]
                residuals[i] = weight * (data[datum] - values[unknown])
                if slots[unknown] >= 0:
                    row[slots[unknown] * height] = weight
                continue
            at = terms + datum
            model = at[0]
            for symbol in range(linear):
                model = multiply_add(values[owners[datum, symbol]], at[(1 + symbol) * points], model)
            residual = data[datum] - model
            if floor:
                deviance, weight, residual = _counted(data[datum], model, floor)
                chi2 += deviance
            residuals[i] = weight * residual
            for symbol in range(linear):
                row[slots[owners[datum, symbol]] * height] = weight * at[(1 + symbol) * points]
            for k in range(slope_count):
                term, cell = slopes[k, 0], slots[owners[datum, linear + slopes[k, 1]]] * height
                slope, factor = at[(1 + linear + k) * points], weight
                if term:
                    factor = weight * values[owners[datum, term - 1]]
                # An infinite slope, as of sqrt(a) at a = 0, gives no direction to go in.
                row[cell] = multiply_add(factor, where(abs(slope) < math.inf, slope, 0.0), row[cell])
        for slot in range(width if matrix >= 0 else 0):
            _unmix(piece + slot * height, height, unmixing, matrix)
        for i in range(height):
            if not floor or order[first + i] >= points:
                chi2 = multiply_add(residuals[i], residuals[i], chi2)
        absorb(triangle, shape, pieces[number, 2], piece, height)
    return chi2


@step
def _advance(
    equations: Equations,
    layouts: tuple[Layout, Layout],
    settings: Floats,
    tolerances: Tolerances,
    terms: Strip,
    own_weights: Strip,
    has_own_weights: bool,
    state: Strip,
    scratch: Strip,
) -> None:
    going = state[STATUS] == GOING
    if not anywhere(going):
        return
    projected, whole = layouts
    shape, unknowns = whole[0], whole[1]
    count, entries, zero = settings.shape[1], len(unknowns) * width_of(shape), filled(state, 0.0)
    trial, best, held = state + VALUES, state + VALUES + count, state + VALUES + 2 * count
    data = held + count
    kept = data + len(whole[3])
    target, aside, triangle = scratch, scratch + count, scratch + 2 * count
    rest = triangle + entries
    no_slopes, all_slopes = np.intp(0), len(equations[1])  # for a literal 0, numba would compile the step again

    if equations[2]:
        for unknown in projected[1]:
            if unknown >= 0:
                start = min(max(0.0, settings[LOWER, unknown]), settings[UPPER, unknown])
                trial[unknown] = where(held[unknown] > 0, trial[unknown], start)
        _factorise(equations, projected, no_slopes, terms, trial, data, own_weights, has_own_weights, triangle, rest)
        solve(triangle, projected[0], projected[1], settings, trial, held, zero, target, rest)
        for unknown in projected[1]:
            if unknown >= 0:
                trial[unknown] = target[unknown]
    chi2 = _factorise(equations, whole, all_slopes, terms, trial, data, own_weights, has_own_weights, triangle, rest)
    gain, stiffness, singular = solve(triangle, shape, unknowns, settings, trial, held, zero, target, rest)

    absolute, relative, low_enough, noise = tolerances
    damping, expected, detours = state[DAMPING], state[_EXPECTED], state[_DETOURS]
    enough = absolute + relative * chi2
    slack, finite = enough + noise * root(abs(chi2)), abs(chi2 + gain) < math.inf
    better = going & finite & (chi2 < state[CHI2] + slack)
    lowest = where(better, chi2, state[CHI2])
    fall = state[BEFORE] - lowest
    # Where the gains shrink so fast that the next is sure to be small enough, the last step is taken unseen.
    near = better
    for unknown in range(count):
        near &= abs(target[unknown] - trial[unknown]) <= settings[REACH, unknown]
    closing = (damping == 0) & (gain <= 100 * enough) & (gain * gain <= 0.1 * enough * expected)
    stalled = finite & (damping > 0) & (expected <= slack) & (fall < 0.25 * expected)
    converged = (better & (gain <= where(stalled, 30 * slack, enough))) | (near & closing)
    near &= converged
    for unknown in range(count):
        best[unknown] = where(near, target[unknown], where(better, trial[unknown], best[unknown]))
    state[CHI2] = where(near, chi2 - gain, lowest)
    state[SINGULAR] = where(better, where(singular, 1.0, zero), state[SINGULAR])
    ended = (lowest < low_enough) | (lowest == math.inf) | ~(damping < math.inf)
    status = where(converged, CONVERGED, where(stalled, STUCK, where(ended, ENDED, zero)))
    state[STATUS] = where(going, status, state[STATUS])
    going = state[STATUS] == GOING
    if not anywhere(going):
        return

    # A step along a curved valley runs up its side. Further ones, too damped to go along it, come down to its floor.
    shortfall = expected - (state[BEFORE] - chi2)
    detour = going & finite & (shortfall > 0.5 * expected) & (detours < _MOST_DETOURS)
    if anywhere(detour):
        regain = solve(
            triangle, shape, unknowns, settings, trial, held, _DETOUR_DAMPING * state[_STIFFNESS], aside, rest
        )[0]
        detour &= (regain > 0.25 * expected) & (shortfall - regain < 0.9 * expected)
    for unknown in range(count):
        trial[unknown] = where(detour, aside[unknown], where(going, target[unknown], best[unknown]))
    for i in range(entries):
        kept[i] = where(better, triangle[i], kept[i])

    failures = where(fall > 0, 0.0, state[_FAILURES] + 1)
    raised = damping + state[_STIFFNESS] * where(fall > 0, 1 - fall / expected, 2 * failures)
    damping = where(fall > 0.7 * expected, damping * (1 / 3), where(fall > 0.5 * expected, damping, raised))
    damped = going & ~detour & ((damping > 0) | ~better)
    if anywhere(damped):
        promised, damped_stiffness, _ = solve(kept, shape, unknowns, settings, best, held, damping, target, rest)
        gain, stiffness = where(damped, promised, gain), where(damped, damped_stiffness, stiffness)
        for unknown in range(count):
            trial[unknown] = where(damped, target[unknown], trial[unknown])
    state[_DETOURS] = where(detour, detours + 1, 0.0)
    state[DAMPING] = where(detour, state[DAMPING], damping)
    state[_FAILURES] = where(detour, state[_FAILURES], failures)
    state[BEFORE] = where(detour, state[BEFORE], lowest)
    state[_EXPECTED] = where(detour, expected, gain)
    state[_STIFFNESS] = where(detour, state[_STIFFNESS], stiffness)


_LAYOUT = "Tuple((intp[:, ::1], intp[::1], intp[::1], intp[::1], intp[:, ::1]))"
_SIGNATURE = (
    "intp(Tuple((intp[:, ::1], intp[:, ::1], intp, intp[::1], f8[::1], f8[::1], f8)),"
    f" UniTuple({_LAYOUT}, 2), f8[:, ::1], UniTuple(f8, 4), f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])"
)


@kernel(_SIGNATURE)
def advance(
    equations: Equations,
    layouts: tuple[Layout, Layout],
    settings: Floats,
    tolerances: Tolerances,
    terms: Floats,
    own_weights: Floats,
    state: Floats,
    scratch: Floats,
) -> int:
    """Judge each fit's trial, whose terms are given, and choose its next. Gives how many fits go on.

    There is one fit, or a multiple of WIDTH. The layouts are of the linear unknowns, and of all. `own_weights` is
    empty, or has each fit's 1 / sigma.
    """
    fits, has_own_weights = state.shape[1], len(own_weights) > 0
    if fits == 1:
        own = narrow_strip(terms, 0), narrow_strip(own_weights, 0), narrow_strip(state, 0), narrow_strip(scratch, 0)
        _advance(equations, layouts, settings, tolerances, own[0], own[1], has_own_weights, own[2], own[3])
    for first in range(0, fits - fits % WIDTH, WIDTH):
        ours = (
            wide_strip(terms, first),
            wide_strip(own_weights, first),
            wide_strip(state, first),
            wide_strip(scratch, 0),
        )
        _advance(equations, layouts, settings, tolerances, ours[0], ours[1], has_own_weights, ours[2], ours[3])
    going = 0
    for fit in range(fits):
        going += int(state[STATUS, fit] == GOING)
    return going
