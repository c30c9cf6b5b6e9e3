"""Whose turn it is: the user who has lately had the least of the workers, and then that user's jobs in rotation.

A user's `load` is log(sum of seconds * exp(when / memory)). Use fades at the same rate for all, so loads written at
different times compare without being brought up to date.
"""

import math

import numpy as np
from sqlalchemy import exists, select, update
from sqlalchemy.orm import Session

from bootfit_store.database import clock
from bootfit_store.jobs import UNFINISHED
from bootfit_store.tables import ChunkRow, JobRow, UserRow

_MEMORY = 30.0  # seconds
_ROTATION = 4  # of one user's jobs at a time, so that a sweep's results come one by one, and workers keep them open


def next_job(session: Session, version: str, *, unserved_only: bool) -> int | None:
    """With `unserved_only`, of the users for whom no chunk is running."""
    pending = exists().where(ChunkRow.state == "pending", ChunkRow.job_number == JobRow.number)
    waiting = UNFINISHED & (JobRow.version == version) & ((JobRow.state == "queued") | pending)
    users = select(UserRow.number).where(exists().where(waiting, JobRow.user_number == UserRow.number))
    if unserved_only:
        served = select(JobRow.user_number).join(ChunkRow).where(ChunkRow.state == "running")
        users = users.where(UserRow.number.not_in(served))
    if (user := session.scalar(users.order_by(UserRow.load).limit(1))) is None:
        return None
    theirs = select(JobRow.served_at, JobRow.number).where(waiting, JobRow.user_number == user)
    rotation = session.execute(theirs.order_by(JobRow.state == "queued", JobRow.served_at).limit(_ROTATION)).all()
    return min(rotation).number if rotation else next_job(session, version, unserved_only=unserved_only)


def charge(session: Session, user_number: int, seconds: float) -> None:
    load, when = session.execute(select(UserRow.load, clock(session)).where(UserRow.number == user_number)).one()
    load = float(np.logaddexp(load, math.log(max(seconds, 1e-3)) + when / _MEMORY))
    session.execute(update(UserRow).where(UserRow.number == user_number).values(load=load))
