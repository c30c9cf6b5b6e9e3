"""The client: upload data, submit specs, find jobs."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from bootfit.connection import Connection
from bootfit.errors import Unreachable
from bootfit.job import Job, path_segment
from bootfit.schema.validation import validated
from bootfit.schema.wire import Dataset, DatasetPage, Identity, JobPage, JobState, JobStatus, Submission
from bootfit.settings import find_server
from bootfit.sources import as_table
from bootfit.spec_files import SpecSource, load_spec
from bootfit.tables import ReadOptions, pack


class Client:
    """Without arguments it uses BOOTFIT_URL and BOOTFIT_TOKEN, or else what `bootfit login` saved."""

    def __init__(self, url: str | None = None, token: str | None = None) -> None:
        server = find_server(url, token)
        if server is None:
            raise Unreachable(
                "no server is named: run `bootfit login URL`, set BOOTFIT_URL and BOOTFIT_TOKEN, "
                "or work without one in `with bootfit.local() as client:`"
            )
        self.url = server.url
        self._connection = Connection(server)

    def __repr__(self) -> str:
        return f"<bootfit.Client of {self.url}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def identity(self) -> Identity:
        return self._connection.ask(Identity, "GET", "/me")

    def upload(self, data: Any, read: Mapping[str, Any] | None = None) -> Dataset:
        """Store a mapping of arrays, a structured array, a data frame, or files (a path, a glob or a list).

        `read` takes the keys of a spec's `[read]` section.
        """
        table = as_table(data, validated(ReadOptions, dict(read or {}), "read"))
        return self._connection.ask(Dataset, "POST", "/datasets", content=pack(table))

    def submit(self, spec: SpecSource, data: Any = None, *, cache: bool = True) -> Job:
        """`spec` is a dict, a typed spec or a path. `data` is a dataset or what `upload` takes; else the spec's.

        An equal job's stored result is taken, unless `cache` is False.
        """
        local = load_spec(spec)
        data, folder = (local.data, local.folder) if data is None else (data, Path())
        dataset = data if isinstance(data, Dataset) else self.upload(as_table(data, local.read, folder))
        body = Submission(dataset=dataset.id, spec=local.spec, cache=cache).model_dump_json(exclude_none=True)
        return self.job(self._connection.ask(JobStatus, "POST", "/jobs", content=body.encode()).id)

    def job(self, job_id: str) -> Job:
        return Job(self._connection, job_id)

    def jobs(self, state: JobState | None = None) -> Iterator[JobStatus]:
        """The group's jobs, newest first, fetched as they are needed."""
        after = None
        while True:
            page = self._connection.ask(JobPage, "GET", "/jobs", state=state, after=after)
            yield from page.items
            if (after := page.next) is None:
                return

    def dataset(self, dataset_id: str) -> Dataset:
        return self._connection.ask(Dataset, "GET", f"/datasets/{path_segment(dataset_id)}")

    def datasets(self) -> Iterator[Dataset]:
        """The group's datasets, newest first, fetched as they are needed."""
        after = None
        while True:
            page = self._connection.ask(DatasetPage, "GET", "/datasets", after=after)
            yield from page.items
            if (after := page.next) is None:
                return
