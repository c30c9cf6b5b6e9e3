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
from bootfit.tables.text.lines import (
    LOOKAHEAD,
    could_be_row,
    ends_cut_off,
    is_all_numbers,
    is_summary,
    open_block,
    resembles_row,
)
from bootfit.tables.text.plain_numbers import plain_numbers

_MESSAGE = re.compile(r"\W*(warning|error|note|info)\b", re.IGNORECASE)
_RESTART = re.compile(r"restart|resum|continu|checkpoint", re.IGNORECASE)
_SAMPLE = 1 << 16  # characters that are seen before the dialect is chosen
_MOST_BLOCKS, _MOST_ABOVE, _MOST_LINES_IN_A_CELL, _LONGEST_CELL = 100_000, 20_000, 20, 200


def _refuse(fault: str) -> None:
    raise Refused(fault)


class Scanner:
    """`on_fault` is told of each line that is meant as a row but is no good. If it returns, the line is left out."""

    def __init__(
        self,
        options: ReadOptions,
        limits: Limits | None = None,
        dialect: Dialect | None = None,
        on_fault: Callable[[str], None] = _refuse,
    ) -> None:
        self.blocks: list[Block] = []
        self.dialect = dialect
        self.lines = 0
        self._options = options
        self._limits = limits
        self._on_fault = on_fault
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
            self.dialect = detect_dialect(
                text.split("\n")[self._to_skip :], self.lines + self._to_skip + 1, self._options
            )
        before = [*self._recent, *whole.split("\n")[-LOOKAHEAD:]]
        cut = bool(self.dialect and ends_cut_off(last, before, self.dialect))
        self.dialect = self.dialect or Dialect(self._options.separator or SPACES)
        self._scan(text.removesuffix(last) if cut or not last else text + "\n", hurry=True)
        if cut and self._short:
            self._on_fault(self._short[1])
        if self.blocks and (cut or self._short):
            line = self._short[0] if self._short and not cut else self.lines + 1
            self.blocks[-1].warnings.append(f"line {line}, the last, seems to be cut off, and was left out")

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
            self._on_fault(f"line {line} holds zero bytes; the file is damaged, or is not text")
        lines = text.split("\n")[:-1]
        if self.dialect is None:
            if len(text) < _SAMPLE and not hurry:
                return text
            self.dialect = detect_dialect(lines, self.lines + 1, self._options)
        index = 0
        while index < len(lines):
            taken = self._take(lines, index, hurry or len(text) > 16 * _SAMPLE)
            if not taken:
                return "\n".join([*lines[index:], ""])
            index, self.lines = index + taken, self.lines + taken
        self._recent.extend(lines[-LOOKAHEAD:])
        return ""

    def _took_at_once(self, text: str) -> bool:
        block = self.blocks[-1] if self.blocks else None
        if not (block and self.dialect) or block.labels or block.last_line != self.lines:
            return False
        if (values := plain_numbers(text, block.width, self.dialect)) is None:
            return False
        self._count(len(values))
        self.lines += len(values) // block.width
        block.extend(values, self.lines)
        self._recent.extend(text.rsplit("\n", LOOKAHEAD + 1)[1:-1])
        return True

    def _take(self, lines: Sequence[str], index: int, hurry: bool) -> int:
        """How many lines were used: none if more must be seen first."""
        dialect = self.dialect or Dialect(SPACES)
        text, taken = _with_quotes_closed(lines, index, dialect)
        line = Line(self.lines + 1, text)
        cells = None if is_comment(text) else dialect.cells(text)
        if cells is not None and not any(cells):
            self._blanks += 1
            self._most_blanks = max(self._most_blanks, self._blanks)
            return taken
        self._blanks = 0
        if cells is None or self.dialect is None:
            self._above.append(line)
            return taken
        if self._short:
            self._on_fault(self._short[1])
            self._short = None
        if self.blocks and self._went_on(self.blocks[-1], line, cells, dialect):
            return taken
        if not could_be_row(cells, dialect):
            self._above.append(line)
        elif len(lines) - index < LOOKAHEAD and not hurry:
            return 0
        else:
            self._begin(line, cells, lines[index + taken : index + 3 * LOOKAHEAD], dialect)
        return taken

    def _went_on(self, block: Block, line: Line, cells: list[str], dialect: Dialect) -> bool:
        """Whether the line was dealt with as a row of this table, good or bad."""
        if self._above and self._interrupted(block, dialect):
            return False
        if block.keyed and not re.search("[=:]", line.text):
            return False
        adjacent, row = block.last_line == line.number - 1, block.rows
        if block.is_slight and block.labels and not adjacent and is_all_numbers(cells, dialect):
            return False  # those were settings, and this is the table
        if not block.is_slight and is_summary(cells, block):
            block.warnings.append(f"line {line.number} seems to sum up the rows above it, and was left out")
            return True
        if (fault := block.add(cells, line.number)) is None:
            block.gaps += [row] * (self._most_blanks > 1)
            block.warnings += [
                f"line {one.number} is a message among the rows: {one.text.strip()[:80]!r}"
                for one in self._above
                if _MESSAGE.match(one.text) and not is_comment(one.text) and len(block.warnings) < 5
            ]
            self._after_row(block)
            return True
        firm = not block.is_slight or (block.header is not None and not block.keyed)
        if not (firm and (adjacent or len(cells) == block.width) and resembles_row(cells, block, dialect)):
            return False
        if len(cells) < block.width:
            self._short = line.number, fault
        else:
            self._on_fault(fault)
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
            raise Refused(f"line {line.number} begins yet another table; the limit is {_MOST_BLOCKS:,}")
        options = self._options if not self.blocks else self._options.model_copy(update={"header": None})
        try:
            block = open_block(line, cells, list(self._above), following, dialect, options)
        except Refused as doubt:
            self._on_fault(doubt.message)
            return
        if block is None:
            self._above.append(line)
            return
        self._preamble = {form for one in self._above for form in (" ".join(one.text.split()), _outline(one.text))}
        self.blocks.append(block)
        if block.header and block.header.line == line.number:
            self._preamble |= {" ".join(line.text.split()), _outline(line.text)}
        elif fault := block.add(cells, line.number):
            self._on_fault(fault)
        self._after_row(block)

    def _after_row(self, block: Block) -> None:
        self._above.clear()
        self._most_blanks = 0
        self._count(block.width)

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
