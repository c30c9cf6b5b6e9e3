"""The rows that a job uses: formulas of their columns, and the values that tell groups apart."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from bootfit.schema.formula import Formula, Name, Node, Operation, Text
from bootfit.schema.refusal import suggestion
from bootfit.schema.results import Key
from bootfit.schema.table import ROW, Headings, Table, position_of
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


class Rows:
    """Some rows of a table, in order. `kept` is None for all of them."""

    def __init__(self, table: Table, kept: Indices | None = None, headings: Headings | None = None) -> None:
        self.table = table
        self.headings = headings or Headings([column.heading for column in table.columns])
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

    @property
    def chain_edges(self) -> Indices:
        """Where each of the table's chains begins among these rows, and then their number."""
        return np.append(self._first_kept, len(self))

    @property
    def is_wide(self) -> bool:
        return any(heading.wide_index for heading in self.headings)

    def lines(self) -> Indices:
        """The number of each row's line, counted through all files. Under `wide` a line gives several rows."""
        index = next((column.values for column in self.table.columns if column.wide_index), None)
        if index is None:
            return self.indices
        begins = index == np.repeat(index[self._chain_starts], self.table.chains)
        return np.asarray(np.cumsum(begins)[self.indices] - 1)

    def only(self, wanted: Flags) -> "Rows":
        return self if wanted.all() else Rows(self.table, self.indices[wanted], self.headings)

    def positions(self, formulas: Iterable[Formula]) -> list[int]:
        """The columns that these formulas use."""
        used = {position_of(name, formula, self.headings) for formula in formulas for name in formula.names()}
        return sorted(used - {ROW})

    def column(self, position: int) -> Floats:
        if position == ROW:
            firsts = Rows(self.table, self._chain_starts, self.headings).lines()
            return np.asarray(self.lines() - firsts[self.chain], dtype=np.float64)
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
        row = int(self.column(ROW)[index])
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
            count = len(range(len(self))[which] if isinstance(which, slice) else which)
            return np.asarray(program(np.array([column[which] for column in columns]).reshape(-1, count))[0])

        return evaluate
