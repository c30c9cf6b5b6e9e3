"""Goes through a text line by line, and parts its tables from the words around them."""

import re
from collections import deque
from collections.abc import Callable, Sequence

from bootfit.schema.limits import Limits
from bootfit.schema.refusal import Refused
from bootfit.tables.options import ReadOptions
from bootfit.tables.text.block import Block
from bootfit.tables.text.dialect import SPACES, Dialect, detect_dialect, is_comment
from bootfit.tables.text.headers import Line, names_in
from bootfit.tables.text.kinds import Strays
from bootfit.tables.text.lines import (
    LOOKAHEAD,
    breaks_with,
    could_be_row,
    ends_cut_off,
    is_marked,
    is_summary,
    marks_of,
    open_block,
    resembles_row,
)
from bootfit.tables.text.nested import NestedBlock, open_nested
from bootfit.tables.text.plain_numbers import plain_numbers
from bootfit.tables.text.words import beginning_with, has_numbers

_MESSAGE = re.compile(r"\W*(warning|error|note|info)\b", re.IGNORECASE)
_COMPLAINT = re.compile(r"\W*(warning|error)\b.*:", re.IGNORECASE)
_RESTART = re.compile(r"restart|resum|continu|checkpoint", re.IGNORECASE)
_SAMPLE = 1 << 16  # characters that are seen before the dialect is chosen
_MOST_BLOCKS, _MOST_ABOVE, _MOST_LINES_IN_A_CELL, _LONGEST_CELL = 100_000, 20_000, 20, 200
_MOST_IN_AN_ASIDE, _FEW_ROWS = 100, 8
_CELLS_IN_A_LINE = 8  # what a line that is kept as text counts for, against the quota


class Scanner:
    """Each line that is neither blank nor a comment becomes a row of a block, or is shown to `strays`.

    A line that is meant as a row but is no good is left out. It is told to `on_fault` or, without one, held against
    its block: that refuses the file only if the block turns out to be the table that is wanted.
    """

    def __init__(
        self,
        options: ReadOptions,
        limits: Limits | None = None,
        dialect: Dialect | None = None,
        on_fault: Callable[[str], None] | None = None,
    ) -> None:
        self.blocks: list[Block] = []
        self.strays = Strays()
        self.faults: list[tuple[int, str]] = []
        self.dialect = dialect
        self.lines = 0
        self.cut_off: int | None = None  # the last line, if it is left out as incomplete
        self.reported: set[int] = set()  # to `on_fault`
        self._options = options
        self._limits = limits
        self._on_fault = on_fault
        self._wanted = beginning_with(options.lines) if options.lines else None
        self._open: Block | None = None  # the one that the next line may go on with
        self._marked: tuple[Block, list[str]] | None = None  # a table with a header whose rows have these marks
        self._held = ""
        self._above: deque[Line] = deque(maxlen=_MOST_ABOVE)  # the comments and words since the last row
        self._preamble: set[str] = set()
        self._blanks = self._most_blanks = 0
        self._recent: deque[str] = deque(maxlen=LOOKAHEAD)
        self._short: tuple[int, str] | None = None  # a fault, unless the text ends here
        self._cells = 0

    def feed(self, text: str, *, hurry: bool = False) -> None:
        """Lines may be held back until those after them show what they are, unless there is `hurry`."""
        text = self._held + text
        end = text.rfind("\n") + 1
        if self._limits and len(text) - end > _LONGEST_CELL * max(self._limits.max_columns, 10_000):
            raise Refused(self._limits.exceeded("max_columns", "a line is too long to be a row of columns"))
        self._held = self._scan(text[:end], hurry) + text[end:]

    def finish(self) -> None:
        text = self._held.rstrip("\0")  # a crash can leave zeros at the end of a file
        whole, _, last = text.rpartition("\n")
        self._held = ""
        if self.dialect is None:
            self._detect_dialect(text.split("\n")[self._to_skip :], self.lines + self._to_skip + 1)
        before = [*self._recent, *whole.split("\n")[-LOOKAHEAD:]]
        cut = bool(self.dialect and ends_cut_off(last, before, self.dialect))
        self.dialect = self.dialect or Dialect(self._options.separator or SPACES)
        self._scan(text.removesuffix(last) if cut or not last else text + "\n", hurry=True)
        if cut and self._short:
            self._fault(*self._short, self._open)
        if cut and self.lines >= self._options.skip and not (self._wanted and not self._wanted.match(last)):
            self.cut_off = self.lines + 1
        elif self._short:
            self.cut_off = self._short[0]

    def _detect_dialect(self, lines: Sequence[str], first_number: int) -> None:
        if self._wanted:
            lines = [line if self._wanted.match(line) else "" for line in lines]
        self.dialect = detect_dialect(lines, first_number, self._options)

    def _fault(self, line: int, fault: str, block: Block | None) -> None:
        if self._on_fault:
            self._on_fault(fault)
            self.reported.add(line)
            return
        self.faults.append((line, fault))
        if block:
            block.blame(line, fault)

    @property
    def _to_skip(self) -> int:
        return max(0, self._options.skip - self.lines)

    def _scan(self, text: str, hurry: bool) -> str:
        """Returns the lines that must wait."""
        if self._to_skip:
            *skipped, text = text.split("\n", min(self._to_skip, len(text)))
            self.lines += len(skipped)
        if not text or self._took_at_once(text):
            return ""
        if "\0" in text:
            line = self.lines + text.count("\n", 0, text.index("\0")) + 1
            fault = f"line {line} holds zero bytes; the file is damaged, or is not text"
            if not self._on_fault:
                raise Refused(fault)
            self._on_fault(fault)
        lines = text.split("\n")[:-1]
        if self.dialect is None:
            if len(text) < _SAMPLE and not hurry:
                return text
            self._detect_dialect(lines, self.lines + 1)
        index = 0
        while index < len(lines):
            taken = self._take_step(lines, index) if isinstance(self._open, NestedBlock) else 0
            taken = taken or self._take(lines, index, hurry or len(text) > 16 * _SAMPLE)
            if not taken:
                return "\n".join([*lines[index:], ""])
            index, self.lines = index + taken, self.lines + taken
        self._recent.extend(lines[-LOOKAHEAD:])
        return ""

    def _took_at_once(self, text: str) -> bool:
        block = self._open
        if not (block and self.dialect) or block.room < len(text) or block.last_line != self.lines:
            return False
        if (values := plain_numbers(text, block.width, self.dialect)) is None:
            return False
        self._count(len(values))
        self.lines += len(values) // block.width
        block.extend(values, self.lines)
        self._recent.extend(text.rsplit("\n", LOOKAHEAD + 1)[1:-1])
        return True

    def _take_step(self, lines: Sequence[str], index: int) -> int:
        """The rows under a step's line, all at once. Returns how many they are."""
        block = self._open
        if not (isinstance(block, NestedBlock) and self.dialect and block.last_line == self.lines):
            return 0
        if block.room < _FEW_ROWS or not (block.has_just_begun_a_step or index == 0):
            return 0
        rows = lines[index : index + block.room]
        values = plain_numbers("\n".join([*rows, ""]), block.width, self.dialect)
        if values is None or not block.extend(values, self.lines + len(rows)):
            return 0
        self._count(len(values) + len(rows) * block.step_width)
        return len(rows)

    def _take(self, lines: Sequence[str], index: int, hurry: bool) -> int:
        """How many lines were used: none if more must be seen first."""
        dialect = self.dialect or Dialect(SPACES)
        text, taken = _with_quotes_closed(lines, index, dialect)
        line = Line(self.lines + 1, text)
        if self._wanted:
            self._sift(line, self._wanted, dialect)
            return taken
        if not (self._open or self._above) and self.strays.add_if_known(line):
            self._count_stray()
            return taken
        cells = None if is_comment(text) else dialect.cells(text)
        if cells is not None and not any(cells):
            self._blanks += 1
            self._most_blanks = max(self._most_blanks, self._blanks)
            return taken
        self._blanks = 0
        if cells is None:
            self._above.append(line)
            self.strays.pass_by(line)
            return taken
        if self._short:
            self._fault(*self._short, self._open)
            self._short = None
        if self._open and self._went_on(self._open, line, cells, dialect):
            return taken
        if self._went_on_marked(line, cells, dialect):
            return taken
        if self.dialect is None or not could_be_row(cells, dialect) or (self._open and _COMPLAINT.match(text)):
            self._take_words(line, dialect)
        elif is_marked(cells) and not self._may_be_under_names(cells, dialect):
            self._take_marked(line, dialect)
        elif len(lines) - index < LOOKAHEAD and not hurry:
            return 0
        else:
            self._begin(line, cells, lines[index + taken : index + 3 * LOOKAHEAD], dialect)
        return taken

    def _sift(self, line: Line, wanted: re.Pattern[str], dialect: Dialect) -> None:
        numbered = has_numbers(line.text)
        if numbered and wanted.match(line.text):
            if self.strays.add_if_known(line):
                self._count_stray()
            else:
                self._stray(line, dialect, remember=True)
        elif line.text.strip():
            self.strays.pass_by(line, numbered=numbered and not is_comment(line.text))

    def _take_words(self, line: Line, dialect: Dialect) -> None:
        self._above.append(line)
        if has_numbers(line.text):
            self._stray(line, dialect)
        else:
            self.strays.pass_by(line)

    def _take_marked(self, line: Line, dialect: Dialect) -> None:
        """It ends the table above it. Whether it is a row shows when all lines of its kind are known."""
        self._stray(line, dialect, remember=True)
        self._above.clear()
        self._open = None

    def _may_be_under_names(self, cells: Sequence[str], dialect: Dialect) -> bool:
        """In a table with a header, a cell such as T=2.3 is a label."""
        if self._options.header and not self.blocks:
            return True
        return bool(self._above) and (
            dialect.separator != SPACES or not any(cell.endswith(("=", ":")) for cell in cells)
        )

    def _stray(self, line: Line, dialect: Dialect, *, remember: bool = False) -> None:
        self.strays.add(line, dialect, remember=remember)
        self._count_stray()

    def _count_stray(self) -> None:
        if not self._on_fault:  # who follows a text lets go of its lines
            self._count(_CELLS_IN_A_LINE)

    def _went_on(self, block: Block, line: Line, cells: list[str], dialect: Dialect) -> bool:
        """Whether the line was dealt with as a row of this table, good or bad."""
        if self._above and self._interrupted(block, dialect):
            return False
        adjacent, row = block.last_line == line.number - 1, block.rows
        is_plain = adjacent and "=" not in line.text and ":" not in line.text
        if block.labels and not is_plain and breaks_with(cells, block, dialect, adjacent=adjacent):
            return False
        if is_summary(cells, block) and not block.is_slight:
            block.warnings.append(f"line {line.number} seems to sum up the rows above it, and was left out")
            block.told.add(line.number)
            return True
        if (fault := block.add(cells, line.number)) is None:
            if self._most_blanks > 1:
                block.gaps.append(row)
            for one in self._above:
                if _MESSAGE.match(one.text) and not is_comment(one.text) and len(block.warnings) < 5:
                    block.warnings.append(f"line {one.number} is a message among the rows: {one.text.strip()[:80]!r}")
            self._after_row(block, line, dialect)
            return True
        firm = not block.is_slight or block.header is not None
        if not (firm and (adjacent or len(cells) == block.width) and resembles_row(cells, block, dialect)):
            return False
        self._stray(line, dialect)
        if len(cells) < block.width:
            self._short = line.number, fault
        else:
            self._fault(line.number, fault, block)
        return True

    def _went_on_marked(self, line: Line, cells: list[str], dialect: Dialect) -> bool:
        """Rows with a cell such as acc=0.5 are known by it, whatever came between, unless they have other names."""
        if not self._marked or marks_of(cells) != self._marked[1]:
            return False
        block = self._marked[0]
        names = block.header.names if block.header else []
        found = names_in(self._above[-1], {len(names)}, dialect) if self._above else None
        if (found and found.names != names and {*found.names} & {*names}) or block.add(cells, line.number):
            return False
        self._open = block
        self._after_row(block, line, dialect)
        return True

    def _interrupted(self, block: Block, dialect: Dialect) -> bool:
        """Whether what stands between the table and this line is more than comments, or its own head again."""
        names = block.header.names if block.header else []
        repeated = False
        strange = []
        for line in self._above:
            found = names_in(line, {len(names)}, dialect) if names else None
            repeated |= bool(found and found.names == names)
            if is_comment(line.text):
                if found and found.names != names and 2 * len({*found.names} & {*names}) >= len(names):
                    return True
            elif not (_MESSAGE.match(line.text) or _outline(line.text) in self._preamble):
                strange.append(line.text)
        if strange:
            return not (len(strange) <= 3 and any(map(_RESTART.search, strange)) and (repeated or not names))
        # A title that comes again with other numbers, as in L = 16, heads another table.
        titles = [line.text for line in self._above if not (is_comment(line.text) or _MESSAGE.match(line.text))]
        return any(
            " ".join(title.split()) not in self._preamble and not re.search(r"\d[-:/]\d", title) for title in titles
        )

    def _begin(self, line: Line, cells: list[str], following: Sequence[str], dialect: Dialect) -> None:
        if self._limits:
            self._limits.require("max_columns", len(cells), f"line {line.number} has {{}} columns")
        if len(self.blocks) >= _MOST_BLOCKS:
            raise Refused(
                f"line {line.number} begins yet another table, and the limit is {_MOST_BLOCKS:,}; "
                "say how the rows begin with `lines` in [read]"
            )
        options = self._options if not self.blocks else self._options.model_copy(update={"header": None})
        above = [one for one in self._above if not _COMPLAINT.match(one.text)]
        try:
            block = open_nested(line, cells, above, following, dialect) or open_block(
                line, cells, above, following, dialect, options
            )
        except Refused as doubt:
            self._stray(line, dialect)
            self._fault(line.number, doubt.message, None)
            return
        if is_marked(cells) and not (block and block.header):
            self._take_marked(line, dialect)
            return
        if block is None:
            self._take_words(line, dialect)
            return
        self._preamble = {form for one in self._above for form in (" ".join(one.text.split()), _outline(one.text))}
        self.blocks.append(block)
        self._open = block
        if is_marked(cells):
            self._marked = block, marks_of(cells)
        if block.header and block.header.line == line.number:
            self._preamble |= {" ".join(line.text.split()), _outline(line.text)}
        elif fault := block.add(cells, line.number):
            self._fault(line.number, fault, block)
        self._after_row(block, line, dialect, is_stray=not (block.rows or isinstance(block, NestedBlock)))

    def _after_row(self, block: Block, line: Line, dialect: Dialect, *, is_stray: bool = False) -> None:
        if is_stray or (block.labels and block.rows <= _MOST_IN_AN_ASIDE):  # it may yet prove to be a line of a log
            self._stray(line, dialect)
        elif self._above:
            self.strays.pass_by(line, numbered=True)
        self._above.clear()
        self._most_blanks = 0
        self._count(block.width + block.step_width)

    def _count(self, cells: int) -> None:
        self._cells += cells
        if self._limits and 8 * self._cells > self._limits.max_upload_bytes:
            raise Refused(self._limits.exceeded("max_upload_bytes", "the table is too large, at 8 bytes for a value"))


def _outline(text: str) -> str:
    return re.sub(r"[0-9]+", "0", " ".join(text.split()))


def _with_quotes_closed(lines: Sequence[str], index: int, dialect: Dialect) -> tuple[str, int]:
    """A spreadsheet's quoted cell may run over several lines."""
    text = lines[index]
    if dialect.separator != SPACES and text.count('"') % 2 and not is_comment(text):
        opened = re.search(rf'(^|{re.escape(dialect.separator)})"(?:[^"]|"")*$', text)
        for taken, more in enumerate(lines[index + 1 : index + _MOST_LINES_IN_A_CELL] if opened else (), 2):
            text += f" {more}"
            if text.count('"') % 2 == 0:
                return text, taken
    return lines[index], 1
