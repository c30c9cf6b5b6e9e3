"""Which quantities a diagnostic is about.

A message is a list of findings with semicolons between them, then a full stop and advice. A name counts only where it
is the whole subject of a finding, since `a`, `error` and `offset` are also words, and `m` is a part of `abs(m)`.
"""

import re
from collections.abc import Container
from typing import NamedTuple

from bootfit.schema.results import Diagnostic

_CANDIDATE = re.compile(r"in '.*?', ")
_BEFORE_A_SUBJECT = re.compile(
    r"at one error below and above |the data does not fix |smooth\(\) can stand in for |there is no fit at "
    r"|(?:the error|a few far replicas|the [0-9,]+ chains|the [0-9.]+% contour) of |[0-9,]+ of the [0-9,]+ rows at "
)
_AFTER_A_SUBJECT = re.compile(
    r"(?= (?:has|is|rests on|differs|comes from|make up|scatter|needs|exists|does not|did not) "
    r"|, (?:chi2 rises|since) |[;.] )"
)
_END_OF_A_FINDING = re.compile(r"; (?!narrow the range)|\. ")
_NO_FIT = "there is no fit at "
_END_OF_NO_FIT = re.compile(rf"; (?={_NO_FIT}|and [0-9,]+ more)")  # it quotes a refusal, with any punctuation


class Subjects(NamedTuple):
    named: set[str]
    is_complete: bool  # False if the list was cut short, or a finding is about anything else

    def may_include(self, *subjects: str) -> bool:
        return not self.is_complete or not self.named.isdisjoint(subjects)


EVERYTHING = Subjects(set(), is_complete=False)


def subjects_of(diagnostic: Diagnostic, known: Container[str]) -> Subjects:
    rest = diagnostic.message.removeprefix(f"In step '{diagnostic.step}': ")
    named, is_complete = set(), True
    ending = _END_OF_NO_FIT if rest.startswith(_NO_FIT) else _END_OF_A_FINDING
    while True:
        subject, rest = _leading_subject(rest, known)
        if subject is None:
            is_complete = False
        else:
            named.add(subject)
        end = ending.search(rest)
        if not end or end[0] != "; ":
            return Subjects(named, is_complete)
        rest = rest[end.end() :]


def _leading_subject(finding: str, known: Container[str]) -> tuple[str | None, str]:
    """The longest that fits, and the text after it."""
    in_candidate = _without(_CANDIDATE, finding)
    for text in (finding, in_candidate, _without(_BEFORE_A_SUBJECT, in_candidate)):
        if ends := [end.start() for end in _AFTER_A_SUBJECT.finditer(text) if text[: end.start()] in known]:
            return text[: ends[-1]], text[ends[-1] :]
    return None, in_candidate


def _without(opening: re.Pattern[str], text: str) -> str:
    return text[found.end() :] if (found := opening.match(text)) else text
