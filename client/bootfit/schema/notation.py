"""Numbers rounded as physicists write them: 0.932(76), +0.077 -0.075."""

import math
from collections.abc import Mapping
from decimal import Decimal

ERROR_DIGITS = 2


def _last_place(error: float) -> int:
    """The power of ten of the last digit kept; 0.0996 rounds to 0.10, not 0.100."""
    return int(f"{error:.{ERROR_DIGITS - 1}e}".partition("e")[2]) - ERROR_DIGITS + 1


def _rounded(value: float, place: int) -> Decimal:
    return Decimal(f"{round(Decimal(value).scaleb(-place))}e{place}")


def _exponent(size: float, place: int) -> int:
    """The power of ten to set apart; 0 where plain digits read well and show the precision."""
    leading = math.floor(math.log10(size))
    return leading if place > 0 or leading < -4 else 0


def _digits(value: float, place: int, exponent: int) -> str:
    return f"{_rounded(value, place).scaleb(-exponent):f}"


def plain(value: float | str | None) -> str:
    return "undefined" if value is None else value if isinstance(value, str) else f"{value:.10g}"


def describe(key: Mapping[str, float | str]) -> str:
    """L = 16, T = 2.3"""
    return ", ".join(f"{name} = {plain(value)}" for name, value in key.items())


def percent(level: float) -> str:
    """68.3%, 95%, 99.73%: enough digits to show what is left over."""
    return f"{100 * level:.{max(3, 1 - math.floor(math.log10(1 - level)))}g}%"


def with_error(value: float | None, error: float | None) -> str:
    """The value with its error in brackets, in units of the last digit."""
    if value is None or error is None:
        return plain(value) + ("" if value is None else "(?)")
    if error <= 1e-16 * abs(value):
        return f"{value:.15g}(0)"
    place = _last_place(error)
    exponent = _exponent(max(abs(value), error), place)
    # 12.3(1.2) is not misread, as 12.3(12) can be.
    straddles_point = place - exponent == -1
    bracket = _digits(error, place, exponent if straddles_point else place)
    return f"{_digits(value, place, exponent)}({bracket})" + (f"e{exponent}" if exponent else "")


def distances(value: float, lower: float | None, upper: float | None) -> str:
    """How far the limits lie above and below a value; a side without a limit is `open`."""
    sides = [None if limit is None else limit - value for limit in (upper, lower)]
    sizes = [abs(side) for side in sides if side]
    words = []
    for side, sign in zip(sides, "+-", strict=True):
        if not side:
            words.append(f"{sign}open" if side is None else f"{sign}0")
            continue
        # Both sides share the finer side's last place, unless they are of different orders.
        size = min(sizes) if abs(side) < 100 * min(sizes) else abs(side)
        place = _last_place(size)
        exponent = _exponent(size, place)
        shown = _digits(abs(side), place, exponent) + (f"e{exponent}" if exponent else "")
        words.append(("+" if side > 0 else "-") + shown)
    return " ".join(words)
