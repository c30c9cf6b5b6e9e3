"""Formula text to tokens."""

import re
from typing import Literal, NamedTuple

from bootfit.schema.formula.tree import refusal_at

Kind = Literal["number", "word", "quoted", "text", "symbol", "end"]

_PATTERNS: dict[Kind, re.Pattern[str]] = {
    "number": re.compile(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"),
    "quoted": re.compile(r"`([^`]+)`"),
    "text": re.compile(r"""(?:"([^"]*)"|'([^']*)')"""),
    "symbol": re.compile(r"(\*\*|[<>=!]=|[-+*/^(),<>−])"),
}
_SUBSCRIPT = re.compile(r"\[[^\[\]]+\]")
_SPELLINGS = {"**": "^", "−": "-"}
_HINTS = {
    "=": "write == to compare; a model is only the right-hand side",
    "&": "write 'and'",
    "|": "write 'or', or abs() for a modulus",
    "!": "write 'not' or '!='",
    "`": "a name in backticks needs a closing backtick",
    '"': "a label in quotes needs a closing quote",
    "'": "a label in quotes needs a closing quote",
    "[": "use round brackets",
    "{": "use round brackets",
    ".": "functions take no prefix, and a column with a dot in its name goes in backticks",
    "²": "write ^2",
}


class Token(NamedTuple):
    kind: Kind
    text: str
    at: int


def tokenize(text: str, field: str) -> list[Token]:
    tokens = []
    at = 0
    while at < len(text):
        if text[at].isspace():
            at += 1
        else:
            token, at = _token_at(text, at, field)
            tokens.append(token)
    return [*tokens, Token("end", "", len(text))]


def _token_at(text: str, at: int, field: str) -> tuple[Token, int]:
    """The token that starts at an offset, and the offset after it."""
    if text[at].isidentifier():
        end = at + 1
        while end < len(text) and f"_{text[end]}".isidentifier():
            end += 1
        if subscript := _SUBSCRIPT.match(text, end):  # A[2.2], one of a `per` parameter's values
            end = subscript.end()
        return Token("word", text[at:end], at), end
    for kind, pattern in _PATTERNS.items():
        if match := pattern.match(text, at):
            found = match[match.lastindex or 0]
            return Token(kind, _SPELLINGS.get(found, found) if kind == "symbol" else found, at), match.end()
    hint = f"; {_HINTS[text[at]]}" if text[at] in _HINTS else ""
    raise refusal_at(text, at, f"{text[at]!r} has no meaning here{hint}", field)
