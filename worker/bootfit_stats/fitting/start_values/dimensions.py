"""What a formula says about its parameters: their dimensions, and the parts that they play."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bootfit.schema.formula import BINDERS, Bound, Formula, Name, Node, Number, Operation, walk
from bootfit.schema.formula.vocabulary import COMPARISONS, CONNECTIVES
from bootfit_stats.arrays import Floats

_SOFT = 1e-3  # the weight of a condition that fits often break, as in log(x) or x^w
_PERIODIC = ("sin", "cos", "tan", "besselj", "bessely")
_SHIFTING = ("+", "-", "min", "max", *COMPARISONS)


@dataclass(frozen=True, eq=False)
class Role:
    """`powers` are those of each variable, then of y, in the parameter's dimension."""

    powers: Floats
    magnitude: float  # what the formula's own numbers ask of it, such as 1e-23 in exp(-E / (1.4e-23 * T))
    is_shift: bool  # added to something or compared with it, as in x - x0 or x < x0
    is_periodic: bool  # inside a sine, or another function that oscillates


def roles(
    formula: Formula, variables: Sequence[str], stems: Sequence[str], fixed: Mapping[str, float]
) -> dict[str, Role]:
    """Solve, in the least-squares sense, the conditions that sums agree and functions take pure numbers."""
    operations = [node for node in walk(formula.root) if isinstance(node, Operation)]
    # A dimension is a vector over the variables, y, powers of ten, the parameters, and a spare for each power
    # and for the variable of each solve() or integral().
    spares = sum(node.operator in ("^", *BINDERS) for node in operations)
    axes = np.eye(len(variables) + 2 + len(stems) + spares)
    known = len(variables) + 2
    named = dict(zip(variables, axes, strict=False)) | dict(zip(stems, axes[known:], strict=False))
    named |= {stem: _decades(value) * axes[known - 1] for stem, value in fixed.items()}
    analysis = _Analysis(named, list(axes[known + len(stems) :]), axes[known - 1])
    whole = analysis.dimension(formula.root) - axes[len(variables)]
    conditions = np.array([0.1 * whole, *analysis.conditions])
    solution = np.linalg.lstsq(conditions[:, known:], -conditions[:, :known], rcond=1e-9)[0]
    shifts = {
        operand
        for node in operations
        if node.operator in _SHIFTING
        for operand in node.operands
        if isinstance(operand, Name)
    }
    periodic = {
        part for node in operations if node.operator in _PERIODIC for part in walk(node) if isinstance(part, Name)
    }
    return {
        stem: Role(
            np.round(2 * row[:-1]) / 2,
            10.0 ** np.clip(np.round(row[-1]), -300, 300),
            Name(stem) in shifts,
            Name(stem) in periodic,
        )
        for stem, row in zip(stems, solution, strict=False)
    }


class _Analysis:
    def __init__(self, named: Mapping[str, Floats], spares: list[Floats], decade: Floats) -> None:
        self._named = named
        self._spares = spares
        self._decade = decade
        self._variables: dict[Bound, Floats] = {}
        self._known: dict[int, Floats] = {}
        self.conditions: list[Floats] = []  # each should be a pure number

    def dimension(self, node: Node) -> Floats:
        if isinstance(node, Name):
            return self._named[node.name]
        if isinstance(node, Bound):
            return self._variables[node]
        if not isinstance(node, Operation):
            return self._decade * (_decades(node.value) if isinstance(node, Number) else 0.0)
        if id(node) not in self._known:
            if node.operator in BINDERS:
                self._known[id(node)] = self._binder(node)
            else:
                self._known[id(node)] = self._operation(node, [self.dimension(one) for one in node.operands])
        return self._known[id(node)]

    def _operation(self, node: Operation, dimensions: list[Floats]) -> Floats:
        first, *others = dimensions
        match node.operator:
            case "+" | "-" | "min" | "max":
                return self._agreed(node.operands, dimensions)
            case "if":
                return self._agreed(node.operands[1:], others, telling_numbers=False)
            case "voigt":
                return -self._agreed(node.operands, dimensions)
            case operator if operator in COMPARISONS or operator == "atan2":
                return 0 * self._agreed(node.operands, dimensions, telling_numbers=False)
            case operator if operator in CONNECTIVES or operator in ("sign", "smooth"):
                return 0 * first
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
        self.conditions += [one * (_SOFT if node.operator in ("log", "log10") else 1) for one in dimensions]
        return 0 * first

    def _agreed(self, nodes: Sequence[Node], dimensions: Sequence[Floats], *, telling_numbers: bool = True) -> Floats:
        """The dimension of things that must have the same one. A number among them, as in 32 - t, takes it on."""
        is_number = [isinstance(node, Number) for node in nodes]
        chosen = is_number.index(False) if not all(is_number) else len(nodes) - 1
        for index, dimension in enumerate(dimensions):
            if index != chosen and (telling_numbers or not is_number[index]):
                self.conditions.append((dimension - dimensions[chosen]) * (0.03 if is_number[index] else 1))
        return dimensions[chosen]

    def _binder(self, call: Operation) -> Floats:
        function, variable, *ends = call.operands
        assert isinstance(variable, Bound)
        own = self._spares.pop()
        for end in ends:
            if (size := _literal(end)) not in (0, math.inf, -math.inf):
                self.conditions.append((self.dimension(end) - own) * (1 if size is None else 0.03))
        self._variables[variable] = own
        inner = self.dimension(function)
        return inner + own if call.operator == "integral" else own

    def _power(self, base: Floats, exponent: Floats, literal: float | None) -> Floats:
        if literal is not None:
            return base * max(-20.0, min(literal, 20.0))
        spare = self._spares.pop()
        self.conditions += [exponent, _SOFT * base, _SOFT * (spare - base)]
        return spare


def _decades(value: float) -> float:
    """Numbers such as 2 or pi say nothing about scale."""
    return math.log10(abs(value)) if 0 < abs(value) < math.inf and not 0.05 < abs(value) < 20 else 0.0


def _literal(node: Node) -> float | None:
    match node:
        case Number(value):
            return value
        case Operation("neg", (Number(value),)):
            return -value
        case Operation("/", (Number(above), Number(below))) if below:
            return above / below
    return None
