"""What a formula says about its parameters: their dimensions, and the parts that they play."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bootfit.schema.formula import Formula, Name, Node, Number, Operation, walk
from bootfit_stats.arrays import Floats

_SOFT = 1e-3  # the weight of a condition that fits often break, as in log(x) or x^w
_PERIODIC = ("sin", "cos", "tan")


@dataclass(frozen=True, eq=False)
class Role:
    """`powers` are those of each variable, then of y, in the parameter's dimension."""

    powers: Floats
    is_shift: bool  # added to something, as in x - x0
    is_periodic: bool  # inside a sine


def roles(formula: Formula, variables: Sequence[str], stems: Sequence[str]) -> dict[str, Role]:
    """Solve, in the least-squares sense, the conditions that sums agree and functions take pure numbers."""
    operations = [node for node in walk(formula.root) if isinstance(node, Operation)]
    # A dimension is a vector over the variables and y, the parameters, and a spare for each power.
    powers = [node for node in operations if node.operator == "^"]
    axes = np.eye(len(variables) + 1 + len(stems) + len(powers))
    known = len(variables) + 1
    named = dict(zip(variables, axes, strict=False)) | dict(zip(stems, axes[known:], strict=False))
    analysis = _Analysis(named, list(axes[known + len(stems) :]), np.zeros(len(axes)))
    whole = analysis.dimension(formula.root) - axes[len(variables)]
    conditions = np.array([0.1 * whole, *analysis.conditions])
    solution = np.linalg.lstsq(conditions[:, known:], -conditions[:, :known], rcond=1e-9)[0]
    shifts = {
        operand
        for node in operations
        if node.operator in "+-"
        for operand in node.operands
        if isinstance(operand, Name)
    }
    periodic = {
        part for node in operations if node.operator in _PERIODIC for part in walk(node) if isinstance(part, Name)
    }
    return {
        stem: Role(np.round(2 * row) / 2, Name(stem) in shifts, Name(stem) in periodic)
        for stem, row in zip(stems, solution, strict=False)
    }


class _Analysis:
    def __init__(self, named: Mapping[str, Floats], spares: list[Floats], pure: Floats) -> None:
        self._named = named
        self._spares = spares
        self._pure = pure
        self.conditions: list[Floats] = []  # each should be a pure number

    def dimension(self, node: Node) -> Floats:
        if isinstance(node, Name):
            return self._named[node.name]
        if not isinstance(node, Operation):
            return self._pure
        first, *others = (self.dimension(operand) for operand in node.operands)
        match node.operator:
            case "+" | "-":
                # A number beside a variable, as in 32 - t, has the variable's dimension.
                numeric = [isinstance(operand, Number) for operand in node.operands]
                self.conditions.append((first - others[0]) * (0.03 if any(numeric) else 1))
                return others[0] if numeric[0] else first
            case "*":
                return first + others[0]
            case "/":
                return first - others[0]
            case "neg" | "abs":
                return first
            case "sqrt":
                return first / 2
            case "^":
                return self._power(first, others[0], _literal(node.operands[1]))
        self.conditions.append(first * (_SOFT if node.operator.startswith("log") else 1))
        return self._pure

    def _power(self, base: Floats, exponent: Floats, literal: float | None) -> Floats:
        if literal is not None:
            return base * max(-20.0, min(literal, 20.0))
        spare = self._spares.pop()
        self.conditions += [exponent, _SOFT * base, _SOFT * (spare - base)]
        return spare


def _literal(node: Node) -> float | None:
    match node:
        case Number(value):
            return value
        case Operation("neg", (Number(value),)):
            return -value
        case Operation("/", (Number(above), Number(below))) if below:
            return above / below
    return None
