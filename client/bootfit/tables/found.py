"""The tables found in a file, and the choice among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bootfit.schema.refusal import Refused, listing
from bootfit.schema.table import Column, Table
from bootfit.tables.stacking import stacked

Standing = Literal["data", "aside", "timing"]


@dataclass(frozen=True)
class Found:
    """`place` is where in its file the table is. `notes` tell how it was read, for `bootfit peek`.

    Only its number chooses a table whose `standing` is not "data". One with a `fault` is refused if it is chosen.
    """

    table: Table
    place: str
    notes: tuple[str, ...] = ()
    standing: Standing = "data"
    fault: str | None = None


def chosen(tables: Sequence[Found], block: int | str | None) -> Found:
    if not tables:
        raise Refused("there are no rows of data")
    data = [one for one in tables if one.standing == "data"] or tables
    if isinstance(block, int):
        counted = tables if block >= 0 else [one for one in tables if one.standing != "timing"] or tables
        if not -len(counted) <= block < len(counted):
            raise Refused(f"there is no table {block}; counted from 0, the tables are {places_of(tables)}")
        data = [counted[block]]
    if fault := next((one.fault for one in data if one.fault), None):
        raise Refused(fault + (_or_choose(tables, data) if block is None and len(data) > 1 else ""))
    if isinstance(block, str):
        return _all(data)
    if len(data) > 1:
        raise Refused(
            f"there are {len(data)} tables ({places_of(tables, data)}); in [read], "
            "choose one, as in block = -1 for the last, "
            'or stack them with block = "all"'
        )
    one = data[0]
    return (
        replace(one, notes=(*one.notes, f"one of {len(tables)} tables ({places_of(tables)})"))
        if len(tables) > 1
        else one
    )


def places_of(tables: Sequence[Found], shown: Sequence[Found] | None = None) -> str:
    """Each with its number among all."""
    wanted = set(map(id, tables if shown is None else shown))
    places = [f"{number}: {one.place}" for number, one in enumerate(tables) if id(one) in wanted]
    return "; ".join(places[:6]) + "; ..." * (len(places) > 6)


def _or_choose(tables: Sequence[Found], data: Sequence[Found]) -> str:
    sound = [one for one in data if not one.fault]
    return (
        f"; in [read], `lines` chooses the rows of a log, and `block` another table ({places_of(tables, sound)})"
        * bool(sound)
    )


def _all(tables: Sequence[Found]) -> Found:
    """Each is a chain of its own, and a further column has its number."""
    parts = [one.table for one in tables]
    whole = stacked(parts, [one.place for one in tables], differing=True)
    numbers = Column("block", np.repeat(np.arange(len(parts), dtype=np.float64), [part.rows for part in parts]))
    place = listing((one.place for one in tables), most=6)
    return Found(
        replace(whole, columns=(*whole.columns, numbers), warnings=tuple(dict.fromkeys(whole.warnings))),
        place,
        tables[0].notes,
    )
