"""Named datasets that grow by batches. An append costs its batch, and a snapshot copies nothing."""

import hashlib
import json
import secrets

from sqlalchemy import insert, select
from sqlalchemy.orm import Session, joinedload

from bootfit.schema.limits import Limits
from bootfit.schema.refusal import Refused
from bootfit.schema.results import Snapshot
from bootfit.schema.table import Heading, Table
from bootfit.schema.wire import Dataset, StreamInfo, StreamPage
from bootfit_store import datasets
from bootfit_store.accounts import User
from bootfit_store.batches import chains_of, encode
from bootfit_store.database import Database, exclude_others
from bootfit_store.errors import missing
from bootfit_store.paging import page
from bootfit_store.tables import BatchRow, StreamRow, now

_MOST_CELLS = 1 << 25


def append(
    database: Database, name: str, writer: str, key: str, table: Table, user: User, limits: Limits
) -> StreamInfo:
    """The first batch makes the stream. A batch whose `key` has been seen is not added again."""
    if (cells := table.rows * len(table.columns)) > _MOST_CELLS:
        raise Refused(f"the batch has {cells:,} values; the limit is {_MOST_CELLS:,}, so send it in parts", "data")
    with database.writing() as session:
        stream = _found(session, name, lock=True)
        if stream is None:
            empty = {"sha256": "", "headings": "[]", "rows": 0, "batches": 0}
            session.add(stream := StreamRow(id=secrets.token_hex(8), name=name, user_number=user.number, **empty))
            session.flush()
        user.require_ownership(stream.user, "append to this stream")
        seen = select(BatchRow.number).where(BatchRow.stream_number == stream.number, BatchRow.key == key)
        if session.scalar(seen) is None:
            headings = [Heading(**heading) for heading in json.loads(stream.headings)]
            outline, data = encode(table, headings)
            limits.require("max_columns", len(headings), "the stream would have {} columns", "data")
            stream.headings = json.dumps([heading.model_dump() for heading in headings])
            lead = json.dumps([stream.sha256, stream.headings, writer, outline]).encode()
            stream.sha256 = hashlib.sha256(lead + data).hexdigest()
            stream.rows, stream.batches, stream.updated_at = stream.rows + table.rows, stream.batches + 1, now()
            batch = {"key": key, "writer": writer, "rows": table.rows, "outline": outline, "data": data}
            session.execute(insert(BatchRow), {"stream_number": stream.number, "number": stream.batches} | batch)
        return _described(stream)


def snapshot(database: Database, name: str) -> Dataset:
    """The stream as it stands, as a dataset that will not change."""
    with database.writing() as session:
        stream = stream_with(session, name, lock=True)
        chains = chains_of(session, stream.number, stream.batches)
        row = {
            "id": datasets.id_of(stream.id, stream.batches),
            "sha256": stream.sha256,
            "headings": stream.headings,
            "chains": json.dumps(list(chains.values())),
            "files": json.dumps([f"@{name}/{writer}" for writer in chains]),
            "snapshot": Snapshot(name=name, batches=stream.batches, rows=stream.rows).model_dump_json(),
            "stream_number": stream.number,
            "user_number": stream.user_number,
        }
        return datasets.register(session, row)


def describe(database: Database, name: str) -> StreamInfo:
    with database.reading() as session:
        return _described(stream_with(session, name))


def listed(database: Database, limit: int, after: str | None) -> StreamPage:
    query = select(StreamRow).options(joinedload(StreamRow.user))
    with database.reading() as session:
        rows, following = page(session, StreamRow, query, limit, after)
        return StreamPage(items=[_described(row) for row in rows], next=following)


def stream_with(session: Session, name: str, *, lock: bool = False) -> StreamRow:
    stream = _found(session, name, lock=lock)
    if stream is None:
        raise missing(name, "stream")
    return stream


def _found(session: Session, name: str, *, lock: bool) -> StreamRow | None:
    if "\0" in name:  # an error to PostgreSQL
        return None
    if lock:
        exclude_others(session, f"@{name}")
    return session.scalar(select(StreamRow).where(StreamRow.name == name))


def _described(row: StreamRow) -> StreamInfo:
    return StreamInfo(
        name=row.name,
        rows=row.rows,
        batches=row.batches,
        columns=json.loads(row.headings),
        user=row.user.name,
        created_at=row.created_at,
        updated_at=row.updated_at,
    )
