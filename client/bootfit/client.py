"""The client: upload data, submit specs, find jobs."""

import base64
import io
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from bootfit import bundles
from bootfit.connection import USUAL_PATIENCE, Connection, Request, path_segment
from bootfit.errors import Refused, Unreachable
from bootfit.job import Job, submitted
from bootfit.progress import upload_progress
from bootfit.reproduction import Reproduction, compare
from bootfit.schema.limits import Limits
from bootfit.schema.specs import Spec
from bootfit.schema.specs.steps import DATA, PointsStep, StepsSpec
from bootfit.schema.table import Table
from bootfit.schema.validation import validated
from bootfit.schema.wire import (
    LARGEST_UPLOAD_IN_JOB,
    UPLOAD_IN_JOB,
    Dataset,
    DatasetPage,
    Identity,
    JobFilter,
    JobPage,
    JobState,
    JobStatus,
    StreamInfo,
    StreamPage,
    Submission,
    Workforce,
)
from bootfit.settings import find_server
from bootfit.sources import as_table, stored_name
from bootfit.spec_files import LocalSpec, SpecSource, load_spec
from bootfit.streams.spool import Spool, spool_folder
from bootfit.streams.stream import Stream
from bootfit.tables import ReadOptions, pack, read_file

Page = TypeVar("Page", JobPage, DatasetPage, StreamPage)

_WORTH_ASKING = 1 << 22  # bytes of an upload


class Client:
    """Without arguments it uses BOOTFIT_URL and BOOTFIT_TOKEN, or else what `bootfit login` saved.

    A server that goes away is waited for, for `patience` seconds. Streams keep undelivered rows in `spool`.
    """

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        patience: float = USUAL_PATIENCE,
        spool: str | os.PathLike[str] | None = None,
    ) -> None:
        server = find_server(url, token)
        if server is None:
            raise Unreachable(
                "no server is named: run `bootfit login URL`, set BOOTFIT_URL and BOOTFIT_TOKEN, "
                "or work without one in `with bootfit.local() as client:`"
            )
        self.url = server.url
        self._connection = Connection(server, patience)
        self._spool = Spool(Path(spool).absolute() if spool else spool_folder(server.url))
        self._streams: list[Stream] = []

    def __repr__(self) -> str:
        return f"<bootfit.Client of {self.url}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for stream in self._streams:
            stream.close()
        self._connection.close()

    def identity(self) -> Identity:
        return self._connection.get(Identity, "/me")

    def workers(self) -> Workforce:
        return self._connection.get(Workforce, "/workers")

    def upload(self, data: Any, read: Mapping[str, Any] | None = None) -> Dataset:
        """Store a mapping of arrays, a structured array, a data frame, a result, or files (a path, glob or list).

        `read` takes the keys of a spec's `[read]` section.
        """
        return self._upload(pack(as_table(data, validated(ReadOptions, dict(read or {}), "read"))))

    def submit(
        self,
        spec: SpecSource | LocalSpec,
        data: Any = None,
        *,
        name: str | None = None,
        tags: Iterable[str] = (),
        cache: bool = True,
        idempotency_key: str | None = None,
    ) -> Job:
        """`spec` is a dict, a typed spec or a path. `data` is a dataset, a stream, "@name", or what `upload` takes.

        An equal job's stored result is taken, unless `cache` is False. Submitting again with the same
        `idempotency_key` gives the same job.
        """
        local = load_spec(spec)
        tags = [*local.labels.tags, *([tags] if isinstance(tags, str) else tags)]
        keys = {"spec": local.spec, "name": name or local.labels.name, "tags": tags, "cache": cache}
        submission = validated(Submission, keys | self._data_keys(local, data))
        return submitted(self._connection, submission, idempotency_key)

    def sweep(
        self, specs: Iterable[SpecSource], data: Any = None, *, tags: Iterable[str] = (), cache: bool = True
    ) -> list[Job]:
        """Submit many specs, on one upload or snapshot of `data`. `bootfit.as_completed` collects them."""
        jobs: list[Job] = []
        tags = [tags] if isinstance(tags, str) else list(tags)
        for local in [load_spec(spec) for spec in specs]:  # a misspelt key is found before any job is made
            jobs.append(self.submit(local, data, tags=tags, cache=cache))
            if data is not None and len(jobs) == 1:
                data = self.dataset(jobs[0].status().dataset)
        return jobs

    def job(self, job_id: str) -> Job:
        """By its id, or its link."""
        return Job(self._connection, job_id.removeprefix(f"{self.url}/jobs/"))

    def jobs(
        self,
        state: JobState | None = None,
        *,
        name: str | None = None,
        tag: str | None = None,
        user: str | None = None,
        kind: str | None = None,
    ) -> Iterator[JobStatus]:
        """The group's jobs, newest first, fetched as they are needed. `name` may be a part of the name."""
        wanted = validated(JobFilter, {"state": state, "name": name, "tag": tag, "user": user, "kind": kind})
        return (item for page in self._pages(JobPage, "/jobs", **wanted.model_dump()) for item in page.items)

    def reproduce(self, job_id: str, timeout: float | None = None) -> Reproduction:
        """Compute a job again from its provenance, as a new job, and compare the bits."""
        original = self.job(job_id)
        old = original.result(timeout)
        origin = old.provenance
        again = self.submit(origin.spec, self.dataset(origin.dataset), name=f"reproduces {original.id}", cache=False)
        return compare(original, old, again, timeout)

    def export(self, job_id: str, target: str | os.PathLike[str]) -> None:
        """Write a job's data, spec, result and provenance to a new folder or `.zip`, which `bootfit run` takes."""
        result = self.job(job_id).result()
        bundles.write_bundle(Path(target), result, self._download(result.provenance.dataset))

    def dataset(self, dataset_id: str) -> Dataset:
        return self._connection.get(Dataset, f"/datasets/{path_segment(dataset_id)}")

    def datasets(self) -> Iterator[Dataset]:
        """The group's uploads, newest first, fetched as they are needed."""
        return (item for page in self._pages(DatasetPage, "/datasets") for item in page.items)

    def delete_dataset(self, dataset_id: str) -> None:
        """The results that came from it remain."""
        self._connection.fetch(Request("DELETE", f"/datasets/{path_segment(dataset_id)}"))

    def stream(
        self,
        name: str,
        /,
        constants: Mapping[str, float | str] | None = None,
        *,
        writer: str | int | None = None,
        **more_constants: float | str,
    ) -> Stream:
        """Append to a named dataset from a running simulation. Further keywords are constant columns: L=16.

        Each stream object writes a chain of its own, unless `writer` names one to continue.
        """
        stream = Stream(self._connection.server, self._spool, name, writer, {**(constants or {}), **more_constants})
        self._streams = [*(one for one in self._streams if not one.closed), stream]
        return stream

    def streams(self) -> Iterator[StreamInfo]:
        """The group's streams, newest first, fetched as they are needed."""
        return (item for page in self._pages(StreamPage, "/streams") for item in page.items)

    def stream_info(self, name: str) -> StreamInfo:
        return self._connection.get(StreamInfo, f"/streams/{path_segment(name.removeprefix('@'))}")

    def delete_stream(self, name: str) -> None:
        """The results that came from it remain."""
        self._connection.fetch(Request("DELETE", f"/streams/{path_segment(name.removeprefix('@'))}"))

    def flush(self, spool: str | os.PathLike[str] | None = None) -> int:
        """Send the batches that streams have left in this client's spool, or in another; say how many there were."""
        return (Spool(Path(spool)) if spool else self._spool).deliver(self._connection)

    def _upload(self, content: bytes) -> Dataset:
        # Asking first also tries the token, and spares the user a long upload that is then turned down.
        if len(content) > _WORTH_ASKING and (most := self.identity().max_upload_bytes) and len(content) > most:
            raise Refused(
                Limits(max_upload_bytes=most).exceeded("max_upload_bytes", f"the upload has {len(content):,} bytes")
            )
        with upload_progress(len(content)) as sent:
            return self._connection.ask(Dataset, Request("POST", "/datasets", content=content, progress=sent))

    def _data_keys(self, local: LocalSpec, data: Any) -> dict[str, str]:
        """A small table travels with its submission, where the server is known to take that."""
        data, folder = (local.data, local.folder) if data is None else (data, Path())
        if data is None and not _reads_data(local.spec):
            data = {"unused": [0.0]}  # every job has a dataset
        if isinstance(data, Dataset):
            return {"dataset": data.id}
        if isinstance(data, Stream):
            if not data.flush(self._connection.patience):
                raise data.problem or Unreachable(f"the rows of {data.name} have not been delivered yet")
            return {"dataset": f"@{data.name}"}
        if name := stored_name(data):
            return {"dataset": name}
        content = pack(as_table(data, local.read, folder))
        if len(content) <= LARGEST_UPLOAD_IN_JOB and UPLOAD_IN_JOB in self._connection.features:
            return {"upload": base64.b64encode(content).decode()}
        return {"dataset": self._upload(content).id}

    def _download(self, dataset_id: str) -> Table:
        content = self._connection.fetch(Request("GET", f"/datasets/{path_segment(dataset_id)}/content"))
        return read_file(io.BytesIO(content), None, ReadOptions())

    def _pages(self, model: type[Page], path: str, **query: Any) -> Iterator[Page]:
        after = None
        while True:
            yield (page := self._connection.get(model, path, after=after, **query))
            if (after := page.next) is None:
                return


def _reads_data(spec: Spec) -> bool:
    """Steps may have all of their numbers in `rows`."""
    return not isinstance(spec, StepsSpec) or any(
        DATA in step.from_ and not (isinstance(step, PointsStep) and step.rows) for step in spec.whole_steps()
    )
