"""One cell's text as a number, a complex one, a number with its error, or none of these."""

import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from bootfit.schema.table import Column

Value = float | complex | tuple[float, float]

_DIGITS = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_POWER = r"(?:[eEdDqQ]|\*\^)([-+]?[0-9]{1,4})"  # *^ is Mathematica's
# Fortran drops the letter before an exponent of three digits.
_FORTRAN = re.compile(rf"([-+]?{_DIGITS}){_POWER}|([-+]?[0-9]?\.[0-9]+)([-+][0-9]{{3}})")
_BRACKETED = re.compile(rf"([-+]?{_DIGITS})(?:{_POWER})? ?\(({_DIGITS})\)(?:{_POWER})?")
_FRACTION = re.compile(r"([-+]?(?:0|[1-9][0-9]{0,17}))//?([1-9][0-9]{0,17})")  # 01/02 is a date
_PART = rf"(?:{_DIGITS}(?:(?:[eEdD]|\*\^)[-+]?[0-9]{{1,4}})?|(?i:nan|inf))"
_COMPLEX = re.compile(
    rf"\( *([-+]?{_PART}) *, *([-+]?{_PART}) *\)|\(?([-+]?{_PART}) ?((?:\+-?|-) ?{_PART})(?:[ij]|im|\*I)\)?"
)
_PLUS_MINUS = re.compile(r"\s*(?:\+/?-|±)\s*")
_SHARED_POWER = re.compile(rf"\((.+)\)(?:{_POWER})?")
_GROUPED = {
    ".": re.compile(r"[-+]?[0-9]{1,3}(,[0-9]{3})+\.[0-9]+"),
    ",": re.compile(r"[-+]?[0-9]{1,3}(\.[0-9]{3})+,[0-9]+"),
}
_THIN_GROUPS = re.compile(r"(?<=[0-9])[\u00a0\u202f\u2009](?=[0-9]{3}(?![0-9]))")
SPREADSHEET_ERROR = r"#(?:N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!)"
_MISSING = re.compile(
    rf"|n/?a|<na>|null|none|missing|\?|\.|-+|[–—]|\*+|{SPREADSHEET_ERROR}"
    r"|[-+]?(?:nan[qs]?(?:\(\w*\))?|1\.#(?:inf|ind|[qs]nan)[0-9]*(?:e[-+]0+)?)",
    re.IGNORECASE,
)
_LOST = re.compile(r"[-+]?nan(?:\(\w*\))?|\*+|n/?a", re.IGNORECASE)


def value_of(cell: str, decimal: str = ".") -> Value | None:
    """NaN for a missing value, and None for text."""
    if decimal == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    if _MISSING.fullmatch(cell):
        return math.nan
    if cell[0].isalpha() and cell[0] not in "nNiI":
        return None
    if not cell.isascii():
        cell = _THIN_GROUPS.sub("", cell).replace("−", "-").replace("–", "-")
        # Full-width forms only: a superscript is no digit.
        cell = re.sub("[\uff01-\uff5e]", lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
    if _GROUPED[decimal].fullmatch(cell):
        cell = cell.replace("," if decimal == "." else ".", "")
    if decimal == ",":
        if "." in cell or cell.endswith(","):
            return None
        cell = cell.replace(",", ".")
    if (number := _number(cell)) is not None:
        return number
    if "/" in cell and (found := _FRACTION.fullmatch(cell)):
        return int(found[1]) / int(found[2])
    if cell.endswith((")", "i", "j", "m", "I")) and (found := _COMPLEX.fullmatch(cell)):
        parts = (found[1] or found[3], (found[2] or found[4]).replace(" ", "").removeprefix("+"))
        return complex(*(float(re.sub(r"[dD]|\*\^", "e", part)) for part in parts))
    return _with_error(cell)


def is_number(value: Value | None) -> bool:
    return value is not None and (not isinstance(value, float) or not math.isnan(value))


def _number(text: str) -> float | None:
    if found := _FORTRAN.fullmatch(text):
        return float(f"{found[1] or found[3]}e{found[2] or found[4]}")
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return None


def _with_error(text: str) -> tuple[float, float] | None:
    if found := _BRACKETED.fullmatch(text):
        value, before, error, after = found.groups()
        power = int(before or 0) + int(after or 0)
        # 1.234(56) counts in the last digit; 12.3(1.2) is written out.
        places = 0 if "." in error else len(value.partition(".")[2])
        return float(f"{value}e{power}"), float(f"{error}e{power - places}")
    shared = _SHARED_POWER.fullmatch(text)
    texts = _PLUS_MINUS.split(shared[1] if shared else text)
    parts = [math.nan if _LOST.fullmatch(part) else _number(part) for part in texts]
    if len(parts) != 2 or parts[0] is None or parts[1] is None:
        return None
    power = int(shared[2] or 0) if shared else 0
    return float(Decimal(repr(parts[0])).scaleb(power)), float(Decimal(repr(parts[1])).scaleb(power))


def label_column(name: str, cells: Sequence[str]) -> Column:
    """Labels are numbered in order of appearance. Only an empty cell is missing: NA can be a label."""
    codes: dict[str, int] = {}
    values = [codes.setdefault(cell, len(codes)) if cell else math.nan for cell in cells]
    return Column(name, np.array(values, dtype=np.float64), tuple(codes))
