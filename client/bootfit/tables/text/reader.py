"""The tables in a text. What is ambiguous is refused with its line, never guessed at."""

import csv
import io
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from bootfit.schema.limits import Limits
from bootfit.schema.refusal import Refused
from bootfit.schema.table import Column, Table
from bootfit.tables.found import Found
from bootfit.tables.options import ReadOptions
from bootfit.tables.text.block import Block
from bootfit.tables.text.dialect import SPACES, Dialect, detect_dialect, is_comment
from bootfit.tables.text.scanner import Scanner

_MOST_WARNINGS = 5
_BYTES_TO_TRANSPOSE = 10  # for each character, since every cell is held as text


def tables_in_text(
    pieces: Iterable[str], options: ReadOptions, limits: Limits | None, dialect: Dialect | None = None
) -> list[Found]:
    if options.transposed:
        return _transposed("".join(pieces), options, limits, dialect)
    scanner = Scanner(options, limits, dialect)
    for piece in pieces:
        scanner.feed(piece)
    scanner.finish()
    blocks = without_asides([block for block in scanner.blocks if block.rows])
    return [found for block in blocks for found in _parts(block, scanner, options.columns)]


def tables_in_cells(
    rows: Iterable[Sequence[str]], options: ReadOptions, limits: Limits | None, decimal: str = "."
) -> list[Found]:
    def line(cells: Sequence[str]) -> str:
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerow(" ".join(cell.split()) for cell in cells)
        return text.getvalue()

    lines = map(line, rows)
    pieces = iter(lambda: "".join(itertools.islice(lines, 1000)), "")
    return tables_in_text(pieces, options, limits, Dialect("\t", decimal))


def _transposed(text: str, options: ReadOptions, limits: Limits | None, dialect: Dialect | None) -> list[Found]:
    if limits:
        limits.require("max_upload_bytes", _BYTES_TO_TRANSPOSE * len(text), "transposing takes up to {} bytes")
    lines = text.split("\n")[options.skip :]
    dialect = dialect or detect_dialect(lines, options.skip + 1, options) or Dialect(SPACES)
    rows = {
        number: cells
        for number, line in enumerate(lines, options.skip + 1)
        if not is_comment(line) and any(cells := dialect.cells(line))
    }
    for (above, model), (number, cells) in itertools.pairwise(rows.items()):
        if len(cells) != len(model):
            raise Refused(f"line {number} has {len(cells)} values, but line {above} has {len(model)}")
    upright = options.model_copy(update={"transposed": False, "skip": 0})
    try:
        return tables_in_cells(zip(*rows.values(), strict=True), upright, limits, dialect.decimal)
    except Refused as refusal:
        raise Refused(f"once transposed, {refusal.message}") from None


def without_asides(blocks: Sequence[Block]) -> list[Block]:
    """Preambles and footers hold numbers too. Those that could be rows are never passed over in silence."""
    kept = {block for block in blocks if not block.is_slight}
    if blocks and not kept:
        best = max(blocks, key=lambda block: (not block.keyed, block.rows, not block.labels, block.width))
        kept = {best} | {block for block in blocks if block.width == best.width and not (block.labels or best.labels)}
    shapes = {(block.width, *block.labels) for block in kept if block.labels}
    kept |= {block for block in blocks if (block.width, *block.labels) in shapes and not block.keyed}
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
    table.warnings += aside.warnings
    touches = [
        one
        for one in (before, after)
        if one and 1 in (aside.first_line - one.last_line, one.first_line - aside.last_line)
    ]
    if aside.labels:
        doubtful = aside.rows > max(table.rows, 100) or (not aside.keyed and any(one.labels for one in touches))
    elif after in touches and after and not _counts_rows(aside, after):
        raise _differing(aside, after, "; if it is no row, pass over it with `skip` in [read]")
    elif before and after and before.width == after.width != aside.width and not after.header:
        raise _differing(aside, before)
    else:
        doubtful = before is not None or aside.width == table.width
    if doubtful and len(table.warnings) < _MOST_WARNINGS:
        table.warnings.append(
            f"{_span(aside.first_line, aside.last_line)} stands apart from the table, and was left out"
        )


def _differing(block: Block, model: Block, advice: str = "") -> Refused:
    return Refused(model.wrong_width(block.first_line, block.width) + advice)


def _counts_rows(block: Block, table: Block) -> bool:
    return block.width == 1 and block.columns()[0].values.tolist() == [table.rows]


def _parts(block: Block, scanner: Scanner, names: Sequence[str]) -> list[Found]:
    """As in gnuplot, two blank lines begin another table; but not where they follow every row."""
    columns = block.columns(names)
    if all(np.isnan(column.values).all() for column in columns):
        return []
    lines = _span(block.first_line, block.last_line)
    notes = [str(scanner.dialect), f"names from line {block.header.line}" if block.header else "no header"]
    if passed := scanner.lines - block.rows:
        ends = [(1, block.first_line - 1), (block.last_line + 1, scanner.lines)]
        spans = [_span(first, last) for first, last in ends if first <= last]
        among = passed - sum(last - first + 1 for first, last in ends)
        notes.append("not rows: " + ", ".join(spans + [f"{among:,} among the rows"] * (among > 0)))
    edges = [0, *(block.gaps if len(block.gaps) < block.rows - 1 else ()), block.rows]
    parts = []
    for first, end in itertools.pairwise(edges):
        part = tuple(Column(column.name, column.values[first:end], column.labels) for column in columns)
        place = f"rows {first + 1} to {end} of {lines}, with two blank lines as the border" if len(edges) > 2 else lines
        parts.append(Found(Table(part, (end - first,), (), tuple(block.warnings)), place, tuple(notes)))
    return parts


def _span(first: int, last: int) -> str:
    return f"line {first}" if first == last else f"line {first} to line {last}"
