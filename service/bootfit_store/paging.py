"""Lists that come newest first, a page at a time, and do not shift as rows are added."""

from collections.abc import Sequence
from typing import TypeVar

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from bootfit_store.database import checked_id
from bootfit_store.errors import missing
from bootfit_store.tables import DatasetRow, JobRow, StreamRow

Row = TypeVar("Row", JobRow, DatasetRow, StreamRow)


def page(
    session: Session, table: type[Row], query: Select[Row], limit: int, after: str | None
) -> tuple[Sequence[Row], str | None]:
    """The rows that follow the one with the id `after`, and the `after` of the next page."""
    if after is not None:
        last = session.scalar(select(table.number).where(table.id == checked_id(after, "entry")))
        if last is None:
            raise missing(after, "entry")
        query = query.where(table.number < last)
    rows = session.scalars(query.order_by(table.number.desc()).limit(limit + 1)).all()
    return rows[:limit], rows[limit - 1].id if len(rows) > limit else None
