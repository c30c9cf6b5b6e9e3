"""A handle on a submitted job."""

import io
import itertools
import math
import secrets
import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from bootfit.connection import Answer, Connection, Request, path_segment
from bootfit.errors import JobTimeout, NotFinished, Unreachable
from bootfit.results import AnyResult, Result
from bootfit.schema.table import Floats
from bootfit.schema.wire import ENDED, LONGEST_WAIT, JobPage, JobStatus, Method, Submission

_PROGRESS_PERIOD = 0.2
_ANSWER_WITHIN = 60.0  # seconds beyond the wait that was asked for
_IDS_AT_ONCE = 200


class Job:
    """`url` is the job's page, to open or to share."""

    def __init__(self, connection: Connection, job_id: str) -> None:
        self.id = job_id
        self._connection = connection
        self._path = f"/jobs/{path_segment(job_id)}"
        self.url = connection.url + self._path

    def __repr__(self) -> str:
        return f"<bootfit.Job {self.url}>"

    def status(self) -> JobStatus:
        return self._connection.get(JobStatus, self._path)

    def wait(self, timeout: float | None = None, progress: Callable[[JobStatus], None] | None = None) -> JobStatus:
        """Wait until the job has ended, in whatever way. `progress` is called a few times a second."""

        def ended(status: JobStatus) -> bool:
            if progress:
                progress(status)
            return status.state in ENDED

        return self._poll(JobStatus, self._path, timeout, _PROGRESS_PERIOD if progress else LONGEST_WAIT, ended)

    def result(self, timeout: float | None = None, progress: Callable[[JobStatus], None] | None = None) -> Result:
        """Wait for the result. Raises `JobFailed` if there will be none, and `JobTimeout` if it is late."""
        if progress:
            self.wait(timeout, progress)
        return self._poll(AnyResult, f"{self._path}/result", timeout, LONGEST_WAIT, lambda _: True).root

    def cancel(self) -> JobStatus:
        """A job that has ended stays as it is."""
        return self._connection.ask(JobStatus, Request("POST", f"{self._path}/cancel"))

    def delete(self) -> None:
        """Delete the job from the server, with its result and replicas."""
        self._connection.fetch(Request("DELETE", self._path))

    def replicas(self, method: Method | None = None, timeout: float | None = None) -> dict[str, Floats]:
        """Wait for the replicas: an array for each name, [replica] or with `group_by` [group, replica].

        Without a `method` they are the bootstrap's, or else the simulation's. A replica that failed is NaN.
        """
        self.wait(timeout)
        content = self._connection.fetch(Request("GET", f"{self._path}/replicas", {"method": method}))
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            return dict(archive)

    def _poll(
        self, model: type[Answer], path: str, timeout: float | None, period: float, final: Callable[[Answer], bool]
    ) -> Answer:
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while True:
            asked = time.monotonic()
            left = max(0.0, deadline - asked)
            wait, patience = min(period, left), None if timeout is None else left
            request = Request("GET", path, {"wait": wait}, patience=patience, answer_within=wait + _ANSWER_WITHIN)
            try:
                if final(answer := self._connection.ask(model, request)):
                    return answer
            except NotFinished:
                pass
            except Unreachable as error:
                if timeout is None or not self._connection.has_answered:
                    raise
                raise JobTimeout(f"there is no word of job {self.id} within {timeout:g} s: {error}") from None
            if time.monotonic() >= deadline:
                raise JobTimeout(f"job {self.id} has not ended after {timeout:g} s")
            # A crowded server answers at once instead of waiting.
            time.sleep(max(0.0, asked + min(wait, 0.5) - time.monotonic()))


def submitted(connection: Connection, submission: Submission, idempotency_key: str | None = None) -> Job:
    key = secrets.token_hex(16) if idempotency_key is None else path_segment(idempotency_key)
    content = submission.model_dump_json(exclude_none=True).encode()
    request = Request("POST", "/jobs", content=content, headers={"Idempotency-Key": key})
    return Job(connection, connection.ask(JobStatus, request).id)


def as_completed(jobs: Iterable[Job], timeout: float | None = None) -> Iterator[Job]:
    """Each job once it has ended, in whatever way. Its `result()` then returns, or raises, at once."""
    waiting, began = list(jobs), time.monotonic()
    while waiting:
        ended = _ended(waiting)
        yield from (job for job in waiting if job.id in ended)
        if waiting := [job for job in waiting if job.id not in ended]:
            waited = time.monotonic() - began
            if timeout is not None and waited >= timeout:
                raise JobTimeout(f"{len(waiting):,} jobs have not ended after {timeout:g} s")
            time.sleep(min(0.02 + waited / 20, 1.0))


def _ended(jobs: list[Job]) -> set[str]:
    """A job that was deleted counts as ended."""
    ended = {job.id for job in jobs}
    for connection, group in itertools.groupby(jobs, key=lambda job: job._connection):
        ids = [job.id for job in group]
        for first in range(0, len(ids), _IDS_AT_ONCE):
            page = connection.get(JobPage, "/jobs", ids=",".join(ids[first : first + _IDS_AT_ONCE]), limit=_IDS_AT_ONCE)
            ended -= {status.id for status in page.items if status.state not in ENDED}
    return ended
