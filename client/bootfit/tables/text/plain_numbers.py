"""The quick way through a stretch of lines that hold nothing but numbers."""

import re

import numpy as np
from pydantic_core import from_json

from bootfit.schema.table import Floats
from bootfit.tables.text.dialect import SPACES, Dialect

_NUMERALS = b"0123456789.eE+-"
_OTHER_NUMERALS = b"dDnaNifI"
_FORTRAN_POWERS = bytes.maketrans(b"dD", b"ee")


def plain_numbers(text: str, width: int, dialect: Dialect) -> Floats | None:
    """All values, row by row. None unless each line has `width` numbers, and ends."""
    if not text.isascii() or dialect.separator == dialect.decimal:
        return None
    content = text.encode()
    if dialect.decimal == ",":
        if b"." in content:
            return None
        content = content.replace(b",", b".")
    layout = content.translate(None, _NUMERALS)
    if layout.translate(None, _OTHER_NUMERALS + b" \t\n" + dialect.separator.encode()):
        return None
    if b"D" in layout or b"d" in layout:
        content = content.translate(_FORTRAN_POWERS)
    if re.search(rb"(?<![eE])\+", content[:200]):
        content = _without_plus_signs(content, dialect)
    rows = layout.count(b"\n")
    try:
        # pydantic's JSON parser rounds as Python does, at twice the speed of numpy's.
        numbers = from_json(b"[%b]" % _with_commas(content, layout, rows, width, dialect), allow_inf_nan=False)
        values = np.fromiter(numbers, np.float64, len(numbers))
    except (ValueError, OverflowError):  # JSON has no .5, 1. or nan
        if not content.strip():
            return None
        delimiter = None if dialect.separator == SPACES else dialect.separator
        try:
            values = np.loadtxt(content.decode().split("\n"), delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return None
        return values.ravel() if values.shape == (rows, width) else None
    return values if len(values) == rows * width else None


def _without_plus_signs(content: bytes, dialect: Dialect) -> bytes:
    """Those that begin a number become spaces."""
    characters = np.frombuffer(b" " + content, dtype=np.uint8).copy()
    before, own, after = characters[:-2], characters[1:-1], characters[2:]
    leading = (own == ord("+")) & ((before <= ord(" ")) | (before == ord(dialect.separator))) & (after - ord("0") < 10)
    own -= leading.view(np.uint8) * np.uint8(ord("+") - ord(" "))
    return characters[1:].tobytes()


def _with_commas(content: bytes, layout: bytes, rows: int, width: int, dialect: Dialect) -> bytes:
    if dialect.separator != SPACES:
        separator = dialect.separator.encode()
        if layout.translate(None, b" dD") != (separator * (width - 1) + b"\n") * rows:
            raise ValueError
        return content[:-1].translate(bytes.maketrans(separator + b"\n", b",,"))
    characters = np.frombuffer(content, dtype=np.uint8).copy()
    filled = characters > ord(" ")
    ends, breaks = np.flatnonzero(filled[:-1] > filled[1:]) + 1, np.flatnonzero(characters == ord("\n"))
    if (
        len(ends) != rows * width
        or (ends[width - 1 :: width] > breaks).any()
        or (ends[width::width] <= breaks[:-1]).any()
    ):
        raise ValueError
    characters[ends[:-1]] = ord(",")
    return characters.tobytes()
