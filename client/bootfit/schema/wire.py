"""The bodies of the HTTP API's requests and answers."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import Field, RootModel, field_validator

from bootfit.schema.results import Record, Result, Snapshot
from bootfit.schema.specs import Spec, parse_spec
from bootfit.schema.table import Heading
from bootfit.schema.validation import Section, described_as, validated

API_ROOT = "/api/v1"
LONGEST_WAIT = 30.0  # seconds that one long poll may last
# Each answer lists in this header what the server can do that the first release could not.
FEATURES_HEADER, UPLOAD_IN_JOB = "Bootfit-Features", "upload-in-job"
LARGEST_UPLOAD_IN_JOB = 1 << 18  # bytes

JobState = Literal["queued", "running", "done", "failed", "cancelled"]
ENDED: tuple[JobState, ...] = ("done", "failed", "cancelled")
Method = Literal["bootstrap", "simulate"]
Kind = Literal["average", "fit", "select", "steps"]

Label = Annotated[
    str,
    Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$"),
    described_as("one line of 1 to 200 characters"),
]
StreamName = Annotated[
    str,
    Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f/@.][^\x00-\x1f\x7f/]*$"),
    described_as("one line of 1 to 200 characters, without a / and not beginning with @ or a dot"),
]


class Problem(Record):
    """Why a request was turned down or a job failed."""

    code: str = Field(description="`refused` where the spec or the data is at fault")
    message: str
    field: str | None = None


class ErrorBody(Record):
    error: Problem


class Dataset(Record):
    id: str
    sha256: str
    rows: int
    columns: list[Heading]
    files: list[str]
    warnings: list[str] = Field(description="What the reader left out or guessed")
    stream: Snapshot | None
    user: str
    created_at: datetime
    removed_at: datetime | None = Field(description="When its values were deleted or pruned; its results remain")


class StreamInfo(Record):
    name: str
    rows: int
    batches: int
    columns: list[Heading]
    user: str
    created_at: datetime
    updated_at: datetime


class Labels(Section):
    name: Label | None = None
    tags: list[Label] = Field(default=[], max_length=50)


class _StreamNaming(Section):
    stream: StreamName


def checked_stream_name(name: str) -> str:
    return validated(_StreamNaming, {"stream": name}).stream


class Submission(Labels):
    dataset: str = Field(default="", description="The id that the upload returned, or @ and a stream's name")
    upload: str | None = Field(default=None, description="In place of `dataset`: a small file itself, in Base64")
    spec: Spec
    cache: bool = Field(default=True, description="Take the stored result of an equal job, if there is one")

    @field_validator("spec", mode="before")
    @classmethod
    def _of_its_kind(cls, given: Any) -> Spec:
        return parse_spec(given)


class Progress(Record):
    """`done` and `total` count chunks. The total grows once the job has been split."""

    done: int
    total: int
    fraction: float | None = Field(
        default=None, description="Of the job's time, its means or central fit included; unknown until those are done"
    )


class JobStatus(Record):
    id: str
    name: str | None
    tags: list[str]
    kind: str
    summary: str = Field(description="The model, the quantities or the candidates, in brief")
    state: JobState
    progress: Progress
    seconds: float = Field(description="Of workers' time, in the chunks done so far")
    dataset: str
    user: str
    submitted_at: datetime
    finished_at: datetime | None
    error: Problem | None


class JobFilter(Section):
    state: JobState | None = None
    kind: Kind | None = None
    name: Label | None = Field(default=None, description="A part of the name, in either case")
    tag: Label | None = None
    user: Label | None = None
    dataset: Label | None = None
    ids: str | None = Field(default=None, pattern=r"^[0-9a-f,]*$", description="With commas between")


class JobPage(Record):
    items: list[JobStatus]
    next: str | None = Field(description="Pass as `after` for the following page")


class DatasetPage(Record):
    items: list[Dataset]
    next: str | None = Field(description="Pass as `after` for the following page")


class StreamPage(Record):
    items: list[StreamInfo]
    next: str | None = Field(description="Pass as `after` for the following page")


class WorkerInfo(Record):
    host: str
    pid: int
    version: str
    compatible: bool = Field(description="False if its version is not the API's, so that it is given no new job")
    started_at: datetime
    job: str | None = Field(description="What it is working on")
    reaches_broker: bool = Field(default=True, description="If not, it still finds its work, up to a second later")


class Workforce(Record):
    version: str
    workers: list[WorkerInfo]
    queued_jobs: int
    running_jobs: int
    pending_chunks: int


class ResultBody(RootModel[Annotated[Result, Field(union_mode="left_to_right")]], defer_build=True):
    pass


class Identity(Record):
    user: str
    admin: bool
    max_upload_bytes: int | None = Field(default=None, description="The server's quota for one upload")


class Health(Record):
    status: Literal["ok"] = "ok"
