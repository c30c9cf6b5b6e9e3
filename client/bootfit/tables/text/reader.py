"""The tables in a text. What is ambiguous is refused with its line, never guessed at."""

import csv
import io
import itertools
from collections.abc import Iterable, Sequence

from bootfit.schema.limits import Limits
from bootfit.schema.refusal import Refused
from bootfit.tables.found import Found
from bootfit.tables.options import ReadOptions
from bootfit.tables.text.dialect import SPACES, Dialect, detect_dialect, is_comment
from bootfit.tables.text.scanner import Scanner
from bootfit.tables.text.survey import Survey
from bootfit.tables.text.words import beginning_with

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
    return Survey(scanner, options).tables()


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
    wanted = beginning_with(options.lines)
    rows = {
        number: cells
        for number, line in enumerate(lines, options.skip + 1)
        if (wanted.match(line) if options.lines else not is_comment(line)) and any(cells := dialect.cells(line))
    }
    for (above, model), (number, cells) in itertools.pairwise(rows.items()):
        if len(cells) != len(model):
            raise Refused(f"line {number} has {len(cells)} values, but line {above} has {len(model)}")
    upright = options.model_copy(update={"transposed": False, "skip": 0, "lines": []})
    try:
        return tables_in_cells(zip(*rows.values(), strict=True), upright, limits, dialect.decimal)
    except Refused as refusal:
        raise Refused(f"once transposed, {refusal.message}") from None
