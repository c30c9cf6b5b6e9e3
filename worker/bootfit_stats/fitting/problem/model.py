"""A model formula, split into the parameters that enter linearly and the rest.

With linear parameters c and the others t, the model is  offset(t) + sum_k c_k basis_k(t).
A prior is one more point, at which the model is the parameter itself.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootfit.schema.formula import Formula, Name, Operation
from bootfit.schema.specs import Parameter
from bootfit_stats.algebra.derivatives import derivative
from bootfit_stats.algebra.graph import ZERO, Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.kernels.tape import Op

_FREE = Parameter()


@dataclass(frozen=True)
class Unknown:
    """A free parameter. One with `per` is an unknown for each `member`, a value of that column."""

    name: str
    stem: str
    given: Parameter
    member: float | str | None = None

    @property
    def column(self) -> str:
        return (self.given.per or "").strip("`")


class Model:
    """Its programs give the terms: the offset, each basis function, and then one for each row of `slopes`.

    A row (k, j) of `slopes` stands for the derivative of term k by non-linear parameter j.
    """

    def __init__(self, formula: Formula, parameters: Mapping[str, Parameter], points: Points) -> None:
        self.formula = formula
        self.variables = list(points.x)
        self.stems = [name.name for name in formula.names() if name.name not in points.x]
        given = {stem: parameters.get(stem, _FREE) for stem in self.stems}
        self.fixed = {stem: one.start for stem, one in given.items() if one.fixed and one.start is not None}
        self.unknowns = [u for stem, one in given.items() if not one.fixed for u in _unknowns(stem, one, points)]
        self.names = [unknown.name for unknown in self.unknowns]
        self.lower, self.upper = np.array([u.given.bounds for u in self.unknowns]).reshape(-1, 2).T
        self.priors = {index: u.given.prior for index, u in enumerate(self.unknowns) if u.given.prior}
        self._members = [index for index, unknown in enumerate(self.unknowns) if unknown.member is not None]

        self._graph = graph = Graph()
        self._inputs = [graph.input(("variable", name)) for name in self.variables]
        self._inputs += [graph.input(("member", index)) for index in self._members]
        self._inputs += [graph.input(("prior", index)) for index in self.priors]
        self._parameters = [graph.input(name) for name in self.names]
        self._whole = self._with(self._parameters)

        basis = [derivative(graph, self._whole, parameter, strict=True) for parameter in self._parameters]
        linear = _largest_linear_set(
            [{j for j, other in enumerate(self._parameters) if other in graph.inputs_of(slope)} for slope in basis]
        )
        self.linear = np.array(linear, dtype=np.intp)
        self.nonlinear = np.setdiff1d(np.arange(len(self.names)), self.linear)
        self._shapes = [self._parameters[index] for index in self.nonlinear]
        offset = self._with([ZERO if index in linear else node for index, node in enumerate(self._parameters)])
        terms = [offset, *(basis[index] for index in linear)]
        slopes = {
            (k, j): slope
            for k, term in enumerate(terms)
            for j, shape in enumerate(self._shapes)
            if (slope := derivative(graph, term, shape)) != ZERO
        }
        self.slopes = np.array(list(slopes), dtype=np.intp).reshape(-1, 2)
        self._terms = [*terms, *slopes.values()]

    @property
    def term_count(self) -> int:
        return len(self._terms)

    @cached_property
    def terms_by_point(self) -> Program:
        """Lanes are points; settings are the non-linear parameters."""
        return Program(self._graph, self._terms, self._inputs, self._shapes)

    @cached_property
    def terms_by_fit(self) -> Program:
        """Lanes are sets of non-linear parameters; settings are points."""
        return Program(self._graph, self._terms, self._shapes, self._inputs, quick=True)

    @cached_property
    def value_by_fit(self) -> Program:
        """Lanes are sets of all parameters; settings are points."""
        return Program(self._graph, [self._whole], self._parameters, self._inputs)

    def inputs(self, x: Mapping[str, Floats], per: Mapping[str, Sequence[float | str]]) -> Floats:
        """What the programs need to know of each point: [input, point]."""
        rows = [x[name] for name in self.variables]
        for index in self._members:
            unknown = self.unknowns[index]
            rows.append(np.array([value == unknown.member for value in per[unknown.column]], dtype=np.float64))
        return np.array([*rows, *np.zeros((len(self.priors), len(rows[0])))])

    def with_prior_points(self, inputs: Floats) -> Floats:
        # The formula is switched off at these points, but must be finite: they borrow the first point's x.
        extra = np.repeat(inputs[:, :1], len(self.priors), axis=1)
        extra[len(inputs) - len(self.priors) :] = np.eye(len(self.priors))
        return np.concatenate([inputs, extra], axis=1)

    def evaluate(self, inputs: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The model at each point, and its derivatives: [parameter, point]."""
        terms = self.terms_by_point(inputs, values[self.nonlinear])
        coefficients = np.concatenate([[1.0], values[self.linear]])
        jacobian = np.empty((len(values), inputs.shape[1]))
        jacobian[self.linear] = terms[1 : len(coefficients)]
        jacobian[self.nonlinear] = self.slope_weights(coefficients) @ terms[len(coefficients) :]
        return coefficients @ terms[: len(coefficients)], jacobian

    def slope_weights(self, coefficients: Floats) -> Floats:
        """The matrix that sums the slope terms into derivatives by the non-linear parameters."""
        weights = np.zeros((len(self.nonlinear), len(self.slopes)))
        weights[self.slopes[:, 1], np.arange(len(self.slopes))] = coefficients[self.slopes[:, 0]]
        return weights

    def _with(self, parameters: Sequence[int]) -> int:
        """The model's node, with these nodes for its unknowns."""
        graph = self._graph

        def resolve(name: Name | Operation) -> int:
            assert isinstance(name, Name)
            if name.name in self.variables:
                return graph.input(("variable", name.name))
            if name.name in self.fixed:
                return graph.constant(self.fixed[name.name])
            return graph.total(
                node if unknown.member is None else graph.apply(Op.MUL, graph.input(("member", index)), node)
                for index, (unknown, node) in enumerate(zip(self.unknowns, parameters, strict=True))
                if unknown.stem == name.name
            )

        switches = {index: graph.input(("prior", index)) for index in self.priors}
        is_data = graph.operate("not", graph.total(switches.values()), ZERO)
        at_priors = [graph.apply(Op.MUL, switch, parameters[index]) for index, switch in switches.items()]
        return graph.total([graph.apply(Op.MUL, is_data, graph.add(self.formula.root, resolve)), *at_priors])


def _unknowns(stem: str, given: Parameter, points: Points) -> list[Unknown]:
    if given.per is None:
        return [Unknown(stem, stem, given)]
    column = points.per[given.per.strip("`")]
    members = [column.shown(first) for first in np.unique(column.values, return_index=True)[1]]
    labels = [member if isinstance(member, str) else repr(member + 0.0).removesuffix(".0") for member in members]
    return [Unknown(f"{stem}[{label}]", stem, given, member) for label, member in zip(labels, members, strict=True)]


def _largest_linear_set(depends_on: Sequence[set[int]]) -> list[int]:
    """Parameters none of whose derivatives depends on any of them. In A*(b + x), either is, but not both."""
    candidates = {index for index, others in enumerate(depends_on) if index not in others}
    chosen: list[int] = []
    for index in sorted(candidates, key=lambda index: (len(depends_on[index] & candidates), index)):
        if depends_on[index].isdisjoint(chosen):
            chosen.append(index)
    return sorted(chosen)
