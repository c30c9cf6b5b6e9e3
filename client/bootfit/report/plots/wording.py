"""The text on a plot: typeset where it is mathematics, and never taken for it where it is not."""

import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from matplotlib.mathtext import MathTextParser

from bootfit.report.grid import printable
from bootfit.report.typesetting import collapsed_tex, number_tex, terms_of, width_of
from bootfit.schema.notation import plain
from bootfit.schema.results import Key

_MOST_LINES = 16  # more would leave no room for the plot


@dataclass(frozen=True)
class Wording:
    """What the user chose. `labels` are by name or formula, and all may hold mathematics between dollar signs."""

    labels: Mapping[str, str] = field(default_factory=dict)
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None

    def of(self, text: str, width: int = 60) -> str:
        """A name or a formula, on as many lines as it needs."""
        if re.fullmatch(r"`[^`]+`", text) and text not in self.labels:
            return self.of(text[1:-1], width) if self._bare(text) else self.value(text[1:-1], width)
        if text in self.labels:
            return as_given(self.labels[text], width)
        stem, bracket, rest = text.partition("[")
        if bracket and len(text) <= width and (head := self._typeset(stem, width)):
            return head + literal(bracket + rest, width)
        return self._typeset(text, width) or literal(text, width)

    def equation(self, y: str, model: str, width: int) -> str:
        """A y that cannot be typeset is left to the axis, unless all fits on one line."""
        terms, left = terms_of(model, self._symbols), self._bare(y)
        if terms and left and (lines := _lines([f"{left} =", *terms], width)):
            return lines
        right = self._typeset(model, width) or literal(model, width)
        line = f"{self.of(y, width)} = {right}"
        return line if "\n" not in line and width_of(line) <= width else right

    def collapsed(self, y: str, model: str, width: int) -> str | None:
        """What a data collapse plots, where that has a short form."""
        tex = collapsed_tex(y, model, self._symbols) if self._bare(model) else None
        return _lines([tex], width) if tex else None

    def place(self, key: Key) -> str:
        """L = 16, T = 2.3. A label in the data stays as it is, unless it was given another."""
        return ", ".join(
            f"{self.of(name, 40)} = {self.value(value) if isinstance(value, str) else number(plain(value))}"
            for name, value in key.items()
        )

    def value(self, text: str, width: int = 40) -> str:
        return as_given(self.labels[text], width) if text in self.labels else literal(text, width)

    def _bare(self, text: str) -> str:
        return " ".join(terms_of(text, self._symbols) or [])

    def _typeset(self, text: str, width: int) -> str | None:
        terms = terms_of(text, self._symbols)
        return _lines(terms, width) if terms else None

    @cached_property
    def _symbols(self) -> dict[str, str]:
        """The labels that are all mathematics, which stand for their names inside formulas too."""
        return {
            name: label[1:-1]
            for name, label in self.labels.items()
            if re.fullmatch(r"\$[^$\n]+\$", label) and _is_sound(label)
        }


class _Wrapper(textwrap.TextWrapper):
    """Long names and formulas have no spaces, and break best after an underscore or an operator."""

    wordsep_simple_re = re.compile(r"(\s+)|(?<=\w[_*/+-])(?=[^\W\d])")


def literal(text: str, width: int = 60) -> str:
    """Users' text, which matplotlib must not take for mathematics."""
    wrapper = _Wrapper(max(width, 8), break_on_hyphens=False, max_lines=_MOST_LINES, placeholder=" …")
    return wrapper.fill(printable(text)).replace("$", r"\$")


def as_given(text: str, width: int) -> str:
    return text if "$" in text and _is_sound(text) else "\n".join(literal(line, width) for line in text.split("\n"))


def number(text: str) -> str:
    """A figure that bootfit wrote, with a proper minus sign and power of ten."""
    return f"${number_tex(text)}$" if re.search(r"^-|[0-9)]e", text) else text


def _lines(terms: list[str], width: int) -> str | None:
    if max(map(width_of, terms)) > width:
        return None
    lines = terms[:1]
    for term in terms[1:]:
        if width_of(f"{lines[-1]} {term}") <= width:
            lines[-1] += f" {term}"
        else:
            lines.append(term)
    return "\n".join(f"${line}$" for line in lines) if len(lines) <= _MOST_LINES else None


def _is_sound(text: str) -> bool:
    try:
        for line in filter(None, text.split("\n")):
            MathTextParser("path").parse(line)
    except (ValueError, RecursionError):
        return False
    return True
