"""Delete jobs, datasets and streams, and prune what is old. Results outlive their replicas and their data."""

from datetime import datetime

from sqlalchemy import ColumnElement, delete, exists, func, select, update
from sqlalchemy.orm import Session

from bootfit_store.accounts import User
from bootfit_store.database import Database, exclude_others
from bootfit_store.datasets import dataset_with
from bootfit_store.errors import Conflict
from bootfit_store.jobs import UNFINISHED, job_with, lock_job
from bootfit_store.streams import stream_with
from bootfit_store.tables import BatchRow, ChunkRow, ColumnPieceRow, DatasetRow, JobRow, OutputRow, ResultRow, now


def delete_job(database: Database, job_id: str, user: User) -> None:
    """If later jobs reused its result, the first of them takes over the replicas."""
    with database.writing() as session:
        exclude_others(session, job_with(session, job_id).fingerprint)
        job = job_with(session, job_id, lock=True)
        user.require_ownership(job.user, "delete this job")
        session.execute(delete(ResultRow).where(ResultRow.job_number == job.number))
        reusing = ResultRow.computed_by == job.number
        if heir := session.scalar(select(func.min(ResultRow.job_number)).where(reusing)):
            session.execute(update(ResultRow).where(reusing).values(computed_by=heir))
            session.execute(update(OutputRow).where(OutputRow.job_number == job.number).values(job_number=heir))
        session.execute(delete(OutputRow).where(OutputRow.job_number == job.number))
        session.execute(delete(ChunkRow).where(ChunkRow.job_number == job.number))
        session.delete(job)


def delete_dataset(database: Database, dataset_id: str, user: User) -> None:
    with database.writing() as session:
        dataset = _locked_dataset(session, dataset_id)
        user.require_ownership(dataset.user, "delete this dataset")
        if job_id := _unfinished_job(session, DatasetRow.id == dataset_id):
            raise Conflict(f"job {job_id} is using this dataset; wait for it, or cancel it")
        _remove_values(session, dataset)


def delete_stream(database: Database, name: str, user: User) -> None:
    with database.writing() as session:
        stream = stream_with(session, name, lock=True)
        user.require_ownership(stream.user, "delete this stream")
        snapshots = DatasetRow.stream_number == stream.number
        session.execute(update(DatasetRow).where(snapshots).values(removed_at=now()))  # and so lock them
        if job_id := _unfinished_job(session, snapshots):
            raise Conflict(f"job {job_id} is using this stream; wait for it, or cancel it")
        session.execute(update(DatasetRow).where(snapshots).values(stream_number=None))
        session.execute(delete(BatchRow).where(BatchRow.stream_number == stream.number))
        session.delete(stream)


def prune_replicas(database: Database, before: datetime, *, dry_run: bool) -> tuple[int, int]:
    """Of the results that no job has computed or reused since then: how many there are, and their bytes."""
    recent = select(ResultRow.computed_by).join(JobRow, JobRow.number == ResultRow.job_number)
    old = (JobRow.state == "done") & JobRow.number.not_in(recent.where(JobRow.finished_at >= before))
    sizes = select(JobRow.number, func.sum(func.length(OutputRow.data))).join(OutputRow).where(old)
    with database.reading() as session:
        found = dict(session.execute(sizes.group_by(JobRow.number)).all())
    for number in () if dry_run else found:
        with database.writing() as session:
            exclude_others(session, session.scalar(select(JobRow.fingerprint).where(JobRow.number == number)) or "")
            if lock_job(session, number) and session.scalar(select(JobRow.number).where(JobRow.number == number, old)):
                session.execute(update(ResultRow).where(ResultRow.computed_by == number).values(pruned=True))
                session.execute(delete(OutputRow).where(OutputRow.job_number == number))
    return len(found), int(sum(found.values()))


def prune_datasets(database: Database, before: datetime, *, dry_run: bool) -> int:
    """The uploads that have not been used since then. Streams are never pruned."""
    in_use = exists().where(UNFINISHED, JobRow.dataset_id == DatasetRow.id)
    old = select(DatasetRow.id).where(
        DatasetRow.removed_at.is_(None), DatasetRow.snapshot.is_(None), DatasetRow.used_at < before, ~in_use
    )
    with database.reading() as session:
        found = session.scalars(old).all()
    for dataset_id in () if dry_run else found:
        with database.writing() as session:
            dataset = _locked_dataset(session, dataset_id)
            if session.scalar(old.where(DatasetRow.id == dataset_id)):
                _remove_values(session, dataset)
    return len(found)


def _locked_dataset(session: Session, dataset_id: str) -> DatasetRow:
    """Its content first and then its row, in the order in which an upload takes them."""
    exclude_others(session, dataset_with(session, dataset_id).sha256)
    return dataset_with(session, dataset_id, lock=True)


def _unfinished_job(session: Session, datasets: ColumnElement[bool]) -> str | None:
    return session.scalar(select(JobRow.id).join(DatasetRow).where(UNFINISHED, datasets).limit(1))


def _remove_values(session: Session, dataset: DatasetRow) -> None:
    dataset.removed_at = dataset.removed_at or now()
    session.flush()
    sharing = select(DatasetRow.id).where(DatasetRow.sha256 == dataset.sha256, DatasetRow.removed_at.is_(None))
    if session.scalar(sharing.limit(1)) is None:
        session.execute(delete(ColumnPieceRow).where(ColumnPieceRow.sha256 == dataset.sha256))
