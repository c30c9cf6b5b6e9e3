"""The rows that a job uses: formulas of their columns, `where`, missing values and groups."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bootfit.schema.formula import Formula, Name, Node, Operation, Text, parse_condition
from bootfit.schema.refusal import Refused, listing, suggestion
from bootfit.schema.results import Diagnostic, Key
from bootfit.schema.table import GUESSED_ENCODING, ROW, Table, position_of
from bootfit_stats.algebra.graph import Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.arrays import Flags, Floats, Indices


@dataclass(frozen=True, eq=False)
class KeyColumn:
    """Values that tell groups apart. For text they are indices into `labels`, which are sorted."""

    values: Floats
    labels: tuple[str, ...] = ()

    def shown(self, index: int) -> float | str:
        return self.labels[int(self.values[index])] if self.labels else float(self.values[index])

    def take(self, indices: Indices | Flags) -> "KeyColumn":
        return KeyColumn(self.values[indices], self.labels)


def key_at(columns: Mapping[str, KeyColumn], index: int) -> Key:
    return {name: column.shown(index) for name, column in columns.items()}


def groups_by(columns: Collection[KeyColumn], rows: int) -> list[Indices]:
    """The rows of each distinct key, in their own order; the groups are sorted by key."""
    if not columns:
        return [np.arange(rows)]
    order = np.lexsort([column.values for column in columns][::-1])
    changes = np.zeros(rows - 1, dtype=np.bool_)
    for column in columns:
        ordered = column.values[order]
        changes |= ordered[1:] != ordered[:-1]
    return np.split(order, np.flatnonzero(changes) + 1)


class Rows:
    """Some rows of a table, in order. `kept` is None for all of them."""

    def __init__(self, table: Table, kept: Indices | None = None) -> None:
        self.table = table
        self.headings = table.headings
        self._kept = kept
        self._chain_starts = np.cumsum([0, *table.chains[:-1]])
        self._first_kept = self._chain_starts if kept is None else np.searchsorted(kept, self._chain_starts)
        self._columns: dict[int, Floats] = {}

    def __len__(self) -> int:
        return self.table.rows if self._kept is None else len(self._kept)

    @property
    def indices(self) -> Indices:
        """Each row's place in the table."""
        return np.arange(self.table.rows) if self._kept is None else self._kept

    @property
    def chain(self) -> Indices:
        """The chain that each row belongs to."""
        return np.searchsorted(self._chain_starts, self.indices, side="right") - 1

    def chain_lengths(self, members: Indices) -> Indices:
        """How many of these rows, which are in order, each chain has; chains with none are left out."""
        firsts = np.searchsorted(members, self._first_kept)
        lengths = np.diff(firsts, append=len(members))
        return lengths[lengths > 0]

    def column(self, position: int) -> Floats:
        if position == ROW:
            return np.asarray(self.indices - self._chain_starts[self.chain], dtype=np.float64)
        if position not in self._columns:
            values = self.table.columns[position].values
            self._columns[position] = values if self._kept is None else values[self._kept]
        return self._columns[position]

    def key(self, formula: Formula) -> KeyColumn:
        """A formula that is a single column, of numbers or text."""
        position = position_of(formula.names()[0], formula, self.headings)
        labels = () if position == ROW else self.table.columns[position].labels
        if not labels:
            return KeyColumn(self.column(position))
        ranks = np.argsort(sorted(range(len(labels)), key=labels.__getitem__)).astype(np.float64)
        return KeyColumn(ranks[self.column(position).astype(np.intp)], tuple(sorted(labels)))

    def sample_numbers(self, formula: Formula) -> Indices:
        """Number the distinct values of a column in the order of measurement.

        That is by the chain in which each first appears, and then by value; for text, by first appearance.
        """
        values = self.column(position_of(formula.names()[0], formula, self.headings))
        _, firsts, numbers = np.unique(values, return_index=True, return_inverse=True)
        return np.argsort(np.argsort(self.chain[firsts], kind="stable"))[numbers]

    def values(self, formula: Formula, part: Node | None = None) -> Floats:
        """A formula, or a part of one, at every row. It must be finite."""
        part = part or formula.root
        values = self.function(formula, part)(slice(None))
        if not (finite := np.isfinite(values)).all():
            place = self.place(int(np.argmin(finite)))
            cause = f"this is not finite in {np.sum(~finite):,} of {len(self):,} rows, first in {place}"
            raise formula.refusal(part, f"{cause}; leave them out with `where`")
        return values

    def satisfy(self, condition: Formula) -> Flags:
        holds: Flags = self.function(condition, condition.root)(slice(None)) == 1
        return holds

    def place(self, index: int) -> str:
        """Where a row is, in the terms of `where`."""
        chain = int(self.chain[index])
        row = self.indices[index] - self._chain_starts[chain]
        files = self.table.files
        return f"row {row} (from 0)" + (f" of {files[chain]}" if len(files) == len(self.table.chains) else "")

    def function(self, formula: Formula, part: Node) -> Callable[[Indices | slice], Floats]:
        """A part of a formula, as a function of which rows it is wanted at."""
        if isinstance(part, Name):
            return self.column(position_of(part, formula, self.headings)).__getitem__
        graph = Graph()
        inputs: dict[int, int] = {}

        def resolve(node: Name | Operation) -> int:
            if isinstance(node, Name):
                position = position_of(node, formula, self.headings)
                return inputs.setdefault(position, graph.input(position))
            name = next(operand for operand in node.operands if isinstance(operand, Name))
            text = next(operand for operand in node.operands if isinstance(operand, Text))
            labels = self.table.columns[position_of(name, formula, self.headings)].labels
            if text.value not in labels:
                raise formula.refusal(text, f"no row has this label; {suggestion(text.value, labels, 'labels')}")
            return graph.operate(node.operator, resolve(name), graph.constant(float(labels.index(text.value))))

        output = graph.add(part, resolve)
        program = Program(graph, [output], list(inputs.values()))
        columns = [self.column(position) for position in inputs]

        def evaluate(which: Indices | slice) -> Floats:
            count = len(self) if isinstance(which, slice) else len(which)
            return np.asarray(program(np.array([column[which] for column in columns]).reshape(-1, count))[0])

        return evaluate


def select_rows(table: Table, where: str | None, used: Collection[int]) -> tuple[Rows, list[Diagnostic]]:
    """The rows that `where` keeps and that have a value in each of the `used` columns."""
    everything = Rows(table)
    wanted = np.ones(table.rows, dtype=np.bool_)
    if where is not None:
        condition = parse_condition(where, "where")
        tested = [position_of(name, condition, everything.headings) for name in condition.names()]
        wanted = everything.satisfy(condition) | _lacking(everything, tested)  # what cannot be tested is missing
        if not wanted.any():
            raise Refused(f"none of the {table.rows:,} rows meets this condition", "where")
    missing = wanted & _lacking(everything, sorted(used))
    kept = wanted & ~missing
    diagnostics = [
        Diagnostic(code="guessed_encoding", message=text)
        if text.endswith(GUESSED_ENCODING)
        else Diagnostic(code="missing_values", message=text)
        for text in table.warnings
    ]
    if missing.any():
        gaps = [
            table.columns[position].name for position in sorted(used) if _lacking(everything, [position])[missing].any()
        ]
        cause = f"a missing or non-finite value in {listing(gaps)}"
        if not kept.any():
            raise Refused(f"every row has {cause}", "data")
        message = (
            f"{missing.sum():,} of {wanted.sum():,} rows were left out for {cause}, the first in "
            f"{everything.place(int(np.argmax(missing)))}. Check that their absence does not bias the result."
        )
        diagnostics.append(Diagnostic(code="missing_values", message=message))
    return (everything if kept.all() else Rows(table, np.flatnonzero(kept))), diagnostics


def _lacking(rows: Rows, positions: Sequence[int]) -> Flags:
    lacking = np.zeros(len(rows), dtype=np.bool_)
    for position in positions:
        lacking |= ~np.isfinite(rows.column(position))
    return lacking
