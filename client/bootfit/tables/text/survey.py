"""What a text holds, once all of it has been scanned: its tables or the rows of its log, and what was passed over."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bootfit.schema.refusal import Refused
from bootfit.schema.table import Column, Table
from bootfit.tables.found import Found, Standing
from bootfit.tables.options import ReadOptions
from bootfit.tables.stacking import stacked
from bootfit.tables.text.block import Block, span_of
from bootfit.tables.text.choice import has_setting_between, interrupted_run, standings, without_asides
from bootfit.tables.text.dialect import SPACES, Dialect
from bootfit.tables.text.grouping import series_in
from bootfit.tables.text.ledger import passed_over
from bootfit.tables.text.nested import NestedBlock
from bootfit.tables.text.scanner import Scanner
from bootfit.tables.text.series import Series

_FEW_ROWS = 10


class Survey:
    def __init__(self, scanner: Scanner, options: ReadOptions) -> None:
        self._scanner, self._options = scanner, options
        self._strays = scanner.strays
        self._dialect = scanner.dialect or Dialect(SPACES)
        self._blocks = [block for block in scanner.blocks if block.rows]

    def tables(self) -> list[Found]:
        tables = without_asides(self._blocks)
        self._blame_neighbours(tables)
        firm = [table for table in tables if not table.is_slight]
        self._settle(firm)
        alone = all(table.labels and not table.header for table in tables)
        series = series_in(self._strays.kinds, self._dialect, chosen=bool(self._options.lines), alone=alone)
        ranks = standings(tables, has_series=any(one.is_dense for one in series))
        data = [table for table, rank in zip(tables, ranks, strict=True) if rank == "data"]
        if data and self._options.block is None:
            pieces = interrupted_run(data, self._blocks, self._strays.kinds)
            if pieces and (firm or not series) and not self._outweighs(series, pieces):
                return [self._joined(pieces)]
        if series and self._prefers(series, data, bool(firm)):
            self._refuse_damaged_rows(series)
            return self._from_series(series)
        if not firm:
            self._require_a_table(tables)
        self._settle(tables)
        account = self._account(data)
        by_number = isinstance(self._options.block, int)
        return [
            found
            for table, rank in zip(tables, ranks, strict=True)
            for found in self._parts(table, rank, self._account(tables) if by_number and rank != "data" else account)
        ]

    def _blame_neighbours(self, tables: Sequence[Block]) -> None:
        """A bad line next to a table may be its first or its last row."""
        beside = {line: table for table in tables for line in (table.first_line - 1, table.last_line + 1)}
        for line, fault in self._scanner.faults:
            if (table := beside.get(line)) and not (table.header and table.header.line >= line):
                table.blame(line, fault)

    def _settle(self, tables: Sequence[Block]) -> None:
        """Their rows and headers are strays no longer."""
        ordered = sorted(tables, key=lambda table: table.first_line)
        firsts = [table.first_line for table in ordered]
        headers = {table.header.line for table in tables if table.header}
        if tables:
            self._strays.discard(
                lambda line: line in headers or ordered[bisect.bisect(firsts, line) - 1].has_line(line)
            )

    def _outweighs(self, series: Sequence[Series], tables: Sequence[Block]) -> bool:
        rows = sum(table.rows for table in tables)
        return any(one.is_dense and one.rows > 2 * rows and one.rows >= _FEW_ROWS for one in series)

    def _prefers(self, series: Sequence[Series], tables: Sequence[Block], are_firm: bool) -> bool:
        """Whether the rows of the log are the data, and not the tables."""
        rows, block = sum(table.rows for table in tables), self._options.block
        if not are_firm:
            if len(tables) < 2 or not tables[0].labels:
                return series[0].rows > rows or (len(series) > 1 and series[0].rows == rows)
            others = [kind for kind in self._strays.kinds if kind not in series[0].kinds]
            apart = tables[0].rows > 1 and has_setting_between(others, tables[0].last_line, tables[-1].first_line)
            return series[0].rows > rows or (block is None and not apart)
        if not tables:
            return not isinstance(block, int) or block < 0
        if block is not None or not self._outweighs(series, tables):
            return False
        if all(table.labels or not table.header for table in tables) and series[0].rows >= _FEW_ROWS * rows:
            return True
        raise Refused(
            f"there is a table at {tables[0].span}, and there are other rows; in [read], choose those with "
            f"{_choices(series)}, or a table with block = 0, 1, ..."
        )

    def _refuse_damaged_rows(self, series: Sequence[Series]) -> None:
        """The bad rows of a table are alike too, but are not the rows of a log."""
        lines = {line.number for one in series for kind in one.kinds for line in kind.lines}
        for block in self._scanner.blocks:
            if block.header and block.fault and (block.fault[0] in lines or block.first_line in lines):
                raise Refused(f"{block.fault[1]}; if this is a log, say how its rows begin with `lines` in [read]")

    def _from_series(self, series: Sequence[Series]) -> list[Found]:
        block = self._options.block
        if len(series) > 1 and not (self._options.lines and isinstance(block, int)):
            again = "; `block` chooses among those that begin alike" * bool(self._options.lines)
            raise Refused(f"there are {len(series)} kinds of row; in [read], choose one with {_choices(series)}{again}")
        taken = [one.take(self._strays.summaries) for one in series]
        account = self._account(taken)
        return [found for table in taken if table.rows for found in self._parts(table, "data", account)]

    def _require_a_table(self, tables: Sequence[Block]) -> None:
        """One sentence with a number in it is no table, if there are others."""
        if not tables and self._scanner.faults:
            raise Refused(self._scanner.faults[0][1])
        lines = sorted(self._strays.lines())
        is_sentence = bool(tables) and all(table.labels and table.rows == 1 and not table.header for table in tables)
        if not tables and not lines and self._options.lines:
            raise Refused(f"no line with numbers begins with {' or '.join(map(repr, self._options.lines))}")
        if (is_sentence and len(lines) > 1) or (lines and not tables):
            line = max(self._strays.kinds, key=lambda kind: sum(kind.numeric)).lines[0]
            raise Refused(
                f"there are no rows of data, only lines with numbers such as line {line.number}, "
                f"{' '.join(line.text.split())[:60]!r}; if some are rows, say how they begin with `lines` in [read]"
            )

    def _account(self, tables: Sequence[Block]) -> list[str]:
        """The warnings on all lines with numbers that are in none of these."""
        if not tables:
            return []
        kept, cut_off = set(tables), self._scanner.cut_off
        asides = [block for block in self._blocks if block not in kept]
        numbers = {line for block in asides for line in (*block.lines(), *block.told)}
        numbers -= {cut_off, *(line for table in tables for line in table.named_lines())}
        if tables[0] not in set(self._blocks):  # rows of a log may have been taken for small tables at first
            numbers = {line for line in numbers if not any(table.has_line(line) for table in tables)}
        warnings = passed_over(self._strays.kinds, numbers, tables, cut_off)
        return [f"line {cut_off}, the last, seems to be cut off, and was left out"] * bool(cut_off) + warnings

    def _joined(self, pieces: Sequence[Block]) -> Found:
        self._settle(pieces)
        first, lines = pieces[0], span_of(pieces[0].first_line, pieces[-1].last_line)
        for piece in pieces:
            piece.header = first.header
            piece.apart.clear()
        parts = [Table(tuple(piece.take(self._options.columns)), (piece.rows,)) for piece in pieces]
        whole = stacked(parts, [piece.span for piece in pieces], differing=True)
        warnings = [*(warning for piece in pieces for warning in piece.warnings), *self._account(pieces)]
        faults = [piece.fault for piece in pieces if piece.fault]
        notes = (*self._notes(first)[:2], f"{len(pieces):,} stretches, whose count runs on, joined as one table")
        return Found(
            replace(whole, chains=(whole.rows,), warnings=tuple(warnings)),
            lines,
            notes,
            fault=min(faults)[1] if faults else None,
        )

    def _parts(self, block: Block, standing: Standing, account: Sequence[str]) -> list[Found]:
        """As in gnuplot, two blank lines begin another table; but not where they follow every row."""
        fault = block.fault[1] if block.fault else None
        try:
            columns = block.columns(self._options.columns)
        except Refused as refusal:  # the names may be meant for another table
            columns, fault = block.columns(), fault or refusal.message
        if all(np.isnan(column.values).all() for column in columns) and not fault:
            return []
        warnings = [
            *block.warnings,
            *(f"{one.span} stands apart from the table, and was left out" for one in block.apart),
            *account,
        ]
        if isinstance(block, NestedBlock) and block.awaited:
            warnings.append(f"the last step lacks {block.awaited:,} of its rows")
        edges = [0, *(block.gaps if len(block.gaps) < block.rows - 1 else ()), block.rows]
        parts = []
        for first, end in itertools.pairwise(edges):
            part = tuple(Column(column.name, column.values[first:end], column.labels) for column in columns)
            place = block.span
            if len(edges) > 2:
                place = f"rows {first + 1} to {end} of {place}, with two blank lines as the border"
            parts.append(
                Found(Table(part, (end - first,), (), tuple(warnings)), place, self._notes(block), standing, fault)
            )
        return parts

    def _notes(self, block: Block) -> tuple[str, ...]:
        header, lines = block.header, self._scanner.lines + bool(self._scanner.cut_off == self._scanner.lines + 1)
        names = (
            "no header" if not header else f"names from line {header.line}" if header.line else "names from the keys"
        )
        notes = [str(self._dialect), names]
        if passed := lines - sum(last - first + 1 for first, last in block.stretches()):
            ends = [(1, block.first_line - 1), (block.last_line + 1, lines)]
            spans = [span_of(first, last) for first, last in ends if first <= last]
            among = passed - sum(last - first + 1 for first, last in ends)
            notes.append("not rows: " + ", ".join(spans + [f"{among:,} among the rows"] * (among > 0)))
        return tuple(notes)


def _choices(series: Sequence[Series]) -> str:
    return " or ".join(f"lines = {one.choice(series)} ({one.rows:,} rows)" for one in series[:6]) + " or ..." * (
        len(series) > 6
    )
