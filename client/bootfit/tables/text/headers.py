"""The names of a table's columns, from the lines above it."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bootfit.tables.cells import is_number, value_of
from bootfit.tables.text.dialect import SPACES, Dialect, is_comment

_LEAD = re.compile(r"^\s*(?:[#!%@]|//)+\s*?(?: FIELDS | ?(?:columns?|fields?|format)\s*[:=])?", re.IGNORECASE)
_NUMBERING = re.compile(r"^(?:[0-9]+[:.)]|[(\[][0-9]+[)\]])\s*(?=[^\W\d]|$)")
_ONE_TO_A_LINE = re.compile(r"\s*[#!%]+\s*(?:col(?:umn)?\.?\s*)?\$?([0-9]+)\s*[:.)=-]?\s+([^\W\d].*)", re.IGNORECASE)
_ORDINALS = ["first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth"]
_IN_A_SENTENCE = re.compile(
    rf"\s*[#!%]+\s*(?:the\s+)?(?:col(?:umn)?s?\.?\s*([0-9]{{1,4}})(?:\s*-\s*([0-9]{{1,4}}))?"
    rf"|([0-9]{{1,4}}(?=st|nd|rd|th)|{'|'.join(_ORDINALS)})\w*\s+col(?:umn)?\s*[:=]?)"
    r"(?:\s*[-=]+>|\s+(?:is|are|holds?|contains?|gives?)\b|(?<=[:=]))\s*(?:the\s+)?([^\W\d].*)",
    re.IGNORECASE,
)
_ALL_IN_A_SENTENCE = re.compile(r"\s*[#!%]+.*\bcolumns\s+(?:are|hold|contain)\b:?(.*)", re.IGNORECASE)
_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}\S*")
_TIME_STAMP = re.compile(
    r"(?:[A-Z][a-z]{2},? )?"
    r"(?:[0-9]{1,4}[-/.]\w{1,3}[-/.][0-9]{1,4}|[A-Z][a-z]{2} [0-9]{1,2}|[0-9]{1,2} [A-Z][a-z]{2} [0-9]{4})"
    rf" {_CLOCK.pattern}(?: (?:[AP]M|[A-Z]{{2,3}}T|UTC|[-+][0-9]{{4}})\b)?(?P<year> [12][0-9]{{3}}$)?"
)
_LEGEND = re.compile(r'\s*@\s*(?:s([0-9]+)\s+legend|legend\s+string\s+([0-9]+)|([xy])axis\s+label)\s+"(.*)"')
_IN_BRACKETS = re.compile(r"[(\[].*[)\]]")
_SYMBOL = (
    r"(?:[fpnuµμmckMGT]?(?:s|m|g|K|eV|J|Pa|Hz|V|A|W|N|T|L|mol|cal|bar|rad|Ω|[Oo]hms?|Oe|sec)"
    r"|°C?|deg|rpm|min|h|atm|Å|Ang|Ha|Ry|emu|Torr|counts|1)"
)
_UNIT = re.compile(rf"{_IN_BRACKETS.pattern}|[-%]?|a\.u\.|units?|(?:{_SYMBOL}(?:\^?-?[0-9²³])?[/*· ]?){{1,4}}")
_PROSE = re.compile(r"\b(?:of|the|by|with|from|is|are|was|for|and|this)\b|[=:'`]|\.$", re.IGNORECASE)
_TITLE = re.compile(r"[A-Z][a-z]+(?: [a-z]{2,})+")
_MOST_PLAIN_LINES = 3


class Line(NamedTuple):
    number: int
    text: str


class Header(NamedTuple):
    names: list[str]
    line: int


def find_header(above: Sequence[Line], rows: Sequence[Sequence[str]], first: str, dialect: Dialect) -> Header | None:
    """`rows` are the table's first ones, and `first` is the text of the first."""
    return _over_time_stamp(above, rows, first, dialect) or _header(above, rows, first, dialect)


def is_unit(word: str) -> bool:
    return bool(_UNIT.fullmatch(word))


def _over_time_stamp(
    above: Sequence[Line], rows: Sequence[Sequence[str]], first: str, dialect: Dialect
) -> Header | None:
    """One name may stand for the several cells of a date and a time. It goes to the time."""
    joined = " ".join(rows[0])
    if dialect.separator != SPACES or ":" not in joined or not (stamp := _TIME_STAMP.search(joined)):
        return None
    start, cells = joined.count(" ", 0, stamp.start()), stamp[0].split()
    if list(rows[0][start : start + len(cells)]) != cells:
        return None
    usual = _header(above, rows, first, dialect)
    if usual and (usual.names[0] or not start):
        return usual
    header = _header(above, [[*row[:start], "time", *row[start + len(cells) :]] for row in rows], first, dialect)
    if header is None or len(header.names) <= start:
        return None
    name = header.names[start]
    names = [name if _CLOCK.fullmatch(cell) else f"{name}_date" * (len(cells) == 2) for cell in cells]
    return Header([*header.names[:start], *names, *header.names[start + 1 :]], header.line)


def _header(above: Sequence[Line], rows: Sequence[Sequence[str]], first: str, dialect: Dialect) -> Header | None:
    width = len(rows[0])
    paired = sum(
        any(isinstance(value_of(cell, dialect.decimal), tuple) for cell in column) for column in zip(*rows, strict=True)
    )
    filled = max(len(_trimmed(row)) for row in rows)
    widths = {*range(filled, width + 1), width + paired}
    comments = [line for line in above if is_comment(line.text)]
    plain = [line for line in above if not is_comment(line.text)][-_MOST_PLAIN_LINES:]
    commented = _listed(comments, width) or _nearest([names_in(line, widths, dialect) for line in comments[-30:]])
    candidates = [names_in(line, widths, dialect) for line in plain]
    written = _above_units_and_remarks(candidates) or _nearest(candidates)
    if written is None and plain and _has_row_names(plain[-1].text, first, rows[0], dialect):
        written = (short := names_in(plain[-1], {width - 1}, dialect)) and Header(["", *short.names], short.line)
    if written and commented and commented.line > written.line and _TITLE.fullmatch(" ".join(written.names)):
        return commented
    return written or commented


def names_in(line: Line, widths: set[int], dialect: Dialect) -> Header | None:
    """If the line can be cut into one of these numbers of names."""
    commented = is_comment(line.text)
    text = _LEAD.sub("", line.text) if commented else line.text
    if (
        line.text.lstrip().startswith(("@", "#! SET"))
        and re.match(r"\s*(?:[a-z]+\s|TYPE|SET)", text, re.I)
        and '"' in text
    ):
        return None
    for cut, by_spaces in _cuts(text, dialect):
        names = cut if len(cut) in widths else _trimmed(cut)
        if len(names) not in widths or not any(re.search(r"[^\W\d]", name) for name in names):
            continue
        numbers = [is_number(value_of(name, dialect.decimal)) and name.lower() != "inf" for name in names]
        if commented and any(numbers):
            continue
        if commented and any(name.count("[") != name.count("]") for name in names):  # a list that Python printed
            continue
        if by_spaces and (commented or len(names) > 3) and any(_PROSE.search(name) for name in names):
            continue
        return Header(names, line.number)
    return None


def _cuts(text: str, dialect: Dialect) -> Iterator[tuple[list[str], bool]]:
    """The ways to cut a line, each with whether it is at single spaces, as a sentence can be."""
    for separator in dict.fromkeys([dialect.separator, "\t", ",", ";", "|"]):
        if separator != SPACES and separator in text:
            yield _unnumbered(Dialect(separator).split(re.sub(r"\s{2,}[#!%].*", "", text))), False
            yield _unnumbered(Dialect(separator).cells(text)), False
    if dialect.separator != SPACES and dialect.separator in text:
        return
    words = _unnumbered(Dialect(SPACES).cells(text))
    words = [word for word in words if word not in ("", "+-", "+/-", "±")] if any(words) else []
    with_units: list[str] = []
    for word in words:
        if with_units and _IN_BRACKETS.fullmatch(word) and not _IN_BRACKETS.fullmatch(with_units[-1]):
            word = f"{with_units.pop()} {word}"
        with_units.append(word)
    yield with_units, True
    yield _unnumbered(Dialect(SPACES).split(text)), True
    yield _unnumbered(re.split(r"\s{2,}|\t", text.strip())), len(words) > 1 and "  " not in text.strip()


def _unnumbered(names: list[str]) -> list[str]:
    return [_NUMBERING.sub("", name) for name in names]


def _trimmed(cells: Sequence[str]) -> list[str]:
    return list(cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)])


def _nearest(candidates: Sequence[Header | None]) -> Header | None:
    """The last, unless it gives the units of the one before."""
    found = [header for header in candidates if header]
    if len(found) > 1 and found[-1].line - found[-2].line <= 2 and _are_units(found[-1].names, found[-2].names):
        return found[-2]
    return found[-1] if found else None


def _above_units_and_remarks(candidates: Sequence[Header | None]) -> Header | None:
    """Origin writes three rows: names, units and remarks."""
    found = [header for header in candidates if header]
    if len(found) == 3 and found[2].line - found[0].line == 2 and _are_units(found[1].names, found[0].names):
        return found[0]
    return None


def _are_units(cells: Sequence[str], names: Sequence[str]) -> bool:
    if all(_IN_BRACKETS.fullmatch(cell) for cell in cells if cell):
        return True
    named = all(names[1:]) and not _TITLE.fullmatch(" ".join(names))
    return named and sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > 2 * len(cells) / 3


def _listed(comments: Sequence[Line], width: int) -> Header | None:
    """Names that have a line each: the legends of GROMACS and Grace, or a numbered list."""
    legends, axes = {}, {}
    listed: dict[int, str] = {}
    sentence: list[str] = []
    for line in comments:
        if found := _LEGEND.match(line.text):
            if found[3]:
                axes[found[3]] = found[4]
            else:
                legends[int(found[1] or found[2]) + 1] = found[4]
        elif found := _IN_A_SENTENCE.fullmatch(line.text):
            listed |= _named_in_sentence(found)
        elif found := _ALL_IN_A_SENTENCE.fullmatch(line.text):
            parts = re.split(
                r",\s*(?:and\s)?|\sand\s" if re.search(r",|\sand\s", found[1]) else r"\s+", found[1].strip(" .")
            )
            sentence = [part.strip().removeprefix("the ") for part in parts]
        elif found := _ONE_TO_A_LINE.fullmatch(line.text):
            listed[int(found[1])] = found[2].strip()
    if legends or axes:
        legends = legends or ({1: axes.get("y", "")} if width == 2 else {})
        # With error bars a set has several columns, and its legend would land on the wrong one.
        names = [legends.get(place, "") if max(legends, default=0) == width - 1 else "" for place in range(1, width)]
        return Header([axes.get("x", ""), *names], comments[-1].number)
    if width > 1 and len(listed) == width and max(listed) - min(listed) == width - 1:
        return Header([name for _, name in sorted(listed.items())], comments[-1].number)
    return Header(sentence, comments[-1].number) if len(sentence) == width and all(sentence) else None


def _named_in_sentence(found: re.Match[str]) -> dict[int, str]:
    """Without the unit in braces and the description that i-PI adds. A name for several columns is numbered."""
    number = (found[1] or found[3]).lower()
    first = _ORDINALS.index(number) + 1 if number in _ORDINALS else int(number)
    name = re.split(r"\s+:|[{,;]|\.(?:\s|$)", found[4])[0].strip()
    if not found[2]:
        return {first: name}
    return {place: f"{name}_{place - first + 1}" for place in range(first, int(found[2]) + 1)}


def _has_row_names(header: str, first: str, row: Sequence[str], dialect: Dialect) -> bool:
    """R and pandas can write no name above the first column. Otherwise, who knows which name is lacking."""
    indented = len(header) - len(header.lstrip()) > len(row[0]) and first.startswith(row[0])
    return indented or first.startswith('"') or value_of(row[0], dialect.decimal) is None
