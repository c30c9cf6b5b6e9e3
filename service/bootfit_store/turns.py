"""Whose turn it is: the user who has lately had the least of the workers, and then that user's jobs in rotation.

A user's `load` is log(sum of seconds * exp(when / memory)). Use fades at the same rate for all, so loads written at
different times compare without being brought up to date.
"""

import math

import numpy as np
from sqlalchemy import bindparam, exists, select, update
from sqlalchemy.orm import Session

from bootfit_store.database import CLOCK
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
_THEIR_JOBS = (
    select(JobRow.served_at, JobRow.number)
    .where(_WAITING, JobRow.user_number == bindparam("user"))
    .order_by(JobRow.state == "queued", JobRow.served_at)
    .limit(_ROTATION)
)
_LOAD = select(UserRow.load, CLOCK).where(UserRow.number == bindparam("user"))
_SET_LOAD = update(UserRow).where(UserRow.number == bindparam("user")).values(load=bindparam("new_load"))


def next_job(session: Session, version: str, *, unserved_only: bool) -> int | None:
    """With `unserved_only`, of the users for whom no chunk is running."""
    run = session.connection().execute
    while (
        user := run(_NEXT_UNSERVED_USER if unserved_only else _NEXT_USER, {"version": version}).scalar()
    ) is not None:
        if rotation := run(_THEIR_JOBS, {"version": version, "user": user}).all():
            return min(rotation)[1]
    return None


def charge(session: Session, user_number: int, seconds: float) -> None:
    run = session.connection().execute
    load, when = run(_LOAD, {"user": user_number}).one()
    load = float(np.logaddexp(load, math.log(max(seconds, 1e-3)) + when / _MEMORY))
    run(_SET_LOAD, {"user": user_number, "new_load": load})
