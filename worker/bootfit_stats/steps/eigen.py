"""kind = "eigen": the generalised eigenvalues of a matrix of quantities, G(x) v = lambda G(reference) v."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array

from bootfit.schema.notation import describe
from bootfit.schema.refusal import Refused, listing
from bootfit.schema.results import StepGroup
from bootfit.schema.specs.steps import EigenStep as EigenSpec
from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.estimates.eigenvalues import Spectrum, spectrum
from bootfit_stats.estimates.formulas import RowFormula
from bootfit_stats.estimates.lookups import Scope
from bootfit_stats.estimates.responses import Replicas
from bootfit_stats.estimates.table import LACKING, EstimateTable, Keys
from bootfit_stats.ranges import edges_of, marked
from bootfit_stats.sampling.groups import sorted_by
from bootfit_stats.sampling.rows import KeyColumn
from bootfit_stats.stages import Output
from bootfit_stats.steps.context import Context
from bootfit_stats.steps.report import Report
from bootfit_stats.steps.step import Step

_RESOLVED = 2.0  # errors of their gap, by which two eigenvalues must lie apart


class EigenStep(Step[EigenSpec]):
    def __init__(self, spec: EigenSpec, context: Context) -> None:
        super().__init__(spec, context)
        join = context.join(spec)
        assert join is not None
        entries = join.defined(RowFormula(spec.formula(), Scope(join, context.judge), join.keys).numbers)
        others = [name for name in join.keys.columns if name not in (*spec.indices, spec.x)]
        is_kept = np.zeros(len(join.keys), dtype=np.bool_)
        is_kept[context.rows(spec, []).indices] = True
        self._gaps: list[tuple[Indices, str]] = []
        problems, group = join.keys.grouped(others)
        members = np.split(np.argsort(group, kind="stable"), edges_of(np.bincount(group))[1:-1])
        found, refusals = [], {}
        for one in np.unique(group[is_kept]):
            try:
                found.append(self._solve(join.keys, entries, members[one], is_kept))
            except Refused as refusal:
                refusals[problems.place(one)] = refusal
        for place, error in refusals.items():
            if not found:
                raise Refused(f"at {place}, {error.message}" if place else error.message, error.field)
            finding = f"there are no eigenvalues at {place}, since {error.message}"
            self.findings.add("undefined", finding, "Later steps pass over those rows.")
        rows, states, numbers = map(np.concatenate, zip(*found, strict=True))
        columns = {name: column.take(rows) for name, column in join.keys.columns.items() if name not in spec.indices}
        columns[spec.KEY] = KeyColumn(states.astype(np.float64))
        order = sorted_by(columns, len(rows))[0]
        self.table = EstimateTable(self.name, Keys(columns, len(rows)).take(order), {spec.QUANTITY: numbers[order]})
        self.judge_table()

    def groups(self, report: Report, outputs: Mapping[str, Output]) -> list[StepGroup]:
        estimates = self.context.estimates
        pairs = np.array([pair for pair, _ in self._gaps], dtype=np.intp).reshape(-1, 2)
        errors = self.context.judge.sizes(csr_array(estimates.response(pairs[:, 0]) - estimates.response(pairs[:, 1])))
        gaps = np.abs(estimates.values(pairs[:, 0]) - estimates.values(pairs[:, 1]))
        for index in np.flatnonzero(gaps < _RESOLVED * errors):
            self._flag_crossing(f"{self._gaps[index][1]} are equal within their errors")
        return super().groups(report, outputs)

    def _solve(self, keys: Keys, entries: Indices, rows: Indices, is_kept: Flags) -> tuple[Indices, Indices, Indices]:
        """For one set of the other keys, each eigenvalue's row of the input, its state, and its estimate."""
        spec, estimates = self.spec, self.context.estimates
        numbers, firsts = self._matrices(keys, entries, rows, is_kept)
        x = keys.columns[spec.x].values[firsts]
        reference = self._find(x, spec.reference, "reference")
        vectors_at = None if spec.vectors_at is None else self._find(x, spec.vectors_at, "vectors_at")
        size, flat = numbers.shape[1], numbers.ravel()

        def solved(values: Floats) -> Spectrum:
            matrices = np.ascontiguousarray(values.T).reshape(-1, *numbers.shape)
            return spectrum(matrices, reference, vectors_at)

        def replicas(drawn: Replicas) -> Floats:
            return np.ascontiguousarray(solved(drawn.of(flat)).values.reshape(drawn.count, -1).T)

        central = solved(estimates.values(flat)[:, None])
        each_solution = 100.0 * size**2 + 300.0
        cost = len(x) * (25.0 * size**2 + 100.0) + each_solution * (1 + (len(x) if vectors_at is None else 1))
        found = estimates.add(
            central.values.ravel(), estimates.chained(central.jacobian(), flat), replicas, lambda: cost
        )
        wanted = np.isin(x, keys.columns[spec.x].values[rows[is_kept[rows]]])
        places = [self._place(keys, row) for row in firsts]
        self._diagnose(central, found.reshape(len(x), size), places, np.flatnonzero(wanted))
        chosen = np.repeat(wanted, size)
        return np.repeat(firsts, size)[chosen], np.tile(np.arange(size), len(x))[chosen], found[chosen]

    def _matrices(self, keys: Keys, entries: Indices, rows: Indices, is_kept: Flags) -> tuple[Indices, Indices]:
        """The estimates as [x, i, j] wherever the matrix is whole, and a row for each x. One triangle will do.

        `where` chooses the indices and the rows that are reported, but the reference may lie outside it.
        """
        spec = self.spec
        columns = [keys.columns[name].take(rows) for name in spec.indices]
        labels = [np.array(one.labels)[one.values.astype(np.intp)] if one.labels else one.values for one in columns]
        used = np.unique([one[is_kept[rows]] for one in labels])
        is_used = np.isin(labels, used).all(axis=0)
        rows, (i, j) = rows[is_used], np.searchsorted(used, np.array(labels)[:, is_used])
        _, firsts, at = np.unique(keys.columns[spec.x].values[rows], return_index=True, return_inverse=True)
        if len(used) ** 2 > 4 * (most := np.bincount(at).max()):
            cause = f"the indices have {len(used):,} values, and no {spec.x} has more than {most:,} entries"
            raise Refused(f"the matrix is nowhere whole: {cause}", "indices")
        numbers = np.full((len(firsts), len(used), len(used)), LACKING)
        numbers[at, i, j] = entries[rows]
        numbers = np.where(numbers == LACKING, numbers.swapaxes(1, 2), numbers)
        is_whole = (numbers != LACKING).all(axis=(1, 2))

        def gap(at: int) -> str:
            return describe(dict(zip(spec.indices, used[np.argwhere(numbers[at] == LACKING)[0]].tolist(), strict=True)))

        if not is_whole.any():
            raise Refused(f"the matrix is nowhere whole; it lacks the entry {gap(0)}, for one", "matrix")
        for place in marked(~is_whole & (np.bincount(at, is_kept[rows] & (entries[rows] != LACKING)) > 0)):
            finding = f"the matrix at {self._place(keys, rows[firsts[place]])} lacks the entry {gap(place)}"
            self.findings.add("missing_values", finding, "There are no eigenvalues there.")
        return numbers[is_whole], rows[firsts[is_whole]]

    def _place(self, keys: Keys, row: int) -> str:
        return describe({name: value for name, value in keys.key(row).items() if name not in self.spec.indices})

    def _find(self, x: Floats, wanted: float, field: str) -> int:
        if not np.isclose(x[nearest := np.argmin(np.abs(x - wanted))], wanted, rtol=1e-6, atol=0):
            cause = f"there is no whole matrix at {self.spec.x} = {wanted:g}"
            raise Refused(f"{cause}; there are some at {listing(f'{one:g}' for one in x)}", field)
        return int(nearest)

    def _diagnose(self, central: Spectrum, numbers: Indices, places: list[str], reported: Indices) -> None:
        values, reference, vectors_at = central.values[0], central.reference, central.vectors_at
        if np.isnan(values).all():
            advice = (
                "So there are no eigenvalues. Choose an earlier `reference`, "
                "or leave out an operator that adds nothing."
            )
            self.findings.add("undefined", f"the matrix at {places[reference]} is not positive definite", advice)
            return
        for at in reported[central.smallest()[reported] <= 0]:
            advice = (
                "Noise has overtaken its weakest state there, whose eigenvalue has no logarithm. "
                "Cut such rows with `where`."
            )
            self.findings.add("not_positive", f"the matrix at {places[at]} is not positive definite", advice)
        for at in reported[reported != reference] if vectors_at is None else [vectors_at]:
            for state in range(values.shape[1] - 1):
                self._gaps.append(
                    (numbers[at, state : state + 2], f"the states {state} and {state + 1} at {places[at]}")
                )
        for at, before in central.crossings():
            if at in reported:
                self._flag_crossing(f"the states change their order between {places[before]} and {places[at]}")

    def _flag_crossing(self, finding: str) -> None:
        advice = (
            "Which state is which is then in doubt, and sorting by size biases them. "
            "Cut such rows with `where`, or fix the vectors with `vectors_at` where the states lie well apart."
        )
        self.findings.add("eigenvalues_cross", finding, advice)
