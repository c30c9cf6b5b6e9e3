"""Tables one below the other, each a chain of its own."""

import re
from collections.abc import Sequence

import numpy as np

from bootfit.schema.refusal import Refused, listing
from bootfit.schema.table import Column, Table


def stacked(tables: Sequence[Table], titles: Sequence[str]) -> Table:
    """Columns go by name. A table without names, as from a run that was continued, takes those of the first."""
    first, *others = tables
    if not others:
        return first
    parts = [_aligned(table, title, first, titles[0]) for table, title in zip(tables, titles, strict=True)]
    return Table(
        tuple(_joined(pieces, titles) for pieces in zip(*parts, strict=True)),
        tuple(rows for table in tables for rows in table.chains),
        tuple(name for table in tables for name in table.files),
        tuple(warning for table in tables for warning in table.warnings),
    )


def _aligned(table: Table, title: str, first: Table, first_title: str) -> Sequence[Column]:
    names, wanted = ([column.name for column in one.columns] for one in (table, first))
    if len(names) == len(wanted):
        if all(name == other or re.fullmatch(r"(c[0-9]+)?", name) for name, other in zip(names, wanted, strict=True)):
            return table.columns
        if set(names) == set(wanted) and len(set(names)) == len(names):
            return [table.columns[names.index(name)] for name in wanted]
    raise Refused(
        f"{title} has the columns {listing(names)}, but {first_title} has {listing(wanted)}; "
        "if they are the same, name them with `columns` in [read]",
        "data",
    )


def _joined(parts: Sequence[Column], titles: Sequence[str]) -> Column:
    text = next((title for part, title in zip(parts, titles, strict=True) if part.labels), None)
    for part, title in zip(parts, titles, strict=True):
        if text and not part.labels and not np.isnan(part.values).all():
            raise Refused(f"column '{parts[0].name}' holds text in {text}, but numbers in {title}", "data")
    codes: dict[str, int] = {}
    values = np.concatenate([part.recoded(codes) for part in parts])
    return Column(parts[0].name, values, tuple(codes), parts[0].wide_index)
