"""The pieces of a printed result, which text, HTML and LaTeX each write in their own way."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from bootfit.schema.notation import distances, percent, plain
from bootfit.schema.results import Estimate, Interval, ProfileInterval


class Figures(str):
    """A cell that bootfit wrote, as against a name or a label of the user's."""


class Name(str):
    """A quantity's name, which is typeset where that is possible."""


class Heading(str):
    pass


class Grid(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


Block = str | Heading | Grid


def estimates_grid(title: str, estimates: Mapping[str, Estimate], fixed: Collection[str] = ()) -> Grid:
    limits = limit_columns(list(estimates.values()))
    rows = [
        [
            Name(name),
            Figures(f"{plain(estimate.value)} (fixed)" if name in fixed else estimate),
            *limit_cells(estimate, limits),
        ]
        for name, estimate in estimates.items()
    ]
    return Grid([title, "value", *limits], rows)


def shortened(grid: Grid, most: int) -> Grid:
    """Its first and last rows, with dots between them."""
    if len(grid.rows) <= most:
        return grid
    last = most // 4
    gap = ["..." * any(column) for column in zip(*grid.rows, strict=True)]
    return Grid(grid.header, [*grid.rows[: most - last - 1], gap, *grid.rows[-last:]])


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _limits(estimate: Estimate) -> dict[str, Interval]:
    """Each interval, by the title of its column."""
    return {
        f"{method} {percent(interval.level)}": interval
        for method, intervals in estimate.limits().items()
        for interval in intervals
    }


def limit_columns(estimates: Sequence[Estimate]) -> list[str]:
    return list(dict.fromkeys(title for estimate in estimates for title in _limits(estimate)))


def limit_cells(estimate: Estimate, titles: Sequence[str]) -> list[str]:
    limits = _limits(estimate)
    return [limit_text(estimate.value, limits[title]) if title in limits else "" for title in titles]


def limit_text(value: float | None, interval: Interval) -> str:
    scanned = isinstance(interval, ProfileInterval)
    if value is None or (not scanned and interval.lower is None):
        return "undefined"
    above, below = distances(value, interval.lower, interval.upper).split()
    if isinstance(interval, ProfileInterval):
        above += " (bound)" * (interval.upper_state == "bound")
        below += " (bound)" * (interval.lower_state == "bound")
    return Figures(f"{above} {below}")


def short(value: float | None, digits: int) -> str:
    return "undefined" if value is None else Figures(f"{value:.{digits}g}")
