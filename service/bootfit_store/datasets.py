"""Datasets: uploads, stored by the hash of their content, and snapshots of streams.

They live in SQL, so hosts need no shared file system.
"""

import hashlib
import json
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy import bindparam, insert, select, update
from sqlalchemy.orm import Session

from bootfit.schema.table import Column, Heading, Table
from bootfit.schema.wire import Dataset, DatasetPage
from bootfit_store.accounts import User
from bootfit_store.batches import gather
from bootfit_store.database import AnyRow, Database, checked_id, exclude_others
from bootfit_store.errors import Missing, missing
from bootfit_store.paging import page
from bootfit_store.tables import DOUBLE, ColumnPieceRow, DatasetRow, UserRow, now

_PIECE_ROWS = 1 << 20  # and so the most values that one statement carries

_THE_DATASET = DatasetRow.id == bindparam("dataset")
_DATASET = select(DatasetRow).where(_THE_DATASET)
_LOCKED_DATASET = _DATASET.with_for_update(of=DatasetRow, key_share=True)
_WITH_OWNER = select(*DatasetRow.__table__.columns, UserRow.name.label("owner")).join(UserRow).where(_THE_DATASET)
_ADD_DATASET = insert(DatasetRow)
_REVIVE = update(DatasetRow).where(_THE_DATASET).values(removed_at=None)
_MARK_USED = update(DatasetRow).where(_THE_DATASET).returning(DatasetRow.id, DatasetRow.removed_at)
_OF_CONTENT = ColumnPieceRow.sha256 == bindparam("sha256")
_ANY_PIECE = select(ColumnPieceRow.position).where(_OF_CONTENT).limit(1)
_ADD_PIECE = insert(ColumnPieceRow)
_PIECES = select(ColumnPieceRow.position, ColumnPieceRow.labels, ColumnPieceRow.data).where(
    _OF_CONTENT,
    ColumnPieceRow.position.in_(bindparam("positions", expanding=True)),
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
    sha256 = content_hash(table)  # before SQLite's one lock is taken
    with database.writing() as session:
        return save_in(session, table, user, sha256)


def save_in(session: Session, table: Table, user: User, sha256: str | None = None) -> Dataset:
    sha256, run = sha256 or content_hash(table), session.connection().execute
    exclude_others(session, sha256)
    if run(_ANY_PIECE, {"sha256": sha256}).first() is None:
        for first, positions in _portions(table.rows, range(len(table.columns))):
            pieces = [
                {
                    "sha256": sha256,
                    "position": position,
                    "first_row": first,
                    "labels": json.dumps(column.labels) if column.labels and not first else None,
                    "data": column.values[first : first + _PIECE_ROWS].astype(DOUBLE, copy=False).tobytes(),
                }
                for position in positions
                for column in [table.columns[position]]
            ]
            run(_ADD_PIECE, pieces)
    row = {
        "id": id_of(sha256, user.number, table.files, table.warnings),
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
    """The caller holds the lock on the content or the stream, so no other adds the same row meanwhile."""
    run = session.connection().execute
    if not run(_REVIVE, {"dataset": row["id"], "headings": row["headings"], "used_at": now()}).rowcount:
        run(_ADD_DATASET, row)
    found = run(_WITH_OWNER, {"dataset": row["id"]}).one()
    return _described(found, found.owner)


def mark_used(session: Session, dataset_id: str) -> None:
    """This locks its row, so that the values stay until the transaction ends."""
    require_values(session.connection().execute(_MARK_USED, {"dataset": dataset_id, "used_at": now()}).one())


def describe(database: Database, dataset_id: str) -> Dataset:
    if (row := database.first(_WITH_OWNER, {"dataset": checked_id(dataset_id, "dataset")})) is None:
        raise missing(dataset_id, "dataset")
    return _described(row, row.owner)


def listed(database: Database, limit: int, after: str | None) -> DatasetPage:
    uploads = select(DatasetRow).where(DatasetRow.removed_at.is_(None), DatasetRow.snapshot.is_(None))
    with database.reading() as session:
        rows, following = page(session, DatasetRow, uploads, limit, after)
        return DatasetPage(items=[_described(row, row.user.name) for row in rows], next=following)


def load(database: Database, dataset_id: str, positions: Collection[int] | None = None) -> Table:
    """The table with the values of only these columns; the others are empty."""
    with database.reading() as session:
        row = session.connection().execute(_WITH_OWNER, {"dataset": checked_id(dataset_id, "dataset")}).first()
        if row is None:
            raise missing(dataset_id, "dataset")
        require_values(row)
        dataset = _described(row, row.owner)
        wanted = range(len(dataset.columns)) if positions is None else positions
        if dataset.stream and row.stream_number:
            loaded = gather(session, row.stream_number, dataset.stream.batches, dataset.columns, wanted)
        else:
            loaded = _columns(session, dataset, wanted)
        columns = tuple(
            replace(loaded.get(position) or _empty(heading), wide_index=heading.wide_index)
            for position, heading in enumerate(dataset.columns)
        )
        return Table(columns, tuple(json.loads(row.chains)), tuple(dataset.files), tuple(dataset.warnings))


def require_values(row: AnyRow) -> None:
    if row.removed_at:
        raise Missing(f"the values of dataset {row.id} were removed on {row.removed_at:%Y-%m-%d}; upload them again")


def dataset_with(session: Session, dataset_id: str, *, lock: bool = False) -> DatasetRow:
    row = session.scalar(_LOCKED_DATASET if lock else _DATASET, {"dataset": checked_id(dataset_id, "dataset")})
    if row is None:
        raise missing(dataset_id, "dataset")
    return row


def _portions(rows: int, positions: Sequence[int]) -> Iterator[tuple[int, Sequence[int]]]:
    """A first row, and the columns whose pieces from there go in one statement."""
    at_once = min(max(1, _PIECE_ROWS // max(rows, 1)), 1000)
    for first in range(0, rows, _PIECE_ROWS):
        for start in range(0, len(positions), at_once):
            yield first, positions[start : start + at_once]


def _columns(session: Session, dataset: Dataset, wanted: Collection[int]) -> dict[int, Column]:
    values = {position: np.empty(dataset.rows) for position in wanted}
    labels = {}
    for first, positions in _portions(dataset.rows, sorted(wanted)):
        keys = {"sha256": dataset.sha256, "positions": positions, "first": first}
        pieces = session.connection().execute(_PIECES, keys).all()
        if len(pieces) < len(positions):  # removed while it was being read
            raise missing(dataset.id, "dataset")
        for position, names, data in pieces:
            values[position][first : first + _PIECE_ROWS] = np.frombuffer(data, dtype=DOUBLE)
            if names:
                labels[position] = tuple(json.loads(names))
    return {at: Column(dataset.columns[at].name, values[at], labels.get(at, ())) for at in wanted}


def _empty(heading: Heading) -> Column:
    return Column(heading.name, np.empty(0), () if heading.example is None else (heading.example,))


def _described(row: DatasetRow | AnyRow, owner: str) -> Dataset:
    return Dataset(
        id=row.id,
        sha256=row.sha256,
        rows=sum(json.loads(row.chains)),
        columns=json.loads(row.headings),
        files=json.loads(row.files),
        warnings=json.loads(row.warnings),
        stream=json.loads(row.snapshot or "null"),
        user=owner,
        created_at=row.created_at,
        removed_at=row.removed_at,
    )
