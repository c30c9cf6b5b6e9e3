"""The tables found in a file, and the choice among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bootfit.schema.refusal import Refused, listing
from bootfit.schema.table import Column, Table
from bootfit.tables.stacking import stacked


@dataclass(frozen=True)
class Found:
    """`place` is where in its file the table is. `notes` tell how it was read, for `bootfit peek`."""

    table: Table
    place: str
    notes: tuple[str, ...] = ()


def chosen(tables: Sequence[Found], block: int | str | None) -> Found:
    if not tables:
        raise Refused("there are no rows of data")
    places = "; ".join(f"{number}: {one.place}" for number, one in enumerate(tables[:6])) + "; ..." * (len(tables) > 6)
    if block is None and len(tables) > 1:
        raise Refused(
            f"there are {len(tables)} tables ({places}); in [read], choose one with block = 0, 1, ..., "
            'or stack them with block = "all"'
        )
    if isinstance(block, str):
        return _all(tables)
    if not -len(tables) <= (block or 0) < len(tables):
        raise Refused(f"there is no table {block}; counted from 0, the tables are {places}")
    one = tables[block or 0]
    return replace(one, notes=(*one.notes, f"one of {len(tables)} tables ({places})")) if len(tables) > 1 else one


def _all(tables: Sequence[Found]) -> Found:
    """Each is a chain of its own, and a further column has its number."""
    parts = [one.table for one in tables]
    whole = stacked(parts, [one.place for one in tables])
    numbers = Column("block", np.repeat(np.arange(len(parts), dtype=np.float64), [part.rows for part in parts]))
    place = listing((one.place for one in tables), most=6)
    return Found(replace(whole, columns=(*whole.columns, numbers)), place, tables[0].notes)
