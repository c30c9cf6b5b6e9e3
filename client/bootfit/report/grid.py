"""Plain aligned tables. A number is never cut or wrapped, however narrow the terminal."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """Names and labels come from users, and must not be able to steer a terminal."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)


def grid(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Columns that are empty in every row are left out."""
    columns = [
        [printable(cell).replace("\n", " ") for cell in column]
        for column in zip(header, *rows, strict=True)
        if any(column[1:])
    ]
    widths = [max(map(len, column)) for column in columns]
    lines = [
        "   ".join(cell.ljust(width) for cell, width in zip(cells, widths, strict=True)).rstrip()
        for cells in zip(*columns, strict=True)
    ]
    return "\n".join([*lines[:1], "   ".join("-" * width for width in widths), *lines[1:]])
