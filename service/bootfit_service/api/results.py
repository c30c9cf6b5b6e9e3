"""Waiting for a job, and its result or the reason that there is none."""

import time

from bootfit.schema.wire import LONGEST_WAIT
from bootfit_service.api.backend import backend
from bootfit_service.api.problems import Rejection, rejection
from bootfit_store import jobs

_LONGEST_PAUSE, _PAUSE_WHILE_LISTENING = 0.25, 1.0  # between looks in SQL


def wait_for_end(job_id: str, seconds: float) -> None:
    """Returns at once if too many are waiting; the client then asks again."""
    if not seconds or not backend().waiting_room.acquire(blocking=False):
        return
    try:
        began, endings = time.monotonic(), backend().endings
        with endings.of(job_id) as ended:
            while not jobs.has_ended(backend().database, job_id):
                waited = time.monotonic() - began
                pause = _PAUSE_WHILE_LISTENING if endings.is_listening else min(0.002 + waited / 40, _LONGEST_PAUSE)
                if (left := min(seconds, LONGEST_WAIT) - waited) <= 0 or ended.wait(min(pause, left)):
                    return
    finally:
        backend().waiting_room.release()


def require_done(job_id: str) -> None:
    job = jobs.status(backend().database, job_id)
    if job.error:
        raise Rejection(409, job.error)
    if job.state == "cancelled":
        raise rejection(409, "cancelled", f"job {job.id} was cancelled")
    if job.state != "done":
        raise rejection(409, "not_finished", f"job {job.id} is {job.state}; ask again, with `wait`")


def result_json(job_id: str) -> str:
    while (body := jobs.result_json(backend().database, job_id)) is None:
        require_done(job_id)
    return body
