"""Resolves the names in formulas, and remembers which columns they were."""

from collections.abc import Collection, Iterable, Sequence

from bootfit.schema.formula import Formula, Name, Node, walk
from bootfit.schema.limits import Limits
from bootfit.schema.table import ROW, Heading, Headings, position_of


class Columns:
    def __init__(self, headings: Sequence[Heading], limits: Limits | None) -> None:
        self.headings = Headings(headings)
        self.limits = limits
        self.used: set[int] = set()

    @property
    def is_wide(self) -> bool:
        return any(heading.wide_index for heading in self.headings)

    def measure(self, formula: Formula) -> None:
        if self.limits:
            self.limits.require("max_formula_depth", formula.depth, "the formula is {} operations deep", formula.field)

    def keys(self, formulas: Iterable[Formula]) -> set[int]:
        """Columns that may hold numbers or text."""
        return {self._use(name, formula) for formula in formulas for name in formula.names()}

    def condition(self, formula: Formula | None) -> None:
        if formula is not None:
            self.numbers(formula)

    def numbers(self, formula: Formula, part: Node | None = None) -> set[int]:
        """A formula, or a part of one, in which a column of text can only be compared with a label."""
        self.measure(formula)
        labelled = {id(name) for test in formula.label_comparisons() for name in test.operands}
        positions = set()
        for name in walk(formula.root if part is None else part):
            if not isinstance(name, Name):
                continue
            positions.add(position := self._use(name, formula))
            is_text = position != ROW and self.headings[position].kind == "text"
            if id(name) in labelled and not is_text:
                raise formula.refusal(name, f"column '{name.name}' holds numbers; compare it without quotes")
            if is_text and id(name) not in labelled:
                example = self.headings[position].example
                raise formula.refusal(name, f"column '{name.name}' holds text, such as {example!r}, not numbers")
        return positions

    def statistic(self, formula: Formula, keys: Collection[int], what: str, known: Collection[str] = ()) -> None:
        """Outside its averages, a statistic may use only the `keys` columns and the `known` names."""
        for average in formula.averages():
            self.numbers(formula, average)
        outside = set(map(id, walk(formula.root, into_averages=False)))
        for test in formula.label_comparisons():
            if id(test) in outside:
                raise formula.refusal(test, "labels can be compared only inside mean(), var() or cov()")
        for name in formula.names(into_averages=False):
            if name.name not in known and not self.numbers(formula, name) <= set(keys):
                cause = f"'{name.name}' is not {what}, so it must stand inside mean(), var() or cov()"
                raise formula.refusal(name, cause)

    def _use(self, name: Name, formula: Formula) -> int:
        self.used.add(position := position_of(name, formula, self.headings))
        return position
