"""Datasets, stored by the hash of their content. They live in SQL, so hosts need no shared file system."""

import hashlib
import json
from collections.abc import Collection

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from bootfit.schema.table import Column, Heading, Table
from bootfit.schema.wire import Dataset, DatasetPage
from bootfit_store.accounts import User
from bootfit_store.database import Database, checked_id, missing, upsert
from bootfit_store.paging import page
from bootfit_store.tables import ColumnPieceRow, DatasetRow

DOUBLE = np.dtype("<f8")
_PIECE_ROWS = 1 << 20


def content_hash(table: Table) -> str:
    """Of names, labels, chains and values; not of file names, or of how the file wrote its numbers."""
    outline = [[column.name for column in table.columns], [column.labels for column in table.columns], table.chains]
    digest = hashlib.sha256(json.dumps(outline).encode())
    for column in table.columns:
        digest.update(np.ascontiguousarray(column.values, dtype=DOUBLE).data)
    return digest.hexdigest()


def save(database: Database, table: Table, user: User) -> Dataset:
    """Saving the same table again gives the same dataset."""
    sha256 = content_hash(table)
    dataset_id = hashlib.sha256(json.dumps([sha256, user.number, table.files]).encode()).hexdigest()[:16]
    with database.writing() as session:
        if not session.scalar(select(DatasetRow.number).where(DatasetRow.sha256 == sha256).limit(1)):
            for position, column in enumerate(table.columns):
                for first in range(0, table.rows, _PIECE_ROWS):
                    piece = {
                        "sha256": sha256,
                        "position": position,
                        "first_row": first,
                        "labels": json.dumps(column.labels) if column.labels and not first else None,
                        "data": column.values[first : first + _PIECE_ROWS].astype(DOUBLE).tobytes(),
                    }
                    session.execute(upsert(session, ColumnPieceRow).on_conflict_do_nothing(), piece)
        row = {
            "id": dataset_id,
            "sha256": sha256,
            "headings": json.dumps([heading.model_dump() for heading in table.headings]),
            "chains": json.dumps(table.chains),
            "files": json.dumps(table.files),
            "user_number": user.number,
        }
        session.execute(upsert(session, DatasetRow).on_conflict_do_nothing(), row)
        return _described(_row(session, dataset_id))


def describe(database: Database, dataset_id: str) -> Dataset:
    with database.reading() as session:
        return _described(_row(session, dataset_id))


def listed(database: Database, limit: int, after: str | None) -> DatasetPage:
    with database.reading() as session:
        rows, following = page(session, DatasetRow, select(DatasetRow), limit, after)
        return DatasetPage(items=[_described(row) for row in rows], next=following)


def load(database: Database, dataset_id: str, positions: Collection[int]) -> Table:
    """The table with the values of only these columns; the others are empty."""
    with database.reading() as session:
        row = _row(session, dataset_id)
        dataset = _described(row)
        columns = tuple(
            _column(session, dataset, position) if position in positions else _empty(heading)
            for position, heading in enumerate(dataset.columns)
        )
        return Table(columns, tuple(json.loads(row.chains)), tuple(dataset.files))


def _column(session: Session, dataset: Dataset, position: int) -> Column:
    values = np.empty(dataset.rows)
    labels = None
    for first in range(0, dataset.rows, _PIECE_ROWS):
        piece = session.get_one(ColumnPieceRow, (dataset.sha256, position, first))
        values[first : first + _PIECE_ROWS] = np.frombuffer(piece.data, dtype=DOUBLE)
        labels = labels or piece.labels
    return Column(dataset.columns[position].name, values, tuple(json.loads(labels or "[]")))


def _empty(heading: Heading) -> Column:
    return Column(heading.name, np.empty(0), () if heading.example is None else (heading.example,))


def _row(session: Session, dataset_id: str) -> DatasetRow:
    row = session.scalar(select(DatasetRow).where(DatasetRow.id == checked_id(dataset_id, "dataset")))
    if row is None:
        raise missing(dataset_id, "dataset")
    return row


def _described(row: DatasetRow) -> Dataset:
    return Dataset(
        id=row.id,
        sha256=row.sha256,
        rows=sum(json.loads(row.chains)),
        columns=json.loads(row.headings),
        files=json.loads(row.files),
        user=row.user.name,
        created_at=row.created_at,
    )
