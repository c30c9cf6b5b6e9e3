"""Rows that are there twice: a file given under two names, or a stretch that a restart wrote again.

Few-valued data repeats short windows by chance, but at ever other distances. A copy repeats a long succession
of windows at one and the same distance.
"""

from collections.abc import Sequence

import numpy as np

from bootfit_stats.arrays import Indices, Words
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.kernels.repeats import absorb, distances_to_equal, fingerprints, merge_equal_neighbours
from bootfit_stats.ranges import runs
from bootfit_stats.sampling.rows import Rows

_WIDTHS = (1, 2, 4, 16, 64)
_WINDOWS = 8  # side by side in a stretch that counts as a copy
_MOST_COMPARED = 1 << 17  # windows; beyond that, a share of them is picked by their content
_FEWEST_VALUES = 5  # distinct ones in a file, for an equal file to be no accident

_ADVICE = (
    "Rows that count twice make the errors too small. "
    "Leave the copy out of `data`, or cut the repeated rows with `where`."
)


def diagnose_duplicates(rows: Rows, positions: Sequence[int], findings: Findings) -> None:
    """`positions` are the columns that are compared."""
    if len(rows) < 2 * _FEWEST_VALUES or not positions:
        return
    hashes = np.zeros(len(rows), dtype=np.uint64)
    for position in positions:
        absorb(hashes, np.ascontiguousarray(rows.column(position)).view(np.uint64))
    if found := _equal_chains(rows, hashes, positions) or _repeated_stretch(rows, hashes, positions):
        original, copy, count = found
        finding = (
            f"{count:,} or more rows from {rows.place(copy)} on are the same as those from {rows.place(original)} on"
        )
        findings.add("duplicate_rows", finding, _ADVICE)


def _is_counter(rows: Rows, positions: Sequence[int], first: int, count: int) -> bool:
    """Whether the rows are merely evenly spaced, as sweep numbers are."""
    steps = (np.diff(rows.column(position)[first : first + count]) for position in positions)
    return all(np.allclose(step, step[0], rtol=1e-6, atol=0) for step in steps)


def _equal_chains(rows: Rows, hashes: Words, positions: Sequence[int]) -> tuple[int, int, int] | None:
    edges = np.unique(rows.chain_edges)
    seen: dict[tuple[int, int], int] = {}
    for first, end, total in zip(
        edges.tolist(), edges[1:].tolist(), np.add.reduceat(hashes, edges[:-1]).tolist(), strict=False
    ):
        earlier, own = seen.setdefault((total, end - first), first), hashes[first:end]
        is_copy = earlier != first and np.array_equal(own, hashes[earlier : earlier + end - first])
        if (
            is_copy
            and len(np.unique(own[:1000])) >= _FEWEST_VALUES
            and not _is_counter(rows, positions, first, end - first)
        ):
            # Among many short files of few values, two may well be equal.
            chance = len(np.unique(hashes[:100_000])) ** (-min(end - first, 100) / 2) * len(edges) ** 2
            if chance < 0.02:
                return earlier, first, end - first
    return None


def _repeated_stretch(rows: Rows, hashes: Words, positions: Sequence[int]) -> tuple[int, int, int] | None:
    """Changes `hashes`. A rejected move repeats a row, so equal neighbours count as one."""
    starts = np.empty(len(hashes), dtype=np.int32)
    hashes = hashes[: merge_equal_neighbours(hashes, starts)]
    mask = np.uint64((1 << (len(hashes) // _MOST_COMPARED).bit_length()) - 1)
    for width in _WIDTHS:
        places, distances = _distances_to_equal_windows(hashes, width, mask)
        if len(places) and not distances.any():
            return None  # and no wider window can repeat either
        edges = runs(distances)
        firsts, lasts = edges[:-1], edges[1:] - 1
        least = _WINDOWS * width + 2
        is_long = (
            (lasts - firsts >= _WINDOWS) & (places[lasts] - places[firsts] >= least) & (distances[firsts] >= least)
        )
        for run in np.flatnonzero(is_long)[np.argsort((firsts - lasts)[is_long])][:3]:
            copy, end = (int(starts[places[one[run]]]) for one in (firsts, lasts))
            if not _is_counter(rows, positions, copy, min(end - copy, least)):
                return int(starts[places[firsts[run]] - distances[firsts[run]]]), copy, end - copy + width
    return None


def _distances_to_equal_windows(hashes: Words, width: int, mask: np.uint64) -> tuple[Indices, Indices]:
    """For each window that is compared: its place, and how far back the nearest equal one lies, or 0."""
    prints, found = fingerprints(hashes, width, mask)
    places = found.astype(np.intp)
    return places, distances_to_equal(prints, places)
