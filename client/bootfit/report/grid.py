"""Plain aligned tables. A number is never cut or wrapped, however narrow the terminal."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Sequence
from datetime import datetime


def printable(text: str) -> str:
    """Names and labels come from users, and must not be able to steer a terminal."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)


def _inert(text: str) -> str:
    """A spreadsheet would run a cell that begins like a formula, and a terminal would obey a control character."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: printable(found[0]), text.replace("\r", " "))
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_text(names: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in itertools.chain([names], rows)
    )
    return text.getvalue()


def local_time(moment: datetime | None) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M}" if moment else ""


def filled_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[tuple[str, ...]]:
    """Each with its title first. Those that are empty in every row are left out."""
    return [column for column in zip(header, *rows, strict=True) if any(column[1:])]


def grid(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    columns = [[printable(cell).replace("\n", " ") for cell in column] for column in filled_columns(header, rows)]
    widths = [max(map(len, column)) for column in columns]
    lines = [
        "   ".join(cell.ljust(width) for cell, width in zip(cells, widths, strict=True)).rstrip()
        for cells in zip(*columns, strict=True)
    ]
    return "\n".join([*lines[:1], "   ".join("-" * width for width in widths), *lines[1:]])
