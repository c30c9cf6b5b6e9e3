"""The lines with numbers that stand outside tables, sorted by kind. In a log, those of one kind are rows."""

import itertools
import re
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field

from bootfit.tables.text.dialect import Dialect
from bootfit.tables.text.headers import Line
from bootfit.tables.text.words import beginning_with, is_value, outline, skeleton, words_of

# Amber closes a run with two steps' worth of lines under such titles, with a space after each letter.
_SUMMARY_TITLE = re.compile(r"AVERAGESOVER|RMSFLUCTUATIONS")
_MOST_ABOVE, _MOST_KNOWN = 30, 10_000


@dataclass(eq=False)
class Kind:
    """Lines with the same tag, or the same keys, and with numbers in the same places.

    `words` are those of the first line. `numeric` says which are numbers, as far as the last that is.
    """

    words: list[str]
    numeric: tuple[bool, ...]
    keyed: bool
    above: tuple[Line, ...]  # the last lines without numbers before the first line
    after: int  # the number of the last line with numbers before the first line
    widest: list[str]  # the words of the line that has most
    lines: list[Line] = field(default_factory=list)
    wordings: set[int] = field(default_factory=set)

    @property
    def tag(self) -> list[str]:
        return self.words[: self.numeric.index(True)] if self.numeric else self.words

    @property
    def recurs(self) -> bool:
        """Lines such as `Info: 200 ATOMS` and `Info: 30 BONDS` only begin alike."""
        if len(self.lines) < 2 or not self.numeric:
            return False
        return self.keyed or 2 * len(self.wordings) <= len(self.lines) or 2 * sum(self.numeric) >= len(self.words) + 1

    @property
    def names_its_numbers(self) -> bool:
        return bool(self.numeric) and not any(
            own and before for own, before in zip(self.numeric, (True, *self.numeric), strict=False)
        )

    @property
    def is_dense(self) -> bool:
        """Whether it reads like a row, and not like a sentence."""
        numbers, tag = sum(self.numeric), self.tag
        if len(self.lines) > 2 and len({line.text for line in self.lines}) == 1:
            return False
        if self.keyed:
            return True
        words = sum(bool(re.search(r"\w", word)) for word in self.words[len(tag) :]) - numbers
        marked = bool(tag) and tag[-1].endswith(":")
        return (marked or (numbers > 1 and len(tag) <= 3)) and numbers >= words

    def beginning(self, others: Sequence["Kind"]) -> str:
        """What to give as `lines`, so as to take these lines and as few of the others as can be."""
        start = 1 if self.numeric[:1] == (True,) and self.words[0].isdigit() else 0
        words = list(zip(self.words, self.numeric, strict=False))[start:]
        tag = " ".join(word for word, _ in itertools.takewhile(lambda pair: not pair[1], words))
        later = [word for word, numeric in reversed(words) if not numeric and re.search(r"[^\W\d]", word)][:5]
        trials = [
            tag,
            tag.rstrip(" =:"),
            tag.partition(" ")[0],
            *(f"{tag}*{word}" for word in later),
            *(f"*{word}" for word in later),
        ]
        rivals = [kind.lines[0].text for kind in others if kind is not self and kind.lines][:1000]

        def misses(trial: str) -> tuple[bool, int]:
            wanted = beginning_with([trial])
            takes_all = all(wanted.match(line.text) for line in (*self.lines[:20], self.lines[-1]))
            return not takes_all, sum(bool(wanted.match(text)) for text in rivals)

        return min(filter(None, trials), key=misses, default="*").replace('"', "*").replace("\\", "*")


class Strays:
    """It is shown every line that is not a row of a table, and keeps each one that has numbers."""

    def __init__(self) -> None:
        self.summaries: list[int] = []  # the lines that announce averages
        self._kinds: dict[Hashable, Kind] = {}
        self._known: dict[str, Kind] = {}  # by skeleton
        self._above: deque[Line] = deque(maxlen=_MOST_ABOVE)
        self._last = 0

    @property
    def kinds(self) -> list[Kind]:
        return [kind for kind in self._kinds.values() if kind.lines]

    def lines(self) -> Iterator[Line]:
        return (line for kind in self._kinds.values() for line in kind.lines)

    def add_if_known(self, line: Line) -> bool:
        """The quick way, for a line like one that was added to be remembered."""
        if kind := self._known.get(skeleton(line.text)):
            kind.lines.append(line)
            self._last = line.number
        return kind is not None

    def add(self, line: Line, dialect: Dialect, *, remember: bool = False) -> None:
        self._look_for_summary(line)
        words = words_of(line.text, dialect)
        numeric = [is_value(word, dialect) for word in words]
        while numeric and not numeric[-1]:
            numeric.pop()
        keyed = _is_keyed(words, numeric)
        identity = (keyed, *numeric, outline(" ".join(_telling_words(words, numeric, keyed))))
        if (kind := self._kinds.get(identity)) is None:
            kind = self._kinds[identity] = Kind(words, tuple(numeric), keyed, tuple(self._above), self._last, words)
        kind.lines.append(line)
        kind.widest = max(kind.widest, words, key=len)
        if not keyed:
            rest = [word for word, number in zip(words, numeric, strict=False) if not number] + words[len(numeric) :]
            kind.wordings.add(hash(outline(" ".join(rest))))
        if remember and len(self._known) < _MOST_KNOWN and self.summaries[-1:] != [line.number]:
            self._known[skeleton(line.text)] = kind
        self._last = line.number

    def pass_by(self, line: Line, *, numbered: bool = False) -> None:
        """A line that is no stray may still be the title of some."""
        self._look_for_summary(line)
        if numbered:
            self._last = line.number
        else:
            self._above.append(line)

    def discard(self, is_settled: Callable[[int], bool]) -> None:
        for kind in self._kinds.values():
            kind.lines = [line for line in kind.lines if not is_settled(line.number)]

    def _look_for_summary(self, line: Line) -> None:
        if "A" in line.text and _SUMMARY_TITLE.search(line.text.replace(" ", "")):
            self.summaries.append(line.number)


def _is_keyed(words: list[str], numeric: list[bool]) -> bool:
    """As in `E = 2.5`, or in `step: 1 E: 2.5`. A single word with a colon is a tag."""
    marks = [words[place - 1][-1:] if place else "" for place, number in enumerate(numeric) if number]
    return "=" in marks or (len(marks) > 1 and all(mark == ":" for mark in marks))


def _telling_words(words: list[str], numeric: list[bool], keyed: bool) -> list[str]:
    """Those that make a kind. The others may change from row to row, and are labels."""
    if not numeric:
        return words[:1]
    if not keyed or sum(numeric) == 1:
        tag = words[: numeric.index(True)]
        if keyed:  # ACCEPT: dS = 0.1 and REJECT: dS = 2.5 are one kind
            tag = tag[max((place for place, word in enumerate(tag[:-1], 1) if word.endswith(":")), default=0) :]
        return [word for word, before in zip(tag, ("", *tag), strict=False) if not before.endswith("=")]
    return [
        words[place - 2] if place > 1 and words[place - 1] in ("=", ":") else words[place - 1]
        for place, number in enumerate(numeric)
        if number and place and words[place - 1].endswith(("=", ":"))
    ]
