"""The rows of a log, wherever they stand in it: lines with a tag or with keys, one or several to a step."""

import bisect
import itertools
import re
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence

from bootfit.schema.refusal import listing
from bootfit.tables.text.block import Block
from bootfit.tables.text.dialect import SPACES, Dialect, is_comment
from bootfit.tables.text.headers import Header, Line, find_header
from bootfit.tables.text.kinds import Kind
from bootfit.tables.text.words import glued_keys, keys_of, words_of

_AT_ONCE = 2000  # rows


class Series:
    """Each line of these kinds is a row, and their tags are a column of labels."""

    def __init__(self, kinds: Sequence[Kind], dialect: Dialect) -> None:
        self.kinds = sorted(kinds, key=lambda kind: kind.lines[0].number)
        self.rows = sum(len(kind.lines) for kind in kinds)
        self.numbers = sum(len(kind.lines) * sum(kind.numeric) for kind in kinds)
        self.is_dense = any(kind.is_dense for kind in kinds)
        self._dialect = dialect
        self._block: Block | None = None
        self._places: list[int] = []

    def choice(self, among: Sequence["Series"]) -> str:
        """The value of `lines` that picks it."""
        others = [kind for series in among if series is not self for kind in series.kinds]
        beginnings = list(dict.fromkeys(f'"{kind.beginning(others)}"' for kind in self.kinds[:40]))
        return beginnings[0] if len(beginnings) == 1 else f"[{', '.join(beginnings)}]"

    def title_line(self) -> Header | None:
        """One with a tag of its own, as ETITLE: is to ENERGY:."""
        first = self.kinds[0]
        if first.keyed or len(first.tag) != 1:
            return None
        for line in reversed(first.above):
            names = words_of(line.text, self._dialect)
            if len(names) == len(first.words) > 2 and names[0].endswith(":") and not is_comment(line.text):
                near = line.number > first.after or re.search("title|head|name|col", names[0], re.IGNORECASE)
                if near and not re.match("info|note|warn", names[0], re.IGNORECASE):
                    return Header(names, line.number)
        return None

    def has_header(self) -> bool:
        first = self.kinds[0]
        return bool(self.title_line() or self._above(first.lines[0], first.widest))

    def take(self, summaries: Sequence[int], *, final: bool = True) -> Block:
        """Move the lines that have come into its table. Those under a title in `summaries` are left out."""
        lines = sorted(line for kind in self.kinds for line in kind.lines)
        block = self._block = self._block or self._opened(lines[0])
        unwanted = _left_out(block, [line.number for line in lines], summaries)
        lines = [line for line in lines if line.number not in unwanted]
        taken: set[int] = set()
        for start in range(0, len(lines), _AT_ONCE):
            numbers, texts = zip(*lines[start : start + _AT_ONCE], strict=True)
            every = list(itertools.zip_longest(*(words_of(text, self._dialect) for text in texts), fillvalue=""))
            columns = [every[place] if place < len(every) else ("",) * len(texts) for place in self._places]
            if block.add_all(columns, numbers):
                taken.update(numbers)
            else:
                rows = zip(numbers, zip(*columns, strict=True), strict=True)
                taken.update(number for number, cells in rows if not block.add(cells, number))
        self._forget(taken)
        return block

    def _forget(self, taken: set[int]) -> None:
        for kind in self.kinds:
            kind.lines = [line for line in kind.lines if line.number not in taken]

    def _opened(self, first: Line) -> Block:
        """Tags and keys stay as columns of labels, so that a position counts the cells of the line."""
        widest = max((kind.widest for kind in self.kinds), key=len)
        numeric = list(max(self.kinds, key=lambda kind: len(kind.numeric)).numeric)
        numeric += [False] * (len(widest) - len(numeric))
        glued = glued_keys(first.text, words_of(first.text, self._dialect))
        self._places = [place for place in range(len(widest)) if place not in glued]
        header = self._header(first, widest, numeric)
        labelled = [not numeric[place] for place in self._places]
        block = Block(first.number, labelled, header, self._dialect.decimal)
        block.warnings += self._doubts()
        return block

    def _header(self, first: Line, widest: list[str], numeric: list[bool]) -> Header | None:
        kind = self.kinds[0]
        if (
            (len(self.kinds) > 1 or not kind.keyed)
            and len(self._places) == len(widest)
            and (found := self.title_line() or self._above(first, widest))
        ):
            return found
        if len(self.kinds) > 1 or not (kind.keyed or kind.names_its_numbers):
            return None
        keys = keys_of(widest, numeric)
        names = dict(zip(keys, _distinct(list(keys.values())), strict=True))
        return Header([names.get(place) or ("c1" if place == self._places[0] else "") for place in self._places], 0)

    def _above(self, first: Line, widest: list[str]) -> Header | None:
        """Names in the lines above, for all cells or for those after the tag."""
        kind, dialect = self.kinds[0], self._dialect
        above = [line for line in kind.above if line.number > kind.after or dialect.separator != SPACES]
        whole = find_header(above, [widest], first.text, dialect)
        if not (tag := len(kind.tag)) or tag >= len(widest):
            return whole
        short = find_header(above, [widest[tag:]], first.text, dialect)
        if whole and short and short.line == whole.line:
            text = next(line.text for line in above if line.number == whole.line)
            if not whole.names[0] or len(text) - len(text.lstrip()) < first.text.find(widest[0]) + len(widest[0]):
                return whole
        elif whole or not short:
            return whole
        return Header([*(f"c{place}" for place in range(1, tag + 1)), *short.names], short.line)

    def _doubts(self) -> Iterator[str]:
        most = max(len(kind.numeric) for kind in self.kinds)
        if short := [kind for kind in self.kinds if len(kind.numeric) < most]:
            yield (
                f"{sum(len(kind.lines) for kind in short):,} rows, from line {short[0].lines[0].number} on, "
                "have one value fewer than the others; it is taken to be the last"
            )
        tags: Counter[str] = Counter()
        for kind in self.kinds:
            tags[" ".join(kind.tag)] += len(kind.lines)
        if max(tags.values()) > min(tags.values()) + 1:
            counts = listing((f"{tag[:40]!r} {count:,}" for tag, count in tags.most_common()), 4)
            yield f"rows with different tags were read as one table ({counts}); `lines` in [read] takes only some"


class Steps(Series):
    """A row is a line of each of these kinds, and has only their values."""

    def __init__(self, kinds: Sequence[Kind], dialect: Dialect) -> None:
        super().__init__(kinds, dialect)
        self.kinds = _in_order_of_a_step(self.kinds)
        self.rows = max(len(kind.lines) for kind in kinds)
        self._keys = [keys_of(kind.words, kind.numeric) for kind in self.kinds]

    def take(self, summaries: Sequence[int], *, final: bool = True) -> Block:
        steps = self._steps()
        block = self._block = self._block or self._opened_steps(min(steps[0].values()))
        if not final and steps and len(steps[-1]) < len(self.kinds):
            steps.pop()
        unwanted = _left_out(block, [min(step.values()).number for step in steps], summaries)
        taken = set()
        for step in steps:
            first, *others = sorted(line.number for line in step.values())
            cells = []
            for member, keys in enumerate(self._keys):
                words = words_of(step[member].text, self._dialect) if member in step else []
                cells += [words[place] if place < len(words) else "" for place in keys]
            if first in unwanted:
                block.told.update(others)
            elif not block.add(cells, first):
                taken.update([first, *others])
                for number in others:
                    block.cover(number, number)
        self._forget(taken)
        return block

    def _steps(self) -> list[dict[int, Line]]:
        """A step ends where a kind comes again, or where the first one does."""
        steps: list[dict[int, Line]] = []
        for line, member in sorted((line, member) for member, kind in enumerate(self.kinds) for line in kind.lines):
            if member == 0 or (steps and member in steps[-1]):
                steps.append({})
            if steps:
                steps[-1][member] = line
        return steps

    def _opened_steps(self, first: Line) -> Block:
        labelled = [
            not any(kind.numeric[place : place + 1])
            for kind, keys in zip(self.kinds, self._keys, strict=True)
            for place in keys
        ]
        names = _distinct([key for keys in self._keys for key in keys.values()])
        return Block(first.number, labelled, Header([names[0] or "c1", *names[1:]], 0), self._dialect.decimal)


def _in_order_of_a_step(kinds: list[Kind]) -> list[Kind]:
    """The first line of all begins a step, unless it is a setting that stands apart from the steps."""
    if len({len(kind.lines) for kind in kinds}) == 1:
        return kinds
    numbers = sorted(line.number for kind in kinds for line in kind.lines)
    gaps = {first: second - first for first, second in itertools.pairwise(numbers)}

    def start(kind: Kind) -> int:
        own = [gaps[line.number] for line in kind.lines if line.number in gaps]
        apart = len(own) > 1 and kind is kinds[0] and own[0] > max(statistics.median(own[1:]), own[1])
        return kind.lines[apart].number

    return sorted(kinds, key=start)


def _distinct(names: Sequence[tuple[str, str]]) -> list[str]:
    counts = Counter(short for short, _ in names)
    return [short if counts[short] == 1 else long for short, long in names]


def _left_out(block: Block, firsts: Sequence[int], summaries: Sequence[int]) -> set[int]:
    """The rows that come next after a title such as AVERAGES OVER 500 STEPS, unless most rows do."""
    places = {bisect.bisect(firsts, title) for title in summaries if title > block.last_line}
    found = {firsts[place] for place in places if place < len(firsts)} - block.told
    if not found or (len(found) > 2 and 4 * len(found) > 3 * len(firsts)):
        return set(block.told)
    where = f"line{'s' * (len(found) > 1)} {listing(sorted(found), 4)}"
    block.warnings.append(f"the averages or fluctuations at {where} sum up other rows, and were left out")
    block.told.update(found)
    return set(block.told)
