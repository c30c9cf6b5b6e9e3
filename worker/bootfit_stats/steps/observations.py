"""What a fit or a selection is fitted to: the points of all parts and groups, and their estimates."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bootfit.schema.formula import Formula
from bootfit.schema.refusal import Refused
from bootfit.schema.results import Key
from bootfit.schema.specs import PointsSpec
from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.components import members_of
from bootfit_stats.estimates.table import Keys
from bootfit_stats.fitting.problem.points import PART
from bootfit_stats.ranges import edges_of
from bootfit_stats.sampling.rows import KeyColumn
from bootfit_stats.steps.context import Context
from bootfit_stats.steps.part_data import PartData, PartReader, key_formulas


class Observations:
    """The points of all parts, one part after another, and of all groups. `groups` has the points of each fit."""

    def __init__(self, spec: PointsSpec, context: Context) -> None:
        self._context = context
        keys = [key_formulas(spec, part) for part in range(len(spec.series()))]
        self.parts = PartReader(spec, context).parts(keys)
        self.edges = edges_of(np.array([len(part.y) for part in self.parts]))
        self.y = np.concatenate([part.y for part in self.parts])
        self.x = {name: self._gathered([part.x.get(name) for part in self.parts]) for name in spec.variables()}
        if len(self.parts) > 1:
            self.x[PART] = np.repeat(np.arange(len(self.parts), dtype=np.float64), np.diff(self.edges))
        columns = {name: self._key(name, formula, keys) for own in keys for name, formula in own.items()}
        self.per = {name: columns[name] for name in spec.per_columns() if name in columns}
        self.keys, group = Keys(columns, len(self.y)).grouped(list(spec.group_columns()))
        self.groups = members_of(group)
        self.uncertain = [name for name in self.x if any(name in {**p.sigma_x, **p.x_numbers} for p in self.parts)]
        self.sigma = None if self.parts[0].sigma is None else self._gathered([part.sigma for part in self.parts])
        self.sigma_x = {
            name: self._gathered([part.sigma_x.get(name) for part in self.parts], 0.0) for name in self.uncertain
        }
        self.covariance = None if spec.covariance is None else self._covariance(np.array(spec.covariance))
        if self.covariance is not None:
            self.sigma = np.sqrt(np.diag(self.covariance))
        self.are_given = self.parts[0].numbers is None
        self._numbers: dict[str | None, Indices] = {}

    def __len__(self) -> int:
        return len(self.y)

    def within(self, windows: Sequence[Sequence[Formula]]) -> Flags:
        """The points that meet all of their part's conditions."""
        kept = np.ones(len(self), dtype=np.bool_)
        for part, own, first, end in zip(self.parts, windows, self.edges, self.edges[1:], strict=False):
            for window in own:
                kept[first:end] &= part.within(window)
        return kept

    def by_part(self, points: Indices, most: int = sys.maxsize) -> Iterator[tuple[PartData, slice, Indices]]:
        """For points in rising order, up to `most` at a time: their part, where they stand, and their numbers in it."""
        ends = np.searchsorted(points, self.edges).tolist()
        for part, first, begin, end in zip(self.parts, self.edges, ends, ends[1:], strict=False):
            for start in range(begin, end, most):
                yield part, (here := slice(start, min(start + most, end))), points[here] - first

    def places(self, part: PartData, own: Indices) -> list[Key]:
        """The variables and the `per` columns at some points of a part."""
        columns = {name: values[own].tolist() for name, values in part.x.items()}
        points = (own + self.edges[self.parts.index(part)]).tolist()
        columns |= {name: list(map(column.shown, points)) for name, column in self.per.items()}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    @cached_property
    def rows(self) -> Floats:
        """How many rows each point is the average of."""
        return self._gathered(
            [None if one.measured is None else one.measured.rows.astype(np.float64) for one in self.parts], 1.0
        )

    @cached_property
    def bending(self) -> Floats:
        return self._gathered([None if one.measured is None else one.measured.bending() for one in self.parts], 0.0)

    def numbers(self, variable: str | None = None) -> Indices:
        """The estimates of y, or of an uncertain variable. For given points they are made when first needed."""
        if variable not in self._numbers:
            self._numbers[variable] = self._y_numbers() if variable is None else self._x_numbers(variable)
        return self._numbers[variable]

    def unit_noise(self) -> Indices:
        """A Gaussian source for each given point."""
        return np.concatenate(
            [self._context.unit_noise(part.rows, part.series.y, part.series.sigma) for part in self.parts]
        )

    def _y_numbers(self) -> Indices:
        estimates = self._context.estimates
        if not self.are_given:
            return np.concatenate([part.numbers for part in self.parts if part.numbers is not None])
        assert self.sigma is not None
        if self.covariance is None:
            return estimates.add_linear(self.y, estimates.identity(self.unit_noise(), self.sigma))
        variances, axes = np.linalg.eigh(self.covariance / self.sigma / self.sigma[:, None])
        factor = self.sigma[:, None] * axes * np.sqrt(np.maximum(variances, 0.0))
        return estimates.add_linear(self.y, estimates.noise(csr_array(factor), "covariance"))

    def _x_numbers(self, name: str) -> Indices:
        estimates, found = self._context.estimates, []
        for part, first, end in zip(self.parts, self.edges, self.edges[1:], strict=False):
            if name in part.x_numbers:
                found.append(part.x_numbers[name])
                continue
            noise = self._context.unit_noise(part.rows, part.series.variables.get(name), part.series.sigma_x.get(name))
            response = estimates.identity(noise[part.firsts], self.sigma_x[name][first:end])
            found.append(estimates.add_linear(self.x[name][first:end], response))
        return np.concatenate(found)

    def _gathered(self, by_part: Sequence[Floats | None], filler: float | None = None) -> Floats:
        """A part that lacks the values gets the filler, or else a value that other points have."""
        if len(by_part) == 1 and by_part[0] is not None:
            return by_part[0]
        some = next((np.sort(values)[len(values) // 2] for values in by_part if values is not None), 0.0)
        fill = some if filler is None else filler
        sizes = np.diff(self.edges)
        return np.concatenate(
            [np.full(size, fill) if own is None else own for own, size in zip(by_part, sizes, strict=True)]
        )

    def _key(self, name: str, formula: Formula, keys: Sequence[Mapping[str, Formula]]) -> KeyColumn:
        columns = [
            part.rows.key(formula).take(part.firsts) if name in own else None
            for part, own in zip(self.parts, keys, strict=True)
        ]
        labels = next(column.labels for column in columns if column)
        return KeyColumn(self._gathered([None if column is None else column.values for column in columns]), labels)

    def _covariance(self, matrix: Floats) -> Floats:
        """The matrix may cover the points, or all of the table's rows."""
        if len(matrix) == len(self):
            return matrix
        rows = np.concatenate([part.rows.indices for part in self.parts])
        if len(matrix) == self._context.table.rows and len(np.unique(rows)) == len(rows):
            return np.asarray(matrix[np.ix_(rows, rows)])
        raise Refused(f"the matrix is {len(matrix)} by {len(matrix)}, but there are {len(self):,} points", "covariance")
