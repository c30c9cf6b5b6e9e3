"""The bodies of the HTTP API's requests and answers."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import Field, RootModel, field_validator

from bootfit.schema.results import Record, Result
from bootfit.schema.specs import Spec, parse_spec
from bootfit.schema.table import Heading
from bootfit.schema.validation import Section

API_ROOT = "/api/v1"
LONGEST_WAIT = 30.0  # seconds that one long poll may last

JobState = Literal["queued", "running", "done", "failed", "cancelled"]
ENDED: tuple[JobState, ...] = ("done", "failed", "cancelled")
Method = Literal["bootstrap", "simulate"]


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
    user: str
    created_at: datetime


class Submission(Section):
    dataset: str = Field(description="The id that the upload returned")
    spec: Spec
    cache: bool = Field(default=True, description="Take the stored result of an equal job, if there is one")

    @field_validator("spec", mode="before")
    @classmethod
    def _of_its_kind(cls, given: Any) -> Spec:
        return parse_spec(given)


class Progress(Record):
    """Counted in chunks. The total grows once the job has been split."""

    done: int
    total: int


class JobStatus(Record):
    id: str
    kind: str
    state: JobState
    progress: Progress
    dataset: str
    user: str
    submitted_at: datetime
    finished_at: datetime | None
    error: Problem | None


class JobPage(Record):
    items: list[JobStatus]
    next: str | None = Field(description="Pass as `after` for the following page")


class DatasetPage(Record):
    items: list[Dataset]
    next: str | None = Field(description="Pass as `after` for the following page")


class ResultBody(RootModel[Annotated[Result, Field(union_mode="left_to_right")]], defer_build=True):
    pass


class Identity(Record):
    user: str
    admin: bool


class Health(Record):
    status: Literal["ok"] = "ok"
