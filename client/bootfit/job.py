"""A handle on a submitted job."""

import io
import math
import time
from collections.abc import Callable
from urllib.parse import quote

import numpy as np

from bootfit.connection import Connection
from bootfit.errors import JobTimeout
from bootfit.results import AnyResult, Result
from bootfit.schema.table import Floats
from bootfit.schema.wire import ENDED, LONGEST_WAIT, JobStatus, Method

_PROGRESS_PERIOD = 0.2


class Job:
    def __init__(self, connection: Connection, job_id: str) -> None:
        self.id = job_id
        self._connection = connection
        self._path = f"/jobs/{path_segment(job_id)}"

    def __repr__(self) -> str:
        return f"<bootfit.Job {self.id} at {self._connection.url}>"

    def status(self) -> JobStatus:
        return self._connection.ask(JobStatus, "GET", self._path)

    def wait(self, timeout: float | None = None, progress: Callable[[JobStatus], None] | None = None) -> JobStatus:
        """Wait until the job has ended, in whatever way. `progress` is called a few times a second."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while True:
            asked = time.monotonic()
            wait = max(0.0, min(_PROGRESS_PERIOD if progress else LONGEST_WAIT, deadline - asked))
            status = self._connection.ask(JobStatus, "GET", self._path, wait=wait)
            if progress:
                progress(status)
            if status.state in ENDED:
                return status
            if time.monotonic() >= deadline:
                raise JobTimeout(f"job {self.id} is still {status.state} after {timeout:g} s")
            # A crowded server answers at once instead of waiting.
            time.sleep(max(0.0, asked + min(wait, 0.5) - time.monotonic()))

    def result(self, timeout: float | None = None, progress: Callable[[JobStatus], None] | None = None) -> Result:
        """Wait for the result. Raises `JobFailed` if there will be none, and `JobTimeout` if it is late."""
        self.wait(timeout, progress)
        return self._connection.ask(AnyResult, "GET", f"{self._path}/result").root

    def cancel(self) -> JobStatus:
        """A job that has ended stays as it is."""
        return self._connection.ask(JobStatus, "POST", f"{self._path}/cancel")

    def replicas(self, method: Method | None = None, timeout: float | None = None) -> dict[str, Floats]:
        """Wait for the replicas: an array for each name, [replica] or with `group_by` [group, replica].

        Without a `method` they are the bootstrap's, or else the simulation's. A replica that failed is NaN.
        """
        self.wait(timeout)
        content = self._connection.fetch("GET", f"{self._path}/replicas", method=method)
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            return dict(archive)


def path_segment(text: str) -> str:
    """An id as one part of a URL, whatever it holds."""
    return quote(text, safe="", errors="replace").replace(".", "%2E") or "-"
