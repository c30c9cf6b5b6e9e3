"""How a stream's batches are stored, and put together again as one chain for each writer."""

import itertools
import json
from collections.abc import Collection, Sequence

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from bootfit.schema.refusal import Refused
from bootfit.schema.table import Column, Heading, Table, natural_order
from bootfit_store.errors import Missing
from bootfit_store.tables import DOUBLE, BatchRow


def encode(table: Table, headings: list[Heading]) -> tuple[str, bytes]:
    """A batch's outline and data. Columns that are new to the stream are added to `headings`."""
    if len({column.name for column in table.columns}) < len(table.columns):
        raise Refused("a stream's columns go by their names, so no two may have the same", "data")
    positions = {heading.name: position for position, heading in enumerate(headings)}
    outline = []
    for column in table.columns:
        if column.name not in positions:
            positions[column.name] = len(headings)
            headings.append(column.heading)
        known = headings[positions[column.name]]
        if known.kind != column.heading.kind and not np.isnan(column.values).all():
            kinds = ("numbers", "text") if column.labels else ("text", "numbers")
            raise Refused(f"column '{column.name}' holds {kinds[0]} in the stream, but {kinds[1]} here", "data")
        outline.append([positions[column.name], column.labels])
    return json.dumps(outline), np.array([column.values for column in table.columns], dtype=DOUBLE).tobytes()


def chains_of(session: Session, stream_number: int, batches: int) -> dict[str, int]:
    """Each writer's rows in the first batches. Writers go by name, so that the order of arrival does not matter."""
    totals = select(BatchRow.writer, func.sum(BatchRow.rows)).group_by(BatchRow.writer)
    found = session.execute(totals.where(BatchRow.stream_number == stream_number, BatchRow.number <= batches))
    return {writer: int(rows) for writer, rows in sorted(found, key=lambda row: natural_order(row[0]))}


def gather(
    session: Session, stream_number: int, batches: int, headings: Sequence[Heading], positions: Collection[int]
) -> dict[int, Column]:
    """These columns of the first batches. Where a batch lacks a column, its values are missing."""
    chains = chains_of(session, stream_number, batches)
    ends = dict(zip(chains, itertools.accumulate([0, *chains.values()]), strict=False))
    values = {position: np.full(sum(chains.values()), np.nan) for position in positions}
    codes: dict[int, dict[str, int]] = {position: {} for position in positions}
    query = select(BatchRow.writer, BatchRow.rows, BatchRow.outline, BatchRow.data).order_by(BatchRow.number)
    query = query.where(BatchRow.stream_number == stream_number, BatchRow.number <= batches)
    read = 0
    for writer, rows, outline, data in session.execute(query.execution_options(yield_per=16)):
        read += 1
        ends[writer] += rows
        for (position, labels), column in zip(
            json.loads(outline), np.frombuffer(data, dtype=DOUBLE).reshape(-1, rows), strict=True
        ):
            if position in values:
                part = Column("", column, tuple(labels)).recoded(codes[position])
                values[position][ends[writer] - rows : ends[writer]] = part
    if read < batches:
        raise Missing("the stream was deleted while it was being read")
    return {position: Column(headings[position].name, values[position], tuple(codes[position])) for position in values}
