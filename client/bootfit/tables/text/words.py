"""A line of a log as words and numbers, and the names that its words give to its numbers."""

import re
from collections.abc import Sequence

from bootfit.tables.cells import value_of
from bootfit.tables.text.dialect import SPACES, Dialect, mended
from bootfit.tables.text.headers import is_unit

_DATE_OR_CLOCK = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{2,4}|[0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?")
_NUMBER = re.compile(r"(?<![\w.^/])(?<![^\W\d]-)(?:\.?[0-9]|(?:nan|inf)\b)|[=:]\s*\*{3}", re.IGNORECASE)
_REMARK = re.compile(r"\s(?:#(?![0-9])|!|//|[%@](?![^=]*=))[^=]*$")
_GLUE = re.compile(r"=(?=[^\s=,;|])|(?<=[^\W\d]):(?=[-+]?\.?[0-9])")
_PUNCTUATION = re.compile(r"(?<=\S)[,;](?=\s|$|[^\W\d]\w*\s*[=:])")
_COLON_AFTER_NUMBER = re.compile(r"(?<!\S)([0-9.]+):(?=\s)")
_FULL_FIELD = re.compile(r"(\.[0-9]+[ED][-+][0-9]{2})(?=[0-9]{3})")  # no exponent has five digits
_UNUSUAL = re.compile(
    # One class first, since a search for that is quick.
    r"[-#!%@/,;(±*=:ijED](?:(?<=[#!%@/,;(±*])|(?<=[=:])\S|(?<=[0-9+][-:ij])|(?<=[ED])[-+][0-9]{5})"
)
_PLAIN_NUMBER = re.compile(r"(?<![^\s=])-?[0-9]+(?:\.[0-9]+)?(?:[eE][-+][0-9]{2})?(?=,?(?:\s|$))")
_NO_VALUE = re.compile(r"--+|[–—?.]|none|missing", re.IGNORECASE)
_DIGITS = re.compile(r"[-+]?[0-9][0-9.]*")


def has_numbers(text: str) -> bool:
    """A digit in a word, as in E0, does not count, and neither does a date."""
    return bool(_NUMBER.search(text) and _NUMBER.search(_DATE_OR_CLOCK.sub("", text)))


def words_of(text: str, dialect: Dialect) -> list[str]:
    """A key is parted from its value, so E=2.5 gives two words."""
    if dialect.separator != SPACES and dialect.separator in text:
        cells = dialect.cells(text)
        if not any("=" in cell[:-1] or re.search(r":\s*[-+.0-9]+$(?<!:[0-9]{2})", cell) for cell in cells):
            return cells
        text = " ".join(cells)
    if not _UNUSUAL.search(text):
        return text.split()
    text = _REMARK.sub("", text.strip())
    text = _PUNCTUATION.sub(" ", _GLUE.sub(r"\g<0> ", text))
    text = _COLON_AFTER_NUMBER.sub(r"\1", text)
    return mended(_FULL_FIELD.sub(r"\1 ", text)).split()


def is_value(word: str, dialect: Dialect) -> bool:
    """A number, or what a program prints in place of one."""
    return value_of(word, dialect.decimal) is not None and not _NO_VALUE.fullmatch(word)


def outline(text: str) -> str:
    """What stays the same when its numbers change."""
    return _DIGITS.sub("0", text)


def skeleton(text: str) -> str:
    """Lines that have the same one differ only in plain numbers and in spaces, and so are of one kind."""
    return _PLAIN_NUMBER.sub("0", text) if "\t" in text else " ".join(_PLAIN_NUMBER.sub("0", text).split())


def glued_keys(text: str, words: Sequence[str]) -> set[int]:
    """The places of the keys that have no space after them."""
    places, end = set(), 0
    for place, word in enumerate(words):
        if word.endswith(("=", ":")) and (start := text.find(word, end)) >= 0:
            end = start + len(word)
            if _GLUE.match(text, end - 1):
                places.add(place)
    return places


def keys_of(words: Sequence[str], numeric: Sequence[bool]) -> dict[int, tuple[str, str]]:
    """For the place of each value, its name, and a longer one in case two are equal. A value may be a label."""
    keys: dict[int, tuple[str, str]] = {}
    before: list[str] = []
    for place, word in enumerate(words):
        if (place < len(numeric) and numeric[place]) or (before and before[-1].endswith("=") and word[-1:] != "="):
            keys[place] = _names(before, first=not keys, alone=sum(numeric) == 1)
            before = []
        else:
            before.append(word)
    return keys


def _names(words: Sequence[str], *, first: bool, alone: bool) -> tuple[str, str]:
    apart = bool(words) and words[-1] in ("=", ":")
    words = words[:-1] if apart else words
    # A tag or a rule ends whatever came before the key, and a unit belongs to the number before it.
    ends = [place for place, word in enumerate(words[:-1], 1) if word[-1:] in ":|" or not re.search(r"\w", word)]
    words = words[max(ends, default=0) :]
    if not first and len(words) > 1 and is_unit(words[0]) and not words[0][0].isdigit():
        words = words[1:]
    if words and words[0].startswith("(") and ")" not in "".join(words):
        words = [words[0][1:], *words[1:]]
    whole = " ".join(words).strip(" =:#")
    if not re.search(r"[^\W\d]", whole):
        return "", ""
    return (whole if apart or alone or words[-1] == "#" else words[-1].strip("=:")), whole


def beginning_with(beginnings: Sequence[str]) -> re.Pattern[str]:
    """For `lines`. Any spaces match any others, a star matches anything, and a line's own count may come first."""

    def pattern(beginning: str) -> str:
        first, *rest = (r"\s+".join(map(re.escape, part.split())) for part in beginning.split("*"))
        return first + "".join(f"(?>.*?{part})" for part in rest)

    return re.compile(rf"\s*+(?:[0-9]++\s++)??(?:{'|'.join(map(pattern, beginnings))})")
