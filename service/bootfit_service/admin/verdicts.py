"""What one of `doctor`'s checks found."""

from typing import Literal, NamedTuple


class Verdict(NamedTuple):
    subject: str
    grade: Literal["ok", "warning", "problem"]
    finding: str
    remedy: str = ""
