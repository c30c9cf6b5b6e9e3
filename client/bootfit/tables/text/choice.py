"""Which blocks of a text are its tables, and which are only settings, timings or stray numbers."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from bootfit.tables.found import Standing
from bootfit.tables.text.block import Block
from bootfit.tables.text.kinds import Kind

_MOST_WARNINGS = 5
_OF_TIME = re.compile(r"(?<![a-z])(time|timings?|cpu|wall|calls|seconds)(?![a-z])|%\s?total", re.IGNORECASE)


def without_asides(blocks: Sequence[Block]) -> list[Block]:
    """The tables, as `block` counts them. A stray row that may belong to one is named in its warnings."""
    kept = {block for block in blocks if not block.is_slight}
    if blocks and not kept:
        best = max(blocks, key=lambda block: (block.rows, not block.labels, block.width))
        kept = {best} | {block for block in blocks if block.width == best.width and not (block.labels or best.labels)}
    layouts = {(block.width, *block.labels) for block in kept if block.labels}
    kept |= {block for block in blocks if (block.width, *block.labels) in layouts}
    tables = [block for block in blocks if block in kept]
    before = None
    following = iter(tables)
    after = next(following, None)
    for block in blocks:
        if block in kept:
            before, after = block, next(following, None)
        else:
            _account_for(block, before, after)
    return tables


def _account_for(aside: Block, before: Block | None, after: Block | None) -> None:
    table = before or after
    assert table
    touches = [
        one
        for one in (before, after)
        if one and 1 in (aside.first_line - one.last_line, one.first_line - aside.last_line)
    ]
    doubtful = False
    if aside.labels:
        doubtful = any(one.labels for one in touches)
    elif after in touches and after and not _counts_rows(aside, after):
        advice = "; if it is no row, pass over it with `skip` in [read]"
        after.blame(aside.first_line, after.wrong_width(aside.first_line, aside.width) + advice)
    elif before and after and before.width == after.width != aside.width and not after.header:
        for one in (before, after):
            one.blame(aside.first_line, before.wrong_width(aside.first_line, aside.width))
    else:
        doubtful = before is not None or aside.width == table.width
    if doubtful and len(table.apart) < _MOST_WARNINGS:
        table.apart.append(aside)


def _counts_rows(block: Block, table: Block) -> bool:
    return block.width == 1 and block.columns()[0].values.tolist() == [table.rows]


def standings(tables: Sequence[Block], *, has_series: bool) -> list[Standing]:
    """Beside a table of numbers under names, one that begins with words may be echoed input, or the run's timings."""
    numeric = [table for table in tables if 0 not in table.labels]
    largest = max((table for table in numeric if table.header), key=lambda table: table.rows, default=None)

    def standing(table: Block) -> Standing:
        if not table.labels or not (numeric or has_series):
            return "data"
        lists_parts = 2 * len(table.labels.get(0, ())) > table.rows
        if lists_parts and _OF_TIME.search(table.title):
            return "timing"
        if largest is None or table is largest:
            return "data"
        if table.last_line < largest.first_line and table.rows < max(10, largest.rows):
            return "aside" if 0 in table.labels or table.fault else "data"
        return "aside" if 0 in table.labels and (table.fault or not table.header) and table.rows < 100 else "data"

    return [standing(table) for table in tables]


def interrupted_run(tables: Sequence[Block], blocks: Sequence[Block], kinds: Sequence[Kind]) -> list[Block]:
    """The pieces of a single table between which a program wrote other things; none if these are not that.

    They have names or a tag, a count runs evenly through them all, and no setting changes between them.
    """
    model = tables[0]
    pieces = [block for block in blocks if block.goes_on_from(model) and type(block) is Block and not block.gaps]
    if model.header:
        pieces = [piece for piece in pieces if piece.first_line >= model.first_line]
    tags = {label for piece in pieces for label in piece.labels.get(0, ("", " "))}
    if len(pieces) < 2 or not set(tables) <= set(pieces) or not (model.header or len(tags) == 1):
        return []
    if any(piece.header and piece.header != model.header for piece in pieces) and len(tags) > 1:
        return []  # a program that writes the names again may have begun another run
    if has_setting_between(kinds, pieces[0].last_line, pieces[-1].first_line):
        return []
    place = min(set(range(model.width)) - set(model.labels), default=0)
    counts = np.concatenate([piece.numbers_at(place) for piece in pieces])
    if not (np.abs(counts) < 1e300).all():
        return []
    strides = np.diff(counts)
    joints = strides[[end - 1 for end in itertools.accumulate(piece.rows for piece in pieces[:-1])]]
    is_even = len(strides) > 1 and (strides > 0).all() and np.allclose(joints, np.median(strides), rtol=0.01, atol=0)
    return pieces if is_even else []


def has_setting_between(kinds: Sequence[Kind], first: int, last: int) -> bool:
    """A line such as T = 2.3."""
    return any(
        first < line.number < last
        for kind in kinds
        if kind.keyed and len(kind.words) <= 3 and len({line.text for line in kind.lines}) > 1
        for line in kind.lines
    )
