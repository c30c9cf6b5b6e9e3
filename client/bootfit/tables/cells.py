"""One column's cells, as text, to numbers or labels."""

import math
import re
from collections.abc import Sequence

import numpy as np

from bootfit.schema.table import Column

_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([ed][-+]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
_MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NULL", "null"})


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    return cell not in _MISSING and not is_number(cell)


def to_number(cell: str) -> float:
    return math.nan if cell in _MISSING else float(cell.lower().replace("d", "e"))


def label_column(name: str, cells: Sequence[str]) -> Column:
    """Labels are numbered in order of appearance. Only an empty cell is missing: NA can be a label."""
    codes: dict[str, int] = {}
    values = [codes.setdefault(cell, len(codes)) if cell else math.nan for cell in cells]
    return Column(name, np.array(values, dtype=np.float64), tuple(codes))
