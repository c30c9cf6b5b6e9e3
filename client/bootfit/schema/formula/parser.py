"""Tokens to a tree, by precedence climbing, and the rules on what may stand where."""

import math

from bootfit.schema.formula.tokens import Token, tokenize
from bootfit.schema.formula.tree import (
    ALIASES,
    AVERAGES,
    COMPARISONS,
    CONNECTIVES,
    FUNCTIONS,
    Formula,
    Name,
    Node,
    Number,
    Operation,
    Text,
    refusal_at,
)
from bootfit.schema.refusal import Refused, suggestion

MAX_LENGTH = 100_000  # the most that a server's own limit can be
MAX_DEPTH = 200  # keeps every recursion over a tree inside Python's stack

_NOT, _COMPARE, _SIGN = 3, 4, 7
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8} | dict.fromkeys(COMPARISONS, _COMPARE)


def parse(text: str, field: str) -> Formula:
    """Parse arithmetic on names."""
    return _checked(text, field, condition=False, averages=False)


def parse_statistic(text: str, field: str) -> Formula:
    """Parse arithmetic that may hold mean(), var() and cov()."""
    return _checked(text, field, condition=False, averages=True)


def parse_condition(text: str, field: str) -> Formula:
    """Parse comparisons joined by and, or, not."""
    return _checked(text, field, condition=True, averages=False)


def _checked(text: str, field: str, *, condition: bool, averages: bool) -> Formula:
    if len(text) > MAX_LENGTH:
        raise Refused(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}", field)
    formula = Formula(_Parser(text, field, keywords=CONNECTIVES if condition else ()).whole(), text, field)
    _check(formula, formula.root, 0, condition=condition, averages=averages)
    return formula


def _check(formula: Formula, node: Node, depth: int, *, condition: bool, averages: bool) -> None:
    operator = node.operator if isinstance(node, Operation) else None
    is_condition = operator in COMPARISONS or operator in CONNECTIVES
    if depth > MAX_DEPTH:
        raise formula.refusal(node, f"the formula is more than {MAX_DEPTH} operations deep, which is the limit")
    if condition and not is_condition:
        raise formula.refusal(node, "a condition is needed here, such as L >= 8")
    if is_condition and not condition:
        raise formula.refusal(node, "a number is needed here; comparisons belong in `where`")
    if isinstance(node, Text):
        raise formula.refusal(node, "quoted text can only be compared with a column; names go in `backticks`")
    if operator in AVERAGES and not averages:
        raise formula.refusal(node, f"{operator}() belongs in `y` or `quantities`, outside other averages")
    if not isinstance(node, Operation):
        return
    if operator in ("==", "!=") and {type(operand) for operand in node.operands} == {Name, Text}:
        return
    for operand in node.operands:
        inner_averages = averages and operator not in AVERAGES
        _check(formula, operand, depth + 1, condition=operator in CONNECTIVES, averages=inner_averages)


class _Parser:
    def __init__(self, text: str, field: str, keywords: tuple[str, ...]) -> None:
        self._text = text
        self._field = field
        self._tokens = [
            token._replace(kind="symbol") if token.kind == "word" and token.text in keywords else token
            for token in reversed(tokenize(text, field))
        ]
        self._nesting = 0

    def whole(self) -> Node:
        root = self._expression(0)
        if self._next.kind != "end":
            raise self._unexpected()
        return root

    @property
    def _next(self) -> Token:
        return self._tokens[-1]

    @property
    def _symbol(self) -> str:
        return self._next.text if self._next.kind == "symbol" else ""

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
            case "word", _ if self._symbol == "(":
                return self._call(token)
            case "word", "pi" | "π":
                return Number(math.pi, token.at)
            case "word" | "quoted", name:
                return Name(name, token.at)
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
            case "symbol", "not":
                return Operation("not", (self._expression(_NOT),), token.at)
        found = "the formula ends" if token.kind == "end" else f"'{token.text}' stands"
        raise self._refusal(token, f"{found} where a number, a name or a bracket is needed")

    def _call(self, token: Token) -> Node:
        function = ALIASES.get(token.text, token.text)
        if function not in FUNCTIONS and function not in AVERAGES:
            hint = suggestion(function, [*FUNCTIONS, *AVERAGES], "functions")
            raise self._refusal(token, f"'{function}' is not a function (a product needs a *); {hint}")
        opening = self._tokens.pop()
        arguments = [self._expression(0)]
        while self._symbol == ",":
            self._tokens.pop()
            arguments.append(self._expression(0))
        self._close(opening)
        if len(arguments) != (wanted := AVERAGES.get(function, 1)):
            count = "one argument" if wanted == 1 else "two arguments"
            raise self._refusal(token, f"{token.text}() takes {count}, not {len(arguments)}")
        return Operation(function, tuple(arguments), token.at)

    def _close(self, opening: Token) -> None:
        if self._next.kind == "end":
            raise self._refusal(opening, "this bracket is never closed")
        if self._symbol != ")":
            raise self._unexpected()
        self._tokens.pop()

    def _unexpected(self) -> Refused:
        """The error for a token that follows a complete expression."""
        causes = {")": "this bracket closes nothing", ",": "a comma has no meaning here; decimals take a point"}
        missing = f"an operator such as * is missing before '{self._next.text}'"
        return self._refusal(self._next, causes.get(self._symbol, missing))

    def _refusal(self, token: Token, message: str) -> Refused:
        return refusal_at(self._text, token.at, message, self._field)
