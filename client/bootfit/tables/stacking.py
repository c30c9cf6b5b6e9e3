"""Tables one below the other, each a chain of its own."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bootfit.schema.refusal import Refused, listing
from bootfit.schema.table import Column, Table
from bootfit.tables.cells import label_column


def stacked(tables: Sequence[Table], titles: Sequence[str], *, differing: bool = False) -> Table:
    """Columns go by name. A table without names, as from a run that was continued, takes those of the first.

    With `differing`, a table may lack some columns, which then have missing values in its rows.
    """
    first, *others = tables
    if not others:
        return first
    parts = [_aligned(table, first) for table in tables]
    warnings = [warning for table in tables for warning in table.warnings]
    if odd := [place for place, part in enumerate(parts) if part is None]:
        own = [part or table.columns for part, table in zip(parts, tables, strict=True)]
        difference = f"{titles[odd[0]]} has the columns {_names(tables[odd[0]])}, but {titles[0]} has {_names(first)}"
        if not (differing and _share_columns(own)):
            raise Refused(f"{difference}; if they are the same, name them with `columns` in [read]", "data")
        if _is_nameless(first.columns[0]):
            warnings.append(f"{difference}; columns without names were matched from the left")
        parts = list(_with_every_column(own))
    columns = zip(*filter(None, parts), strict=True)
    return Table(
        tuple(_joined(pieces, titles, warnings if differing else None) for pieces in columns),
        tuple(rows for table in tables for rows in table.chains),
        tuple(name for table in tables for name in table.files),
        tuple(warnings),
    )


def _names(table: Table) -> str:
    return listing(column.name for column in table.columns)


def _is_nameless(column: Column) -> bool:
    return bool(re.fullmatch(r"(c[0-9]+)?", column.name))


def _aligned(table: Table, first: Table) -> Sequence[Column] | None:
    """Its columns in the order of the first table's, and under their names. None if they are others."""
    names, wanted = ([column.name for column in one.columns] for one in (table, first))
    if len(names) == len(wanted):
        if all(one.name == name or _is_nameless(one) for one, name in zip(table.columns, wanted, strict=True)):
            return [replace(one, name=name) for one, name in zip(table.columns, wanted, strict=True)]
        if set(names) == set(wanted) and len(set(names)) == len(names):
            return [table.columns[names.index(name)] for name in wanted]
    return None


def _keyed(columns: Sequence[Column]) -> dict[tuple[str, int], Column]:
    """By name and, among equal names, by order."""
    seen: Counter[str] = Counter()
    keyed = {}
    for place, column in enumerate(columns, 1):
        seen[name := column.name or f"c{place}"] += 1
        keyed[name, seen[name]] = column
    return keyed


def _share_columns(parts: Sequence[Sequence[Column]]) -> bool:
    """Who knows which of the named columns a narrower table without names has?"""
    shared = set.intersection(*(set(_keyed(part)) for part in parts))
    return bool(shared) and len({all(map(_is_nameless, part[:2])) for part in parts}) == 1


def _with_every_column(parts: Sequence[Sequence[Column]]) -> Iterator[Sequence[Column]]:
    keyed = [_keyed(part) for part in parts]
    every = {key: column for columns in keyed for key, column in columns.items()}
    for columns, part in zip(keyed, parts, strict=True):
        absent = np.full(len(part[0].values), np.nan)
        yield [columns.get(key) or replace(model, values=absent, labels=()) for key, model in every.items()]


def _joined(parts: Sequence[Column], titles: Sequence[str], warnings: list[str] | None) -> Column:
    """With `warnings` to add to, a column that is text in one table becomes text in all."""
    text = next((title for part, title in zip(parts, titles, strict=True) if part.labels), None)
    numeric = [place for place, part in enumerate(parts) if text and not (part.labels or np.isnan(part.values).all())]
    if numeric:
        conflict = f"column '{parts[0].name}' holds text in {text}, but numbers in {titles[numeric[0]]}"
        if warnings is None:
            raise Refused(conflict, "data")
        warnings.append(f"{conflict}, so all of it is taken as text")
        parts = [_as_text(part) if place in numeric else part for place, part in enumerate(parts)]
    codes: dict[str, int] = {}
    values = np.concatenate([part.recoded(codes) for part in parts])
    return Column(parts[0].name, values, tuple(codes), parts[0].wide_index)


def _as_text(column: Column) -> Column:
    return label_column(column.name, ["" if np.isnan(value) else f"{value:.15g}" for value in column.values.tolist()])
