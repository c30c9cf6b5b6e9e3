"""Numbers rounded as physicists write them: 0.932(76), +0.077 -0.075."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal

ERROR_DIGITS = 2

_FORMAT_SPEC = re.compile(
    r"(?P<align>.?[<>^])?(?P<sign>[-+ ]?)(?P<width>[1-9][0-9]*)?(?:\.(?P<digits>[0-9]+))?(?P<style>[eEfFgG%u]?)"
)


def _last_place(error: float, digits: int = ERROR_DIGITS) -> int:
    """The power of ten of the last digit kept; 0.0996 rounds to 0.10, not 0.100."""
    return int(f"{error:.{digits - 1}e}".partition("e")[2]) - digits + 1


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


def with_error(value: float | None, error: float | None, digits: int = ERROR_DIGITS) -> str:
    """The value with so many digits of its error in brackets, in units of the last digit."""
    if value is None or error is None:
        return plain(value) + ("" if value is None else "(?)")
    if error <= 1e-16 * abs(value):
        return f"{value:.15g}(0)"
    place = _last_place(error, digits)
    exponent = _exponent(max(abs(value), error), place)
    return f"{_digits(value, place, exponent)}({_bracket(error, place, exponent)})" + (
        f"e{exponent}" if exponent else ""
    )


def _bracket(error: float | None, place: int, exponent: int) -> str:
    if error is None:
        return "?"
    # 12.3(1.2) is not misread, as 12.3(12) can be.
    straddles_point = _rounded(error, place).scaleb(-exponent) >= 1
    return _digits(error, place, exponent if straddles_point else place)


def formatted(value: float | None, error: float | None, spec: str) -> str:
    """By a format spec. `.3f`, `.2e`, `.4g` and `.1%` set the digits of the value, and `.1u` those of the error."""
    if not (parts := _FORMAT_SPEC.fullmatch(spec)) or spec.endswith(".0u"):
        raise ValueError(f"{spec!r} is not a format for an estimate; try .3f, .2e, .4g, or .1u for the error's digits")
    style, digits = parts["style"], int(parts["digits"]) if parts["digits"] else None
    if value is None or style == "u" or (not style and digits is None):
        text = with_error(value, error, digits or ERROR_DIGITS)
    elif style == "%":
        text = _as_a_float_is(100 * value, error and 100 * error, 6 if digits is None else digits, "f") + "%"
    else:
        text = _as_a_float_is(value, error, 6 if digits is None else digits, style or "g")
    sign = "" if value is None or text.startswith("-") else parts["sign"].strip("-")
    return format(sign + text, (parts["align"] or ">") + (parts["width"] or ""))


def _as_a_float_is(value: float, error: float | None, digits: int, style: str) -> str:
    mantissa, letter, power = re.split("([eE]|$)", f"{value:#.{digits}{style}}", maxsplit=1)
    exponent = int(power or 0)
    place = exponent - len(mantissa.partition(".")[2])
    return f"{mantissa.removesuffix('.')}({_bracket(error, place, exponent)}){letter}{power}"


def with_limits(value: float, lower: float | None, upper: float | None) -> str:
    """0.932 +0.077 -0.075, with the value rounded as the nearer limit is."""
    sizes = [abs(limit - value) for limit in (lower, upper) if limit is not None and limit != value]
    return f"{beside_limits(value, min(sizes, default=0.0))} {distances(value, lower, upper)}"


def beside_limits(value: float, distance: float) -> str:
    """With the digits that an error of this size would leave it."""
    return re.sub(r"\(.*\)", "", with_error(value, distance))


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
