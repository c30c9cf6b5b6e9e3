"""Whose turn it is: the user who has lately had the least of the workers, and then that user's jobs in rotation.

A user's `load` is log(sum of seconds * exp(when / memory)). Use fades at the same rate for all, so loads written at
different times compare without being brought up to date.
"""

import math

import numpy as np
from sqlalchemy import bindparam, exists, select, union_all, update
from sqlalchemy.orm import Session

from bootfit_store.database import Database
from bootfit_store.jobs import UNFINISHED
from bootfit_store.tables import ChunkRow, JobRow, UserRow

_MEMORY = 30.0  # seconds
_ROTATION = 4  # of one user's jobs at a time, so that a sweep's results come one by one, and workers keep them open

# Built once: building these takes ten times as long as running them, and they run for every chunk.
_PENDING = exists().where(ChunkRow.state == "pending", ChunkRow.job_number == JobRow.number)
_WAITING = UNFINISHED & (JobRow.version == bindparam("version")) & ((JobRow.state == "queued") | _PENDING)
_NEXT_USER = (
    select(UserRow.number)
    .where(exists().where(_WAITING, JobRow.user_number == UserRow.number))
    .order_by(UserRow.load)
    .limit(1)
)
_NEXT_UNSERVED_USER = _NEXT_USER.where(
    UserRow.number.not_in(select(JobRow.user_number).join(ChunkRow).where(ChunkRow.state == "running"))
)
_THEIRS = (
    select(JobRow.served_at, JobRow.number, JobRow.state)
    .where(JobRow.version == bindparam("version"), JobRow.user_number == bindparam("user"))
    .order_by(JobRow.served_at)
    .limit(_ROTATION)
)
# Each half reads a few entries of an index, however long the user's queue is.
_THEIR_JOBS = union_all(
    select(_THEIRS.where(JobRow.state == "running", _PENDING).subquery()),
    select(_THEIRS.where(JobRow.state == "queued").subquery()),
)
_SET_LOAD = update(UserRow).where(UserRow.number == bindparam("user"))


def is_work_waiting(database: Database, version: str) -> bool:
    """For an idle worker, since it takes no lock."""
    return database.first(_NEXT_USER, {"version": version}) is not None


def next_job(session: Session, version: str, *, unserved_only: bool) -> int | None:
    """With `unserved_only`, of the users for whom no chunk is running."""
    run, next_user = session.connection().execute, _NEXT_UNSERVED_USER if unserved_only else _NEXT_USER
    while (user := run(next_user, {"version": version}).scalar()) is not None:
        if found := run(_THEIR_JOBS, {"version": version, "user": user}).all():
            rotation = sorted(found, key=lambda job: (job.state == "queued", job.served_at))[:_ROTATION]
            return int(min(rotation).number)
    return None


def charge(session: Session, user_number: int, load: float, when: float, seconds: float) -> None:
    """`load` is the user's so far, and `when` the database's clock."""
    load = float(np.logaddexp(load, math.log(max(seconds, 1e-3)) + when / _MEMORY))
    session.connection().execute(_SET_LOAD, {"user": user_number, "load": load})
