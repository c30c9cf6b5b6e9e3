"""Names and formulas as mathematics, in the TeX that both LaTeX and matplotlib read.

It is built from a formula's tree, and only letters and digits of the user's text get into it. What does not fit is
left to the caller, to be shown as plain text.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from bootfit.schema.formula import Call, Name, Node, Number, Operation, is_built_in
from bootfit.schema.formula.grammar import read
from bootfit.schema.refusal import Refused


def _greek_name(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return name.capitalize() if letter.isupper() else name


GREEK_NAMES = {letter: _greek_name(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}

_GREEK_LETTERS = {name: letter for letter, name in GREEK_NAMES.items()}
_LETTER = "|".join([*_GREEK_LETTERS, *GREEK_NAMES, "[A-Za-z]"])
# Subscripts that are commonly written without an underscore. Any second letter would catch Re, Na and PP too.
_UNMARKED = r"(?<=[A-Z])[cvxy]|(?<=[ghkpq])c|(?<=T)[gm]|(?<=E)[ag]|(?<=[LN])[ts]|(?<=N)f|(?<=k)B"
_SYMBOL = re.compile(rf"({_LETTER})(?:_({_LETTER}|[A-Za-z0-9]+)|([0-9]+)|({_UNMARKED}))?")
_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_UNIT = re.compile(r"\w\s+\(")  # as in "time (s)", which is no call
_RELATIONS = {"<": "<", ">": ">", "<=": r"\leq", ">=": r"\geq", "==": "=", "!=": r"\neq"}
_BESSEL = {"besselj": "J", "bessely": "Y", "besseli": "I", "besselk": "K"}
_UNSEEN = {r"\mathrm", r"\,", *"{}^_$"}
_RELATION, _SUM, _QUOTIENT, _PRODUCT, _POWER, _ATOM = range(6)  # how tightly each holds together
_LONGEST, _DEEPEST, _LONGEST_EXPONENT = 1500, 5, 14


class Symbol(NamedTuple):
    letter: str
    subscript: str


class _Piece(NamedTuple):
    tex: str
    binding: int

    def at_least(self, binding: int) -> str:
        return self.tex if self.binding >= binding and not self.tex.startswith("-") else f"({self.tex})"


class _NotMathematics(Exception):
    pass


def symbol_of(name: str) -> Symbol | None:
    """Tc and T_c are a T with a c, nu is a Greek letter, and binder is no symbol."""
    if name == "chi2" or not (found := _SYMBOL.fullmatch(name)):
        return None
    letter, subscript = found[1], found[2] or found[3] or found[4] or ""
    return Symbol(_GREEK_LETTERS.get(letter, letter), _GREEK_LETTERS.get(subscript, subscript))


def terms_of(text: str, symbols: Mapping[str, str] | None = None) -> list[str] | None:
    """The terms of a sum with their signs, between which a line may break. `symbols` has TeX for some names."""
    if len(text) > _LONGEST or _UNIT.search(text):
        return None
    try:
        root = read(text, "").root
        writer, terms = _Writer(symbols or {}), []
        is_word = isinstance(root, Name) and not (symbol_of(root.name) or root.name in writer.symbols)
        if is_word or (isinstance(root, Number) and root.value != math.pi):
            return None
        while isinstance(root, Operation) and root.operator in ("+", "-"):
            terms.append(f"{root.operator} {writer.piece(root.operands[1]).at_least(_QUOTIENT)}")
            root = root.operands[0]
        terms.append(writer.piece(root).tex)
    except (Refused, _NotMathematics, RecursionError):
        return None
    return terms[::-1] if max(map(_nesting, terms)) <= _DEEPEST else None


def tex_of(text: str, symbols: Mapping[str, str] | None = None) -> str | None:
    terms = terms_of(text, symbols)
    return " ".join(terms) if terms else None


def collapsed_tex(y: str, model: str, symbols: Mapping[str, str] | None = None) -> str | None:
    """y without the factor that a model puts before smooth(): m L^b, if the model is L^(-b) * smooth(u)."""
    try:
        root, writer = read(model, "").root, _Writer(symbols or {})
        plotted = writer.piece(read(y, "").root)
        match root:
            case Call(name="smooth"):
                return plotted.tex
            case Operation("*", (factor, Call(name="smooth")) | (Call(name="smooth"), factor)):
                operator = "/"
            case Operation("/", (Call(name="smooth"), factor)):
                operator = "*"
            case _:
                return None
        match factor:
            case Operation("^", (base, power)) if operator == "/":
                if (exponent := writer.piece(power)).tex.startswith("-") and exponent.binding >= _QUOTIENT:
                    inverse = _operation("^", writer.piece(base), exponent._replace(tex=exponent.tex[1:]))
                    return _operation("*", plotted, inverse).tex
        return _operation(operator, plotted, writer.piece(factor)).tex
    except (Refused, _NotMathematics, RecursionError):
        return None


def number_tex(text: str) -> str:
    """1.5(2)e-6, with its power of ten."""
    return re.sub(r"(?<=[0-9)])e([-+]?[0-9]+)", lambda power: rf"\times10^{{{int(power[1])}}}", text)


def width_of(text: str) -> int:
    """Roughly how many characters wide it is when set."""
    return sum(piece not in _UNSEEN for piece in re.findall(r"\\[a-zA-Z]+|\\?.", text))


class _Writer:
    def __init__(self, symbols: Mapping[str, str]) -> None:
        self.symbols = symbols

    def piece(self, node: Node) -> _Piece:
        if isinstance(node, Number):
            tex = r"\pi" if node.value == math.pi else number_tex(f"{node.value:.15g}")
            return _Piece(tex, _PRODUCT if "times" in tex else _ATOM)
        if isinstance(node, Name):
            return _Piece(self._name(node.name), _ATOM)
        if isinstance(node, Call) and not node.keys:
            return self._call(node.name, [self.piece(operand) for operand in node.operands])
        if isinstance(node, Operation):
            return _operation(node.operator, *map(self.piece, node.operands))
        raise _NotMathematics

    def _name(self, name: str) -> str:
        if name in self.symbols:
            return f"{{{self.symbols[name]}}}"
        if symbol := symbol_of(name):
            lower = symbol.subscript
            upright = lower.isascii() and not lower.isdigit() and (len(lower) > 1 or lower == "c")
            subscript = rf"\mathrm{{{lower}}}" if upright else _letter(lower)
            return _letter(symbol.letter) + (f"_{{{subscript}}}" if lower else "")
        return _upright(name)

    def _call(self, name: str, arguments: list[_Piece]) -> _Piece:
        inner = ", ".join(argument.tex for argument in arguments)
        if len(arguments) == 1:
            if name == "exp" and width_of(inner) <= _LONGEST_EXPONENT and "^" not in inner:
                return _Piece(rf"\mathrm{{e}}^{{{inner}}}", _POWER)
            brackets = {"mean": (r"\langle ", r"\rangle"), "abs": ("|", "|"), "sqrt": (r"\sqrt{", "}")}
            if name in brackets:
                return _Piece(inner.join(brackets[name]), _ATOM)
        if name in _BESSEL and len(arguments) == 2:
            return _Piece(f"{_BESSEL[name]}_{{{arguments[0].tex}}}({arguments[1].tex})", _ATOM)
        head = r"\Gamma" if name == "gamma" else _upright(name) if is_built_in(name) else self._name(name)
        return _Piece(f"{head}({inner})", _ATOM)


def _operation(operator: str, left: _Piece, right: _Piece | None = None) -> _Piece:
    if right is None:
        if operator != "neg":
            raise _NotMathematics
        return _Piece(f"-{left.at_least(_QUOTIENT)}", _QUOTIENT if left.binding == _QUOTIENT else _PRODUCT)
    if operator in ("+", "-"):
        return _Piece(f"{left.tex} {operator} {right.at_least(_QUOTIENT)}", _SUM)
    if operator == "^":
        return _Piece(f"{left.at_least(_ATOM)}^{{{right.tex}}}", _POWER)
    if operator in _RELATIONS:
        return _Piece(f"{left.tex} {_RELATIONS[operator]} {right.tex}", _RELATION)
    first = left.tex if left.binding >= _PRODUCT else f"({left.tex})"
    if operator == "/":
        return _Piece(f"{first}/{right.at_least(_POWER)}", _QUOTIENT)
    if operator == "*":
        second = right.at_least(_PRODUCT)
        return _Piece(first + (r" \cdot " if second[0].isdigit() else r"\,") + second, _PRODUCT)
    raise _NotMathematics


def _letter(letter: str) -> str:
    return f"\\{GREEK_NAMES[letter]}" if letter in GREEK_NAMES else letter


def _upright(word: str) -> str:
    if not _WORD.fullmatch(word):
        raise _NotMathematics
    return r"\mathrm{" + word.replace("_", r"\_") + "}"


def _nesting(tex: str) -> int:
    depth = deepest = 0
    for mark in re.findall("[{}]", tex):
        depth += 1 if mark == "{" else -1
        deepest = max(deepest, depth)
    return deepest
