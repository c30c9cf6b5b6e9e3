"""Linear least squares with bounds, by a QR factorisation that keeps the block structure of a fit.

Blocks form a tree: a point with its true x, within a group with its `per` parameters, within the whole with the
shared ones. An equation involves one block and those above it. It has a `slot` for each of their unknowns, the lowest
block's first, and a last one for its right-hand side. A triangle has such a row for each unknown, at its `place`.

A `shape` has a row for each block, children before parents: the place at each slot, and the range of its own slots.
"""

import math

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.kernels.jit import inlined, step
from bootfit_stats.kernels.lanes import Lanes, Mask, Strip, anywhere, filled, multiply_add, root, where

LOWER, UPPER, SCALE, REACH = range(4)  # the rows of `settings`, which has a column for each unknown
LINEAR, OWN_SCALE = -1.0, 0.0  # as scales: not damped at all, and damped by the size of its own column

_FREE, _AT_LOWER, _AT_UPPER, _HELD = 0.0, 1.0, 2.0, 3.0
_DEPENDENT = 1e-26  # a column with less than this share of its square left is a mix of earlier ones
_LEAST_SQUARE = 1e-280  # nearer to underflow, as in the tail of a peak, a reflection would not be orthogonal
_EXCHANGES = 6


@inlined
def width_of(shape: Indices) -> int:
    return int(shape.shape[1] - 1)


@inlined
def _slots(shape: Indices, block: int) -> tuple[int, int]:
    return shape[block, -2], shape[block, -1]


@inlined
def _dot(left: Strip, right: Strip, length: int) -> Lanes:
    even = odd = filled(left, 0.0)
    for pair in range(length // 2):
        even = multiply_add(left[2 * pair], right[2 * pair], even)
        odd = multiply_add(left[2 * pair + 1], right[2 * pair + 1], odd)
    if length % 2:
        even = multiply_add(left[length - 1], right[length - 1], even)
    return even + odd


@step
def absorb(triangle: Strip, shape: Indices, block: int, piece: Strip, height: int) -> None:
    """Fold further rows of one block into the triangle, by Householder's reflections. `piece` is [slot, row]."""
    width = width_of(shape)
    for slot in range(_slots(shape, block)[0], width - 1):
        row, pivot = triangle + shape[block, slot] * width, piece + slot * height
        old = row[slot]
        square = multiply_add(old, old, _dot(pivot, pivot, height))
        new = where(square < _LEAST_SQUARE, 0.0, root(square))
        row[slot] = new
        inverse, share = where(new > 0, 1 / new, 0.0), where(new > 0, -1 / (old + new), 0.0)
        for later in range(slot + 1, width):
            column, before = piece + later * height, row[later]
            after = multiply_add(old, before, _dot(pivot, column, height)) * inverse
            row[later] = after
            factor = (before + after) * share
            for i in range(height if slot < width - 2 else 0):
                column[i] = multiply_add(factor, pivot[i], column[i])


@step
def _substitute(triangle: Strip, shape: Indices, sides: Strip, moves: Strip, chosen: Mask) -> None:
    """Solve for the moves of the free unknowns, in the chosen lanes."""
    width = width_of(shape)
    for block in range(len(shape) - 1, -1, -1):
        first, last = _slots(shape, block)
        for slot in range(last - 1, first - 1, -1):
            place = shape[block, slot]
            row = triangle + place * width
            rest = row[width - 1]
            for later in range(slot + 1, width - 1):
                rest = multiply_add(-row[later], moves[shape[block, later]], rest)
            move = where(row[slot] == 0, 0.0, rest / row[slot])
            moves[place] = where(chosen & (sides[place] == _FREE), move, moves[place])


@step
def _restrict(
    triangle: Strip, shape: Indices, places: int, sides: Strip, moves: Strip, scales: Strip, damping: Lanes, out: Strip
) -> None:
    """The triangle of the free unknowns alone, with a row of damping for each. Its scratch follows it in `out`."""
    width = width_of(shape)
    piece = out + places * width
    for i in range(places * width):
        out[i] = 0.0
    for block in range(len(shape)):
        first, last = _slots(shape, block)
        height = 2 * (last - first)
        for i in range(width * height):
            piece[i] = 0.0
        for slot in range(first, last):
            place, i = shape[block, slot], 2 * (slot - first)
            row = triangle + place * width
            rest = row[width - 1]
            for later in range(slot, width - 1):
                other = shape[block, later]
                is_free = sides[other] == _FREE
                piece[later * height + i] = where(is_free, row[later], 0.0)
                rest = where(is_free, rest, multiply_add(-row[later], moves[other], rest))
            piece[(width - 1) * height + i] = rest
            piece[slot * height + i + 1] = where(sides[place] == _FREE, root(damping * scales[place]), 0.0)
        if height:
            absorb(out, shape, block, piece, height)


@step
def _fall(triangle: Strip, shape: Indices, places: int, moves: Strip, pulls: Strip) -> tuple[Lanes, Lanes]:
    """How far these moves lower the sum of squares, and half of its downhill slope along them.

    `pulls` gets half of its downhill slope by each unknown, after the moves.
    """
    width = width_of(shape)
    fall = slope = filled(moves, 0.0)
    for place in range(places):
        pulls[place] = 0.0
    for block in range(len(shape)):
        first, last = _slots(shape, block)
        for slot in range(first, last):
            row, moved = triangle + shape[block, slot] * width, filled(moves, 0.0)
            for later in range(slot, width - 1):
                moved = multiply_add(row[later], moves[shape[block, later]], moved)
            rest = row[width - 1] - moved
            fall = multiply_add(moved, row[width - 1] + rest, fall)
            slope = multiply_add(moved, row[width - 1], slope)
            for later in range(slot, width - 1):
                other = shape[block, later]
                pulls[other] = multiply_add(row[later], rest, pulls[other])
    return fall, slope


@inlined
def _room(start: Lanes, end: Lanes, side: Lanes, settings: Floats, unknown: int) -> Lanes:
    """The share of its way that a free unknown can go within its bounds."""
    lower, upper = settings[LOWER, unknown], settings[UPPER, unknown]
    share = (where(end < lower, lower, upper) - start) / (end - start)
    return where((side == _FREE) & ((end < lower) | (end > upper)), share, 1.0)


@step
def solve(
    triangle: Strip,
    shape: Indices,
    unknowns: Indices,
    settings: Floats,
    origin: Strip,
    held: Strip,
    damping: Lanes,
    target: Strip,
    scratch: Strip,
) -> tuple[Lanes, Lanes, Mask]:
    """Write the end of a Levenberg-Marquardt step from `origin` to `target`.

    Gives the fall that it should bring; its stiffness, the further damping that would halve it; and which are singular.
    `unknowns` has the unknown at each place, or -1. Bounds are met by block principal pivoting (Judice and Pires,
    1994): all that cross one are held there, and all that are pulled back inside are freed, until nothing changes.
    That can go round in circles, so after a few turns a move stops at the first bound it meets (Lawson and Hanson).
    """
    width, places = width_of(shape), len(unknowns)
    sides, moves, scales, pulls = scratch, scratch + places, scratch + 2 * places, scratch + 3 * places
    restricted, zero = scratch + 4 * places, filled(origin, 0.0)
    singular = zero > 0
    for place in range(places):
        sides[place] = moves[place] = scales[place] = pulls[place] = zero
    # The squares of whole columns go to `pulls`, and those of what the linear unknowns leave of them to `scales`.
    for block in range(len(shape)):
        first, last = _slots(shape, block)
        for slot in range(first, last):
            place = shape[block, slot]
            row, unknown = triangle + place * width, unknowns[place]
            if unknown < 0:
                continue
            scale = settings[SCALE, unknown]
            for later in range(slot, width - 1):
                other = shape[block, later]
                pulls[other] = multiply_add(row[later], row[later], pulls[other])
                if scale != LINEAR:
                    scales[other] = multiply_add(row[later], row[later], scales[other])
            if scale != OWN_SCALE:
                scales[place] = max(scale, 0.0)
            is_held, is_dependent = held[unknown] > 0, row[slot] * row[slot] <= _DEPENDENT * pulls[place]
            sides[place] = where(is_held | is_dependent, _HELD, _FREE)
            singular |= is_dependent & ~is_held

    fall = slope = zero
    highest = zero - math.inf
    for turn in range(_EXCHANGES + 8 * places):
        altered = damping > 0
        for place in range(places):
            altered |= sides[place] > _FREE
        if anywhere(~altered):
            _substitute(triangle, shape, sides, moves, ~altered)
        if anywhere(altered):
            _restrict(triangle, shape, places, sides, moves, scales, damping, restricted)
            _substitute(restricted, shape, sides, moves, altered)
        fall, slope = _fall(triangle, shape, places, moves, pulls)
        share, lowered = zero + 1, fall
        for place in range(places if turn >= _EXCHANGES else 0):
            moved = unknowns[place]
            if moved >= 0:
                room = _room(target[moved], origin[moved] + moves[place], sides[place], settings, moved)
                share = where(room < share, room, share)
                lowered -= damping * scales[place] * moves[place] * moves[place]
        # If the last to be freed gained nothing, their pull was rounding.
        may_free, changed = (share == 1) & (lowered > highest), zero > 0
        if turn >= _EXCHANGES:
            highest = where(may_free, lowered, highest)
        for place in range(places):
            unknown = unknowns[place]
            if unknown < 0:
                continue
            side, lower, upper = sides[place], settings[LOWER, unknown], settings[UPPER, unknown]
            value, pull = origin[unknown] + moves[place], pulls[place] - damping * scales[place] * moves[place]
            to_lower, to_upper = (side == _FREE) & (value < lower), (side == _FREE) & (value > upper)
            if turn >= _EXCHANGES:
                is_first = _room(target[unknown], value, side, settings, unknown) <= share
                to_lower, to_upper = to_lower & is_first, to_upper & is_first
                value = where(share < 1, target[unknown] + share * (value - target[unknown]), value)
            freed = may_free & (((side == _AT_LOWER) & (pull > 0)) | ((side == _AT_UPPER) & (pull < 0)))
            changed |= to_lower | to_upper | freed
            side = where(to_lower, _AT_LOWER, where(to_upper, _AT_UPPER, side))
            value = where(
                (side == _AT_LOWER) | (value < lower), lower, where((side == _AT_UPPER) | (value > upper), upper, value)
            )
            sides[place], target[unknown] = where(freed, _FREE, side), value
            moves[place] = where(to_lower | to_upper, value - origin[unknown], moves[place])
        if not anywhere(changed):
            break
    size = zero
    for place in range(places):
        size = multiply_add(scales[place] * moves[place], moves[place], size)
    return abs(fall), abs(slope) / size, singular
