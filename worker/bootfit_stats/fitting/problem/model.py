"""A model formula with its parameters, and its values at any places."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootfit.schema.formula import Formula
from bootfit.schema.specs import Parameter
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.fitting.problem.terms import Symbols, terms_of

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

    @property
    def start(self) -> float:
        """The user's start value, or else the centre of the prior, or else NaN."""
        given = self.given
        return given.start if given.start is not None else given.prior[0] if given.prior else math.nan


class Model:
    """Its inputs at a point are the variables, then for each of `columns` the number of the point's member."""

    def __init__(self, formula: Formula, parameters: Mapping[str, Parameter], points: Points) -> None:
        self.formula = formula
        self.variables = list(points.x)
        self.stems = [name.name for name in formula.names() if name.name not in points.x]
        self.given = {stem: parameters.get(stem, _FREE) for stem in self.stems}
        self.fixed = {stem: one.start for stem, one in self.given.items() if one.fixed and one.start is not None}
        free = {stem: one for stem, one in self.given.items() if not one.fixed}
        self.column_of = {stem: one.per.strip("`") for stem, one in free.items() if one.per}
        self.columns = list(dict.fromkeys(self.column_of.values()))
        self._members = {name: _members(points, name) for name in self.columns}

        self.unknowns: list[Unknown] = []
        self.indices_of: dict[str, range] = {}
        for stem, one in free.items():
            first = len(self.unknowns)
            if one.per:
                members = self._members[self.column_of[stem]]
                self.unknowns += [Unknown(f"{stem}[{_label(member)}]", stem, one, member) for member in members]
            else:
                self.unknowns.append(Unknown(stem, stem, one))
            self.indices_of[stem] = range(first, len(self.unknowns))
        self.names = [unknown.name for unknown in self.unknowns]
        self.lower, self.upper = np.array([u.given.bounds for u in self.unknowns]).reshape(-1, 2).T
        self.starts = np.array([unknown.start for unknown in self.unknowns])
        self.priors = {index: u.given.prior for index, u in enumerate(self.unknowns) if u.given.prior}

        self.symbols = Symbols(tuple(self.variables), tuple(free), frozenset(self.column_of), tuple(self.fixed.items()))
        self.terms = terms_of(formula.root, self.symbols)
        linear = self.terms.symbols[: self.terms.linear]
        is_linear = np.array([unknown.stem in linear for unknown in self.unknowns], dtype=np.bool_)
        self.linear, self.nonlinear = np.flatnonzero(is_linear), np.flatnonzero(~is_linear)

    def inputs(self, x: Mapping[str, Floats], per: Mapping[str, Sequence[float | str]]) -> Floats:
        """What the model needs to know of each place: [input, place]. It is NaN for a member that no point has."""
        numbers = [[self._members[name].get(member, -1) for member in per[name]] for name in self.columns]
        return np.array([*(x[name] for name in self.variables), *numbers], dtype=np.float64)

    def owners(self, inputs: Floats, stems: Sequence[str]) -> Indices:
        """The unknown that each stem stands for at each place, or -1: [place, stem]."""
        owners = np.empty((inputs.shape[1], len(stems)), dtype=np.intp)
        for k, stem in enumerate(stems):
            owners[:, k] = first = self.indices_of[stem].start
            if stem in self.column_of:
                numbers = inputs[len(self.variables) + self.columns.index(self.column_of[stem])]
                owners[:, k] = np.where(numbers < 0, -1, first + numbers)
        return owners

    def slopes(self, inputs: Floats, values: Floats) -> tuple[Floats, Floats, Indices]:
        """The model at each place, its derivatives as [symbol, place], and the unknowns that these are by."""
        owners, values = self.owners(inputs, self.terms.symbols), np.append(values, np.nan)
        terms = self.terms.by_point(inputs[: len(self.variables)], owners, values)
        return *self.terms.summed(terms, owners, values), owners.T

    def values_at(self, inputs: Floats, values: Floats) -> Floats:
        return self.slopes(inputs, values)[0]

    def evaluate(self, inputs: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The model at each place, and its derivatives: [parameter, place]."""
        model, slopes, owners = self.slopes(inputs, values)
        jacobian = np.zeros((len(values), len(model)))
        jacobian[owners, np.arange(len(model))] = slopes
        return model, jacobian

    def terms_by_point(self, inputs: Floats) -> Floats:
        """The offset of a linear model, then the basis function of each parameter: [term, place]."""
        return np.vstack(self.evaluate(inputs, np.zeros(len(self.names))))

    @cached_property
    def value_by_fit(self) -> "ValueByFit":
        return ValueByFit(self)


class ValueByFit:
    """The model for many sets of its parameters, called as a `Program` is: lanes are those sets, settings places."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.cost = model.terms.value_by_fit.cost

    def __call__(self, values: Floats, place: Floats) -> Floats:
        return self.grid(values, place[:, None])[:, 0]

    def grid(self, values: Floats, inputs: Floats) -> Floats:
        """From values[parameter, fit] and inputs[input, place], give [1, place, fit]."""
        model, terms = self._model, self._model.terms
        owners, x = model.owners(inputs, terms.symbols), inputs[: len(model.variables)]
        if len(owners) and (owners == owners[0]).all():
            found = terms.value_by_fit.grid(values[owners[0]], x)
        else:
            lanes = np.concatenate([np.repeat(x[:, :, None], values.shape[1], axis=2), values[owners.T]])
            found = terms.value_by_pair(lanes.reshape(len(lanes), -1)).reshape(1, len(owners), values.shape[1])
        found[0, (owners < 0).any(axis=1)] = np.nan
        return found


def _members(points: Points, name: str) -> dict[float | str, int]:
    column = points.per[name]
    firsts = np.unique(column.values, return_index=True)[1]
    return {column.shown(first): number for number, first in enumerate(firsts.tolist())}


def _label(member: float | str) -> str:
    return member if isinstance(member, str) else repr(member + 0.0).removesuffix(".0")
