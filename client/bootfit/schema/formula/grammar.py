"""Tokens to a tree as it was written, by precedence climbing. Every call is still a `Call`."""

import math
import re

from bootfit.schema.formula.tokens import Token, tokenize
from bootfit.schema.formula.tree import Call, Formula, Keys, Name, Node, Number, Operation, OtherRow, Text, refusal_at
from bootfit.schema.formula.vocabulary import COMPARISONS, MAX_DEPTH, MAX_LENGTH
from bootfit.schema.refusal import Refused

_NOT, _COMPARE, _SIGN = 3, 4, 7
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8} | dict.fromkeys(COMPARISONS, _COMPARE)
_LEFT_HAND_SIDE = re.compile(r"\s*\w+\s*(\([\w\s,;]*\)\s*)?")


def read(text: str, field: str, *, condition: bool = False) -> Formula:
    if len(text) > MAX_LENGTH:
        raise Refused(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}", field)
    return Formula(_Parser(text, field, (0, len(text)), condition=condition).whole(), text, field)


class _Parser:
    def __init__(self, text: str, field: str, span: tuple[int, int], *, condition: bool, nesting: int = 0) -> None:
        self._text = text
        self._field = field
        self._tokens = tokenize(text, field, *span)[::-1]
        self._in_condition = condition
        self._nesting = nesting

    def whole(self) -> Node:
        root = self._expression(0)
        if self._next.kind != "end":
            raise self._unexpected()
        return root

    def keys(self) -> Keys:
        """What stands in square brackets: `key = value, ...`, or values alone."""
        keys = []
        while True:
            key = ""
            if self._next.kind in ("word", "quoted") and self._tokens[-2][:2] == ("symbol", "="):
                key = self._tokens.pop().text
                self._tokens.pop()
            keys.append((key, self._expression(0)))
            if self._next.kind == "end":
                return tuple(keys)
            if self._symbol != ",":
                raise self._unexpected()
            self._tokens.pop()

    @property
    def _next(self) -> Token:
        return self._tokens[-1]

    @property
    def _symbol(self) -> str:
        """`and` and `or` are operators where an operator is due, and names elsewhere."""
        kind, text, _ = self._next
        return text if kind == "symbol" or (kind == "word" and text in ("and", "or")) else ""

    def _expression(self, floor: int) -> Node:
        """Read on while the operators bind more tightly than `floor`."""
        self._nesting += 1
        if self._nesting > MAX_DEPTH:
            raise self._refusal(self._next, f"the formula is nested more than {MAX_DEPTH} deep, which is the limit")
        left = self._operand()
        compared: Node | None = None
        while (binding := _BINDING.get(self._symbol, 0)) > floor:
            token = self._tokens.pop()
            right = self._expression(binding - 1 if token.text == "^" else binding)
            if binding == _COMPARE and compared is not None:  # a < x < b
                left = Operation("and", (left, Operation(token.text, (compared, right), token.at)), token.at)
            else:
                left = Operation(token.text, (left, right), token.at)
            compared = right if binding == _COMPARE else None
        self._nesting -= 1
        return left

    def _operand(self) -> Node:
        token = self._tokens.pop()
        match token.kind, token.text:
            case "number", digits:
                if math.isinf(float(digits)):
                    raise self._refusal(token, "this number is too large")
                return Number(float(digits), token.at)
            case "word", "not" if self._negates():
                return Operation("not", (self._expression(_NOT),), token.at)
            case "word" | "quoted", _ if self._next.kind == "subscript":
                return self._subscripted(token)
            case "word" | "quoted", name if self._symbol == "(":
                return Call(name, (), self._arguments(name), token.at)
            case "word", "pi" | "π":
                return Number(math.pi, token.at)
            case "word" | "quoted", name:
                return Name(name, token.at, quoted=token.kind == "quoted")
            case "text", label:
                return Text(label, token.at)
            case "symbol", "(":
                inner = self._expression(0)
                self._close(token)
                return inner
            case "symbol", "-":
                return Operation("neg", (self._expression(_SIGN),), token.at)
            case "symbol", "+":
                return self._expression(_SIGN)
        found = "the formula ends" if token.kind == "end" else f"'{token.text}' stands"
        raise self._refusal(token, f"{found} where a number, a name or a bracket is needed")

    def _negates(self) -> bool:
        """In arithmetic, `not` is a name like any other."""
        return self._in_condition or self._symbol == "(" or self._next.kind in ("word", "quoted", "number", "text")

    def _subscripted(self, token: Token) -> Node:
        name, subscript = token.text, self._tokens.pop()
        while self._next.kind == "subscript":  # A[2.2][t+1]
            name, subscript = f"{name}[{subscript.text}]", self._tokens.pop()
        span = subscript.at, subscript.at + len(subscript.text)
        try:
            keys = _Parser(self._text, self._field, span, condition=False, nesting=self._nesting).keys()
        except Refused as refusal:
            if self._symbol == "(":
                raise
            return OtherRow(name, (), subscript.text, token.at, refusal.message.partition("\n")[0])  # may be a label
        if self._symbol == "(":
            return Call(name, keys, self._arguments(name), token.at)
        return OtherRow(name, keys, subscript.text, token.at)

    def _arguments(self, function: str) -> tuple[Node, ...]:
        opening = self._tokens.pop()
        outside, self._in_condition = self._in_condition, self._in_condition or function == "if"
        arguments = [] if self._symbol == ")" else [self._expression(0)]
        self._in_condition = outside
        while self._symbol == ",":
            self._tokens.pop()
            arguments.append(self._expression(0))
        self._close(opening)
        return tuple(arguments)

    def _close(self, opening: Token) -> None:
        if self._next.kind == "end":
            raise self._refusal(opening, "this bracket is never closed")
        if self._symbol != ")":
            raise self._unexpected()
        self._tokens.pop()

    def _unexpected(self) -> Refused:
        """The error for a token that follows a complete expression."""
        token = self._next
        causes = {
            ")": "this bracket closes nothing",
            ",": "a comma has no meaning here; decimals take a point",
            "=": "'=' has no meaning here; write == to compare",
        }
        if not self._in_condition and _LEFT_HAND_SIDE.fullmatch(self._text, 0, token.at):
            right = " ".join(self._text[token.at + 1 :].split())
            causes["="] = "write only the right-hand side" + (f": {right}" if 0 < len(right) <= 80 else "")
        if token[:2] == ("word", "if"):
            return self._refusal(token, "a choice is written if(condition, a, b)")
        missing = f"an operator such as * is missing before '{token.text}'"
        return self._refusal(token, causes.get(self._symbol, missing))

    def _refusal(self, token: Token, message: str) -> Refused:
        return refusal_at(self._text, token.at, message, self._field)
