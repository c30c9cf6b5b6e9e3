"""Judgements on single lines: whether one begins a table, is a damaged row, sums rows up, or was cut off."""

import re
from collections.abc import Sequence

from bootfit.schema.refusal import Refused
from bootfit.tables.cells import Value, is_number, value_of
from bootfit.tables.options import ReadOptions
from bootfit.tables.text.block import Block
from bootfit.tables.text.dialect import SPACES, Dialect, is_comment
from bootfit.tables.text.headers import Header, Line, find_header

LOOKAHEAD = 50  # lines

_SUMMARY = re.compile(r"(grand )?(totals?|sum(me)?|mean|average|avg|gesamt|mittelwert|std|stdev)[.:]?", re.IGNORECASE)
_KEY = re.compile(r".*(=.*|:)")
_WHOLE_PAIR = re.compile(r"\(-?[0-9]+, ?-?[0-9]+\)")
_LONG_NUMBER = 10  # characters


def could_be_row(cells: Sequence[str], dialect: Dialect) -> bool:
    values = [value_of(cell, dialect.decimal) for cell in cells]
    return any(map(is_number, values)) or (None not in values and any(cell.strip("-") for cell in cells))


def is_all_numbers(cells: Sequence[str], dialect: Dialect) -> bool:
    return all(value_of(cell, dialect.decimal) is not None for cell in cells)


def resembles_row(cells: Sequence[str], block: Block, dialect: Dialect) -> bool:
    """For a line that does not fit the table: is it a damaged row, and not a remark?"""
    values = [value_of(cell, dialect.decimal) for cell in cells if cell]
    if is_marked(cells) and values[0] is None:
        return False
    tags = block.labels.get(0, ())
    if len(tags) == 1 and block.rows > 2 and cells[0] not in tags and values[0] is None and dialect.separator == SPACES:
        return False
    numbers = sum(map(is_number, values))
    if re.match(r"[-+−(]?[.,]?[0-9]", cells[0]) and (len(cells) == block.width or len(values) == 1):
        return True
    if len(cells) == block.width:
        return numbers > 0
    if (
        block.labels
        and numbers
        and all(value is not None or place in block.labels for place, value in enumerate(values))
    ):
        return True
    known_label = cells[0] in block.labels.get(0, ())
    return (
        known_label
        or None not in values
        or (2 * numbers > len(values) and (values[0] is not None or 0 in block.labels))
    )


def breaks_with(cells: Sequence[str], block: Block, dialect: Dialect, *, adjacent: bool) -> bool:
    """A label may be anything, so a sentence with a number in it would take the next lines of its width for rows."""
    if block.is_slight and not adjacent and is_all_numbers(cells, dialect):
        return True  # those were settings, and this is the table
    if dialect.separator == SPACES and any(cell.endswith(("=", ":")) for cell in cells):
        return block.header is None or block.rows < 3
    labels = [cell for place, cell in enumerate(cells) if place in block.labels]
    return block.rows == 1 and not adjacent and any(is_number(value_of(cell, dialect.decimal)) for cell in labels)


def is_summary(cells: Sequence[str], block: Block) -> bool:
    """Among few labels, `mean` is more likely to be one of them."""
    word = cells[0] or next(filter(None, cells))
    return (
        bool(_SUMMARY.fullmatch(word))
        and word not in block.labels.get(0, ())
        and (0 not in block.labels or block.rows > 2)
    )


def ends_cut_off(last: str, before: Sequence[str], dialect: Dialect) -> bool:
    """For a last line without a line end: is its last number shorter than a program wrote all those above?"""
    cells = dialect.cells(last)
    if not cells or is_comment(last) or not last.endswith(cells[-1]) or not re.fullmatch(r"[-+0-9.,eEdD(]+", cells[-1]):
        return False
    rows = [row for line in before if not is_comment(line) and len(row := dialect.cells(line)) == len(cells)]
    rows = [row for row in rows if is_number(value_of(row[-1], dialect.decimal))]
    if rows and not is_number(value_of(cells[-1], dialect.decimal)):
        return True
    lengths = [[len(cell.partition(dialect.decimal)[2]) for cell in row] for row in rows]
    own = len(cells[-1].partition(dialect.decimal)[2])
    shortest = min((row[-1] for row in lengths), default=0)
    uniform = all(row == lengths[0] for row in lengths)
    return (uniform and len(rows) >= 5 and own < shortest) or (len(rows) >= 2 and own < shortest - 3)


def open_block(
    line: Line,
    cells: list[str],
    above: Sequence[Line],
    following: Sequence[str],
    dialect: Dialect,
    options: ReadOptions,
) -> Block | None:
    """The table that this line begins, as its first row or as its header. None if it is a line of words."""
    rows = _rows_like(cells, following, dialect)
    values = [[value_of(cell, dialect.decimal) for cell in column] for column in zip(*rows, strict=True)]
    labelled = [_are_labels(*column) for column in zip(zip(*rows, strict=True), values, strict=True)]
    header = find_header(above, rows, line.text, dialect)
    words = [cell for cell, column, text in zip(cells, values, labelled, strict=True) if column[0] is None and not text]
    if len(rows) == 2:  # of two lines that differ, the second is the row
        second = zip(labelled, rows[1], values, strict=True)
        labelled = [text and _are_labels([cell], column[1:]) for text, cell, column in second]
    if words and is_marked(cells):
        return None
    own_header = options.header
    under_header = header is not None and not any(is_number(value_of(name)) for name in header.names)
    if own_header is None and words and not (under_header and header and header.line == line.number - 1):
        if (value_of(cells[0], dialect.decimal) is not None and cells[0]) or not all(w[0].isalpha() for w in words):
            raise _either(line, f"mixes numbers with {words[0][:60]!r}")
        return None
    if own_header is None and not header:
        own_header = _numbers_the_columns(line, cells, rows[1:], dialect)
    if own_header:
        header = Header(cells, line.number)
    # Empty cells at the end of the first row need not be in every row.
    named = len(header.names) if header else 0
    width = min(len(cells), max(named, *(place + 1 for row in rows for place, cell in enumerate(row) if cell)))
    block = Block(line.number, labelled[: width if header else len(cells)], header, dialect.decimal)
    block.title = " ".join(one.text for one in above[-4:]) if block.labels else ""
    return block


def _are_labels(cells: Sequence[str], values: Sequence[Value | None]) -> bool:
    """Beside numbers, a cell such as `1.5-` is a damaged one. Pairs of whole numbers, such as momenta, are labels."""
    if all(map(_WHOLE_PAIR.fullmatch, cells)):
        return True
    numbers = sum(map(is_number, values))
    words = [cell for cell, value in zip(cells, values, strict=True) if value is None]
    return sum(not numbers or any(map(str.isalpha, word)) for word in words) > numbers


def _rows_like(cells: list[str], following: Sequence[str], dialect: Dialect) -> list[list[str]]:
    rows, marked = [cells], is_marked(cells)
    for text in following:
        if is_comment(text) or not any(row := dialect.cells(text)):
            continue
        if (
            len(row) != len(cells)
            or is_marked(row) != marked
            or len(rows) >= LOOKAHEAD
            or not could_be_row(row, dialect)
        ):
            break
        rows.append(row)
    return rows


def _numbers_the_columns(line: Line, cells: Sequence[str], rows: Sequence[Sequence[str]], dialect: Dialect) -> bool:
    """pandas heads columns that have no names with 0, 1, 2, ..."""
    names = cells if cells[0] else cells[1:]
    if list(names) != [str(place) for place in range(len(names))] or not rows:
        return False
    if not cells[0]:
        return rows[0][0] == "0"
    if (dialect.separator == SPACES and len(cells) > 1) or not all("." in cell for row in rows for cell in row):
        return False
    if len(cells) < 3 and len(rows[0][0]) >= _LONG_NUMBER:
        raise _either(line, f"is {line.text.strip()!r}, as pandas writes above columns without names")
    return len(cells) >= 3


def is_marked(cells: Sequence[str]) -> bool:
    """Whether it has a tag or a key, as in `plaq: 0.5` and `T = 2.3`."""
    return any(map(_KEY.fullmatch, cells))


def marks_of(cells: Sequence[str]) -> list[str]:
    """Its tags and keys, each in the place of its cell."""
    return [cell.partition("=")[0] if _KEY.fullmatch(cell) else "" for cell in cells]


def _either(line: Line, finding: str) -> Refused:
    return Refused(
        f"line {line.number} {finding}, so it could be a header or a row; in [read], set header = true or false"
    )
