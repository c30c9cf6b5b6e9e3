"""Formula text to tokens."""

import math
import re
from typing import Literal, NamedTuple

from bootfit.schema.formula.tree import refusal_at

Kind = Literal["number", "word", "quoted", "text", "symbol", "subscript", "end"]

_PATTERNS: dict[Kind, re.Pattern[str]] = {
    "number": re.compile(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"),
    "quoted": re.compile(r"`([^`]+)`"),
    "text": re.compile(r"""(?:"([^"]*)"|'([^']*)')"""),
    "symbol": re.compile(r"(\*\*|[<>=!]=|[-+*/^(),<>−=])"),
}
_SUBSCRIPT = re.compile(r"\[([^\[\]]+)\]")
_COLUMN_NUMBER = re.compile(r"\$([1-9][0-9]*)")  # as in gnuplot and awk
_MODULE = re.compile(r"(?:np|numpy|math|(?:scipy\.|sp\.)?special)\.(?:(?=\w+\s*\()|(?=(?:pi|inf)\b)|(e)\b)")
_SPELLINGS = {"**": "^", "−": "-"}
_HINTS = {
    "&": "write 'and'",
    "|": "write 'or', or abs() for a modulus",
    "!": "write 'not' or '!='; a factorial is gamma(n + 1)",
    "?": "write if(condition, a, b)",
    "$": "columns are c1, c2, ..., and the number of the row is `row`",
    "`": "a name in backticks needs a closing backtick",
    '"': "a label in quotes needs a closing quote",
    "'": "a label in quotes needs a closing quote",
    "[": "use round brackets; square ones stand right after a name, as in P[t+1], and must be closed",
    "{": "use round brackets",
    ".": "functions take no prefix, and a column with a dot in its name goes in backticks",
    "²": "write ^2",
}


class Token(NamedTuple):
    kind: Kind
    text: str
    at: int


def tokenize(text: str, field: str, at: int, end: int) -> list[Token]:
    """The tokens of text[at:end]."""
    tokens = []
    while at < end:
        if text[at].isspace():
            at += 1
            continue
        token, at = _token_at(text, at, end, field)
        tokens.append(token)
        while token.kind in ("word", "quoted") and (subscript := _SUBSCRIPT.match(text, at, end)):
            tokens.append(Token("subscript", subscript[1], at + 1))
            at = subscript.end()
    return [*tokens, Token("end", "", end)]


def _token_at(text: str, at: int, end: int, field: str) -> tuple[Token, int]:
    """The token that starts at an offset, and the offset after it."""
    if module := _MODULE.match(text, at, end):
        if module[1]:
            return Token("number", repr(math.e), at), module.end()
        at = module.end()
    if text[at].isidentifier():
        after = at + 1
        while after < end and f"_{text[after]}".isidentifier():
            after += 1
        return Token("word", text[at:after], at), after
    if column := _COLUMN_NUMBER.match(text, at, end):
        return Token("quoted", f"c{column[1]}", at), column.end()
    for kind, pattern in _PATTERNS.items():
        if match := pattern.match(text, at, end):
            found = match[match.lastindex or 0]
            return Token(kind, _SPELLINGS.get(found, found) if kind == "symbol" else found, at), match.end()
    hint = f"; {_HINTS[text[at]]}" if text[at] in _HINTS else ""
    raise refusal_at(text, at, f"{text[at]!r} has no meaning here{hint}", field)
