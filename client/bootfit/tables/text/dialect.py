"""How a text table parts its cells and writes its decimals, and how that is told from its lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from bootfit.schema.refusal import Refused
from bootfit.tables.cells import SPREADSHEET_ERROR, is_number, value_of
from bootfit.tables.options import ReadOptions

SPACES = " "
_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", SPACES: "spaces"}  # the first that fits

_COMMENT_LINE = re.compile(rf"\s*(?:(?!{SPREADSHEET_ERROR})[#!%@]|//|[-=_*~+|:\s]*[-=_*~]{{3}}[-=_*~+|:\s]*$)")
_QUOTED = rf'"[^"]*"|{SPREADSHEET_ERROR}'  # in which no comment begins
_HASH = rf"(?!{SPREADSHEET_ERROR})#"
_COMMENT_AFTER_SPACES = re.compile(rf"{_QUOTED}|(\s(?:{_HASH}|[!%@]|//)|(?<=[0-9])[#!])")
# Between separators a mark may be part of a cell, as in `Error % MC` or `run #3`.
_COMMENT_AFTER_CELLS = re.compile(
    rf"{_QUOTED}|((?<=[0-9)])(?:[ ]*(?:{_HASH}|!)|[ ]+(?:@|//|%(?![ ]*[,;\t|])))|[\s,;][#!]\s|[ ]{{2}}[#!%@])"
)
_UNUSUAL = re.compile(r"""["'#!%@(±*/]|[0-9+][-ij]""")
_JOINT = re.compile(
    r"(?<=[0-9.*nNfF)])(?:(?:(?<![nNfF)])|(?<=(?i:nan|inf))|(?<=\(ind\)))\s*(\+/?-|±)\s*(?=[0-9.*]|-?(?i:nan|inf))"
    r"|(?<=[0-9.]) (?=\([0-9.]+\)))"
)
_COMPLEX = re.compile(r"\(\s*[-+.0-9eEdD]+\s*,\s*[-+.0-9eEdD]+\s*\)|(?<=[0-9.]) [-+] [.0-9][-+.0-9e]*(?:[ij]|im)\b")
_FIXED = r"[0-9]*\.(?:[0-9]+[eEdD][-+][0-9]{2}|[0-9]{3,})"
_FUSED = re.compile(rf"(?<!\S)(?:-?{_FIXED}|[0-9]+)(?:-{_FIXED})+(?!\S)")
_WORD = re.compile(r""""((?:[^"\\]|\\.)*)"(?!\S)|'([^']*)'(?!\S)|(\S+)""")
_CUT_WRONGLY = re.compile(r"(?=.*[,;|\s])(?=.*[0-9])(?![0-9]{4}-|[0-9]+\.[0-9]+\.[0-9]{4})[-+0-9.eEdD(),;|\s]+")
_LIKE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_SAMPLE_LINES, _SAMPLE_CELLS = 300, 40


def is_comment(line: str) -> bool:
    """Rules such as ----- count too."""
    return _COMMENT_LINE.match(line) is not None


def mended(line: str) -> str:
    """With spaces between all numbers, and none within one."""
    line = _JOINT.sub(lambda joint: "±" if joint[1] else "", line)
    if "(" in line or "i" in line or "j" in line:
        line = _COMPLEX.sub(lambda parts: "".join(parts[0].split()), line)
    # Fortran's fixed fields leave no space before a minus sign that fills them.
    return _FUSED.sub(lambda fused: re.sub(r"(?<=[0-9])-", " -", fused[0]), line)


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str = "."

    def __str__(self) -> str:
        return f"cells parted by {_SEPARATORS[self.separator]}" + ", decimal commas" * (self.decimal == ",")

    def cells(self, line: str) -> list[str]:
        """Without a comment at the line's end."""
        if not _UNUSUAL.search(line):
            return line.split() if self.separator == SPACES else [cell.strip() for cell in line.split(self.separator)]
        comments = _COMMENT_AFTER_SPACES if self.separator == SPACES else _COMMENT_AFTER_CELLS
        line = line[: next((found.start() for found in comments.finditer(line) if found[1]), None)]
        return self.split(mended(line) if self.separator == SPACES else line)

    def split(self, line: str) -> list[str]:
        if self.separator == SPACES:
            return ["".join(groups) for groups in _WORD.findall(line)]
        try:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
        except csv.Error:
            cells = line.split(self.separator)
        return [cell.strip() for cell in cells]


def detect_dialect(lines: Sequence[str], first_number: int, options: ReadOptions) -> Dialect | None:
    """The one in which most lines are rows of one width. None if no line is a row in any."""
    content = [index for index, line in enumerate(lines) if line.strip() and not is_comment(line)]
    if len(content) > _SAMPLE_LINES:  # from all over, since a log may begin with pages of words
        content = content[: _SAMPLE_LINES // 2] + content[_SAMPLE_LINES // 2 :: 2 * len(content) // _SAMPLE_LINES]
    rows = {
        (dialect := Dialect(separator, decimal)): _rows(dialect, lines, content)
        for separator in ([options.separator] if options.separator else _SEPARATORS)
        for decimal in ([options.decimal] if options.decimal else ".,")
        if separator in (SPACES, options.separator) or any(separator in lines[index] for index in content)
        if separator != decimal or options.separator or any('"' in lines[index] for index in content)
    }
    best = max(rows, key=lambda dialect: sum(rows[dialect].values()))
    if not rows[best]:
        return None
    if not options.separator and _are_asides(best, [lines[index] for index in rows[best]], [lines[n] for n in content]):
        return Dialect(SPACES, options.decimal or ".")
    found = list(rows[best])
    above = next((line for line in reversed(lines[: found[0]]) if line.strip()), "")
    if options.separator:
        return best
    if best.separator == "\t" and _tabs_only_align([best.cells(lines[index]) for index in found], above):
        best = Dialect(SPACES, best.decimal)
    if options.decimal:
        return best
    return _with_commas_settled(best, {first_number + index: lines[index] for index in found}, above)


def _rows(dialect: Dialect, lines: Sequence[str], content: Sequence[int]) -> dict[int, float]:
    """The lines of the commonest width that could be rows, each with its weight as evidence."""
    weights, widths = {}, {}
    for index in content:
        cells = dialect.cells(lines[index])
        values = [value_of(cell, dialect.decimal) for cell in cells[:_SAMPLE_CELLS]]
        words = [cell for cell, value in zip(cells, values, strict=False) if value is None]
        numbers = sum(map(is_number, values))
        if numbers and (len(cells) > 1 or dialect.separator == SPACES) and not any(map(_CUT_WRONGLY.fullmatch, words)):
            weights[index], widths[index] = 10 if numbers > len(words) else 3, len(cells)
    totals: Counter[int] = Counter()
    for index, weight in weights.items():
        totals[widths[index]] += weight
    commonest = max(totals, key=totals.__getitem__, default=0)
    return {index: weight for index, weight in weights.items() if widths[index] == commonest}


def _are_asides(dialect: Dialect, rows: Sequence[str], lines: Sequence[str]) -> bool:
    """A short run's timings or echoed input can outnumber its rows, which are numbers between spaces."""
    if dialect.separator == SPACES or any(value_of(dialect.cells(row)[0], dialect.decimal) is not None for row in rows):
        return False
    others = (line.split() for line in lines if dialect.separator not in line)
    return sum(len(words) > 1 and all(is_number(value_of(word)) for word in words) for words in others) > 1


def _tabs_only_align(rows: Sequence[Sequence[str]], above: str) -> bool:
    """A column that is empty in every row is none, unless the header has a place for it."""
    empty = [not any(column) for column in zip(*rows, strict=True)]
    return any(empty[:-1]) and above.count("\t") != len(empty) - 1


def _with_commas_settled(dialect: Dialect, rows: dict[int, str], above: str) -> Dialect:
    number, line = next(iter(rows.items()))
    if all(re.fullmatch(r"-?[0-9]+(,[0-9]+([eE][-+]?[0-9]+)?)?", row.strip()) for row in rows.values()):
        if not any("," in row for row in rows.values()) or "," in above:
            return Dialect(",") if "," in above + "".join(rows.values()) and dialect != Dialect(SPACES) else dialect
        if any(re.search(r",0[0-9]|-0,", row) for row in rows.values()):
            return Dialect(SPACES, ",")
        if len(above.lstrip("#!%@ ").split()) == 1:
            raise Refused(
                f"line {number} has {line.strip()!r}, which could be one number or two; "
                'in [read], set decimal = "," or separator = ","'
            )
        return Dialect(",")
    if dialect.decimal == "," and dialect.separator != ";":
        marked = [(n, cell) for n, row in rows.items() for cell in dialect.cells(row) if re.search("[0-9],[0-9]", cell)]
        if marked and all(_LIKE_THOUSANDS.fullmatch(cell) for _, cell in marked):
            raise Refused(
                f"line {marked[0][0]} has {marked[0][1]!r}, whose comma could mark decimals or thousands; "
                'in [read], set decimal = ",", or save the file without marks for thousands'
            )
    return dialect
