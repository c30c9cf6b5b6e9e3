"""Contours of Delta chi-squared in two parameters, minimised over the rest.

The first parameter's range is cut into slices. In each, the second is followed up and down from the floor of
the valley, so a contour that bends like a banana is traced as well as an ellipse.
"""

import math

import numpy as np
from scipy.special import chdtri

from bootfit.schema.results import Region
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.intervals.crossings import Stop, Walk
from bootfit_stats.fitting.intervals.profile import step_of

SLICES = 31
_OPEN_REACH = 20.0  # in errors: how far a side without a limit is drawn


def contour(fitted: Fitted, pair: tuple[int, int], level: float, *, may_restart: bool, unit: float = 1.0) -> Region:
    """`unit` is the rise in chi-squared that one standard deviation makes."""
    across, along = pair
    rise = unit * float(chdtri(2, 1 - level))
    walks = [
        Walk(fitted, fitted.solution, {across: sign * step_of(fitted, across)}, may_restart=may_restart)
        for sign in (-1, 1)
    ]
    ends = [walk.cross(rise) for walk in walks]
    closed = all(end.state != "open" for end in ends)
    reaches = [_OPEN_REACH if end.state == "open" else end.stop.distance for end in ends]

    correlation = np.nan_to_num(correlation_of(fitted, pair))
    step = step_of(fitted, along) * math.sqrt(max(1 - correlation**2, 1e-12))
    branches: dict[int, list[Stop]] = {-1: [], 1: []}
    for number, offset in enumerate(_offsets(*reaches)):
        side = int(offset > 0 or number == SLICES - 1)
        if number in (0, SLICES - 1) and ends[side].state == "crossed":
            branches[-1].append(ends[side].stop)  # a tip, where the branches meet
            continue
        floor = walks[side].floor_at(abs(offset))
        if floor.rise >= rise:
            continue
        for sign, branch in branches.items():
            crossing = Walk(fitted, floor.values, {across: 0.0, along: sign * step}, may_restart=may_restart).cross(
                rise, 3.0
            )
            if crossing.state == "open":
                closed = False
            else:
                branch.append(crossing.stop)
    points = [(float(stop.values[across]), float(stop.values[along])) for stop in (*branches[-1], *branches[1][::-1])]
    names = fitted.model.names[across], fitted.model.names[along]
    return Region(
        parameters=names, level=level, delta_chi2=rise / unit, points=points + points[:1] * closed, closed=closed
    )


def correlation_of(fitted: Fitted, pair: tuple[int, int]) -> float:
    """NaN if either is not determined."""
    errors, step = fitted.curvature.errors, fitted.curvature.step_for(np.eye(1, len(fitted.values), pair[0])[0])
    return math.nan if math.isnan(errors[pair[0]]) else float(np.clip(step[pair[1]] / errors[pair[1]], -1, 1))


def _offsets(below: float, above: float) -> list[float]:
    """Crowded at the tips, where the contour turns; and in a very long range, near the minimum too."""
    low, high = -math.asinh(below / 5), math.asinh(above / 5)
    inner = 5 * np.sinh(low + (high - low) * (1 - np.cos(np.linspace(0, math.pi, SLICES)[1:-1])) / 2)
    return [-below, *inner.tolist(), above]
