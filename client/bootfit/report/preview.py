"""How a file was read."""

import numpy as np

from bootfit.report.cells import counted
from bootfit.report.grid import grid, printable
from bootfit.schema.notation import plain
from bootfit.schema.refusal import listing
from bootfit.schema.table import Column, Table
from bootfit.tables.found import Found

TITLES = ["column", "name", "holds", "first", "last", "missing"]


def preview_text(name: str, found: Found) -> str:
    lines = [f"{name}: {size_of(found.table)}, from {found.place}", *(f"  {note}" for note in found.notes)]
    warnings = [f"warning: {warning}" for warning in found.table.warnings]
    return "\n".join([printable("\n".join(lines + warnings)), "", grid(TITLES, column_rows(found.table))])


def size_of(table: Table) -> str:
    return f"{counted(table.rows, 'row')} of {counted(len(table.columns), 'column')}"


def column_rows(table: Table) -> list[list[str]]:
    rows = []
    for place, column in enumerate(table.columns, 1):
        present = column.values[np.isfinite(column.values)]
        if column.labels:
            holds = f"text: {listing(column.labels, 3)}"
        else:
            holds = f"{present.min():.6g} to {present.max():.6g}" if len(present) else "nothing"
        missing = f"{table.rows - len(present):,}" if len(present) < table.rows else ""
        rows.append([f"c{place}", column.name, holds, _cell(column, 0), _cell(column, -1), missing])
    return rows


def _cell(column: Column, row: int) -> str:
    value = float(column.values[row])
    return "" if np.isnan(value) else column.labels[int(value)] if column.labels else plain(value)
