"""Text to a formula, with the rules on what may stand where."""

from functools import lru_cache
from typing import NamedTuple

from bootfit.schema.formula.definitions import Definitions
from bootfit.schema.formula.expansion import expand
from bootfit.schema.formula.grammar import read
from bootfit.schema.formula.tree import Bound, Call, Formula, Name, Node, Operation, OtherRow, Text, walk
from bootfit.schema.formula.vocabulary import (
    AVERAGES,
    BINDERS,
    COMPARISONS,
    CONNECTIVES,
    MAX_DEPTH,
    MAX_LENGTH,
    OVER_ROWS,
)

__all__ = ["MAX_DEPTH", "MAX_LENGTH", "parse", "parse_condition", "parse_derivation", "parse_model", "parse_statistic"]

_NO_DEFINITIONS = Definitions()
_PLACES = {
    **dict.fromkeys(AVERAGES, "`y`, or in the `quantities` of an `average` or `reweight`, outside other averages"),
    **dict.fromkeys(OVER_ROWS, "a `derive` step, outside other sums"),
    "smooth": "a `model`, outside smooth(), solve() and the like",
}


class _Place(NamedTuple):
    """What is needed at a place in a formula, and which of `_PLACES`' functions may stand there."""

    condition: bool = False
    allowed: frozenset[str] = frozenset()


def parse(text: str, field: str, definitions: Definitions | None = None) -> Formula:
    """Parse arithmetic on names."""
    return _checked(text, field, definitions, _Place())


def parse_model(text: str, field: str, definitions: Definitions | None = None) -> Formula:
    """Parse a model, which may hold smooth()."""
    formula = _checked(text, field, definitions, _Place(allowed=frozenset({"smooth"})))
    for comparison in formula.label_comparisons():
        hint = "use a parameter with `per`, or make a variable in `x` that is if(column == 'label', 1, 0)"
        raise formula.refusal(comparison, f"a model cannot compare labels; {hint}")
    for name in walk(formula.root):
        if isinstance(name, Name) and text[name.at] == "$":
            cause = f"a model names its variables, not columns; write x here, and give {name.name} as `x`"
            raise formula.refusal(name, cause)
    return formula


def parse_statistic(text: str, field: str, definitions: Definitions | None = None) -> Formula:
    """Parse arithmetic that may hold mean(), var() and cov()."""
    return _checked(text, field, definitions, _Place(allowed=frozenset(AVERAGES)))


def parse_condition(text: str, field: str, definitions: Definitions | None = None) -> Formula:
    """Parse comparisons joined by and, or, not."""
    return _checked(text, field, definitions, _Place(condition=True))


def parse_derivation(text: str, field: str, definitions: Definitions | None = None) -> Formula:
    """Parse a quantity of a `derive` step, which may hold other rows, curves, sum() and trapezoid()."""
    return _checked(text, field, definitions, _Place(allowed=frozenset(OVER_ROWS)), references=True)


def _checked(
    text: str, field: str, definitions: Definitions | None, place: _Place, *, references: bool = False
) -> Formula:
    if definitions and (definitions.values or definitions.functions):
        return _parsed(text, field, definitions, place, references)
    return (_remembered if len(text) < 1000 else _parsed)(text, field, _NO_DEFINITIONS, place, references)


def _parsed(text: str, field: str, definitions: Definitions, place: _Place, references: bool) -> Formula:
    formula = expand(read(text, field, condition=place.condition), definitions, references=references)
    _check(formula, formula.root, place, set())
    return formula


_remembered = lru_cache(maxsize=256)(_parsed)  # a job's formulas are parsed many times over


def _check(formula: Formula, node: Node, place: _Place, seen: set[tuple[int, _Place]]) -> None:
    if (id(node), place) in seen:
        return
    seen.add((id(node), place))
    operator = node.operator if isinstance(node, Operation) else ""
    is_condition = operator in COMPARISONS or operator in CONNECTIVES
    if place.condition and not is_condition:
        raise formula.refusal(node, "a condition is needed here, such as L >= 8")
    if is_condition and not place.condition:
        raise formula.refusal(node, "a number is needed here; comparisons belong in `where` or in if(condition, a, b)")
    if isinstance(node, Text):
        raise formula.refusal(node, "quoted text can only be compared with a column; names go in `backticks`")
    if isinstance(node, OtherRow | Call):
        for _, value in node.keys:
            if not isinstance(value, Text):
                _check(formula, value, _Place(), seen)
    if not isinstance(node, Operation | Call):
        return
    if operator in ("==", "!=") and {type(operand) for operand in node.operands} == {Name, Text}:
        return
    if isinstance(node, Operation) and operator in _PLACES:
        _check_placed(formula, node, place)
    if operator in _PLACES or (operator in BINDERS and "smooth" in place.allowed):
        place = _Place()
    for index, operand in enumerate(node.operands):
        condition = operator in CONNECTIVES or (operator == "if" and index == 0)
        _check(formula, operand, _Place(condition, place.allowed), seen)


def _check_placed(formula: Formula, node: Operation, place: _Place) -> None:
    if node.operator not in place.allowed:
        raise formula.refusal(node, f"{node.operator}() belongs in {_PLACES[node.operator]}")
    if node.operator == "trapezoid" and not isinstance(node.operands[1], Name):
        raise formula.refusal(node.operands[1], "the name of a key is needed here, as in trapezoid(f, t)")
    if node.operator in AVERAGES:
        parts = list(walk(node))
        own = {part.operands[1] for part in parts if isinstance(part, Operation) and part.operator in BINDERS}
        for part in parts:
            if isinstance(part, Bound) and part not in own:
                cause = f"'{part.name}' cannot vary inside {node.operator}(); a `reweight` step gives such curves"
                raise formula.refusal(part, cause)
