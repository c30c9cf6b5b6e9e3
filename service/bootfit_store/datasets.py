"""Datasets: uploads, stored by the hash of their content, and snapshots of streams.

They live in SQL, so hosts need no shared file system.
"""

import hashlib
import json
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from bootfit.schema.table import Column, Heading, Table
from bootfit.schema.wire import Dataset, DatasetPage
from bootfit_store.accounts import User
from bootfit_store.batches import gather
from bootfit_store.database import Database, checked_id, exclude_others, upsert
from bootfit_store.errors import Missing, missing
from bootfit_store.paging import page
from bootfit_store.tables import DOUBLE, ColumnPieceRow, DatasetRow, now

_PIECE_ROWS = 1 << 20

_DATASET = select(DatasetRow).where(DatasetRow.id == bindparam("id"))
_LOCKED_DATASET = _DATASET.with_for_update(of=DatasetRow, key_share=True)
_PIECE = select(ColumnPieceRow.data, ColumnPieceRow.labels).where(
    ColumnPieceRow.sha256 == bindparam("sha256"),
    ColumnPieceRow.position == bindparam("position"),
    ColumnPieceRow.first_row == bindparam("first"),
)


def content_hash(table: Table) -> str:
    """Of names, labels, chains and values; not of file names, or of how the file wrote its numbers."""
    outline = [[column.name for column in table.columns], [column.labels for column in table.columns], table.chains]
    if wide := [position for position, column in enumerate(table.columns) if column.wide_index]:
        outline.append(wide)
    digest = hashlib.sha256(json.dumps(outline).encode())
    for column in table.columns:
        digest.update(np.ascontiguousarray(column.values, dtype=DOUBLE).data)
    return digest.hexdigest()


def save(database: Database, table: Table, user: User) -> Dataset:
    """Saving the same table again gives the same dataset, and brings it back if it was removed."""
    sha256 = content_hash(table)
    dataset_id = id_of(sha256, user.number, table.files, table.warnings)
    with database.writing() as session:
        exclude_others(session, sha256)
        if not session.scalar(select(ColumnPieceRow.sha256).where(ColumnPieceRow.sha256 == sha256).limit(1)):
            for position, column in enumerate(table.columns):
                for first in range(0, table.rows, _PIECE_ROWS):
                    piece = {
                        "sha256": sha256,
                        "position": position,
                        "first_row": first,
                        "labels": json.dumps(column.labels) if column.labels and not first else None,
                        "data": column.values[first : first + _PIECE_ROWS].astype(DOUBLE).tobytes(),
                    }
                    session.execute(upsert(session, ColumnPieceRow), piece)
        row = {
            "id": dataset_id,
            "sha256": sha256,
            "headings": json.dumps([heading.model_dump() for heading in table.headings]),
            "chains": json.dumps(table.chains),
            "files": json.dumps(table.files),
            "warnings": json.dumps(table.warnings),
            "user_number": user.number,
        }
        return register(session, row)


def id_of(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def register(session: Session, row: dict[str, object]) -> Dataset:
    revived = {"removed_at": None, "used_at": now()}
    session.execute(upsert(session, DatasetRow).on_conflict_do_update(index_elements=["id"], set_=revived), row)
    return _described(dataset_with(session, str(row["id"])))


def describe(database: Database, dataset_id: str) -> Dataset:
    with database.reading() as session:
        return _described(dataset_with(session, dataset_id))


def listed(database: Database, limit: int, after: str | None) -> DatasetPage:
    uploads = select(DatasetRow).where(DatasetRow.removed_at.is_(None), DatasetRow.snapshot.is_(None))
    with database.reading() as session:
        rows, following = page(session, DatasetRow, uploads, limit, after)
        return DatasetPage(items=[_described(row) for row in rows], next=following)


def load(database: Database, dataset_id: str, positions: Collection[int] | None = None) -> Table:
    """The table with the values of only these columns; the others are empty."""
    with database.reading() as session:
        row = dataset_with(session, dataset_id)
        require_values(row)
        dataset = _described(row)
        wanted = range(len(dataset.columns)) if positions is None else positions
        if dataset.stream and row.stream_number:
            loaded = gather(session, row.stream_number, dataset.stream.batches, dataset.columns, wanted)
        else:
            loaded = {position: _column(session, dataset, position) for position in wanted}
        columns = tuple(
            replace(loaded.get(position) or _empty(heading), wide_index=heading.wide_index)
            for position, heading in enumerate(dataset.columns)
        )
        return Table(columns, tuple(json.loads(row.chains)), tuple(dataset.files), tuple(dataset.warnings))


def require_values(row: DatasetRow) -> None:
    if row.removed_at:
        raise Missing(f"the values of dataset {row.id} were removed on {row.removed_at:%Y-%m-%d}; upload them again")


def dataset_with(session: Session, dataset_id: str, *, lock: bool = False) -> DatasetRow:
    row = session.scalar(_LOCKED_DATASET if lock else _DATASET, {"id": checked_id(dataset_id, "dataset")})
    if row is None:
        raise missing(dataset_id, "dataset")
    return row


def _column(session: Session, dataset: Dataset, position: int) -> Column:
    values = np.empty(dataset.rows)
    labels = None
    for first in range(0, dataset.rows, _PIECE_ROWS):
        piece = (
            session.connection()
            .execute(_PIECE, {"sha256": dataset.sha256, "position": position, "first": first})
            .first()
        )
        if piece is None:  # removed while it was being read
            raise missing(dataset.id, "dataset")
        values[first : first + _PIECE_ROWS] = np.frombuffer(piece.data, dtype=DOUBLE)
        labels = labels or piece.labels
    return Column(dataset.columns[position].name, values, tuple(json.loads(labels or "[]")))


def _empty(heading: Heading) -> Column:
    return Column(heading.name, np.empty(0), () if heading.example is None else (heading.example,))


def _described(row: DatasetRow) -> Dataset:
    return Dataset(
        id=row.id,
        sha256=row.sha256,
        rows=sum(json.loads(row.chains)),
        columns=json.loads(row.headings),
        files=json.loads(row.files),
        warnings=json.loads(row.warnings),
        stream=json.loads(row.snapshot or "null"),
        user=row.user.name,
        created_at=row.created_at,
        removed_at=row.removed_at,
    )
