"""What a job gives back. All of it is strict JSON: what is infinite or undefined is None."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, GetPydanticSchema
from pydantic_core import core_schema

from bootfit.schema.notation import describe, formatted, with_error

# A number, which becomes None unless it is finite. This runs no Python, since a result may hold millions.
_NUMBER = core_schema.nullable_schema(core_schema.float_schema())
_IF_FINITE = core_schema.with_default_schema(
    core_schema.nullable_schema(core_schema.float_schema(allow_inf_nan=False)), default=None, on_error="default"
)
Real = Annotated[
    float | None,
    GetPydanticSchema(lambda *_: core_schema.chain_schema([_NUMBER, _IF_FINITE]), lambda _, handler: handler(_NUMBER)),
]
Matrix = list[list[Real]]
Key = dict[str, float | str]
LimitState = Literal["crossed", "bound", "open"]


def where_computed() -> Any:
    """A field that is None, and left out of the JSON, unless the job computed it."""
    return Field(default=None, exclude_if=lambda value: value is None)


class Record(BaseModel):
    """Unknown keys are passed over, so that an older client reads a newer server's answers."""

    model_config = ConfigDict(frozen=True, defer_build=True)


class Diagnostic(Record):
    code: str
    message: str
    step: str | None = where_computed()


class Interval(Record):
    level: float
    lower: Real
    upper: Real


class ProfileInterval(Interval):
    lower_state: LimitState
    upper_state: LimitState


class ProfilePoint(Record):
    value: float
    delta_chi2: float


class Profile(Record):
    intervals: list[ProfileInterval]
    curve: list[ProfilePoint]


class ErrorAndBias(Record):
    error: Real
    bias: Real
    corrected: Real


class Histogram(Record):
    edges: list[float]
    counts: list[int]


class Resampled(ErrorAndBias):
    intervals: list[Interval]
    histogram: Histogram
    failed: int = Field(description="Replicas that gave no finite value, and are in none of these figures")
    bca: list[Interval] | None = where_computed()


class BinnedError(Record):
    bin: int
    error: Real


class Estimate(Record):
    value: Real
    error: Real
    tau_int: Real = where_computed()
    bin: int | None = where_computed()
    binning: list[BinnedError] | None = where_computed()
    jackknife: ErrorAndBias | None = where_computed()
    propagation: ErrorAndBias | None = where_computed()
    bootstrap: Resampled | None = where_computed()
    simulate: Resampled | None = where_computed()
    profile: Profile | None = where_computed()

    def __str__(self) -> str:
        return with_error(self.value, self.error)

    def __format__(self, spec: str) -> str:
        return formatted(self.value, self.error, spec)

    def limits(self) -> dict[str, Sequence[Interval]]:
        """The intervals of each method that was used."""
        methods = {"profile": self.profile, "bootstrap": self.bootstrap, "simulate": self.simulate}
        return {method: found.intervals for method, found in methods.items() if found}


class ChunkRecord(Record):
    step: str
    host: str
    pid: int
    attempts: int
    seconds: float


class Snapshot(Record):
    """A stream as it stood when it had this many batches."""

    name: str
    batches: int
    rows: int


class Provenance(Record):
    job: str
    dataset: str
    sha256: str
    files: list[str]
    stream: Snapshot | None = None
    spec: dict[str, Any]
    seed: int
    versions: dict[str, str]
    user: str
    submitted_at: datetime
    finished_at: datetime
    cached: bool = Field(default=False, description="The result is that of an equal, earlier job, as are the chunks")
    cached_from: str | None = None
    chunks: list[ChunkRecord]


class Block(Record):
    members: list[int] = Field(description="Places in `names`")
    covariance: Matrix


class Joint(Record):
    """The covariance of all that a result reports, in independent blocks. `joint_name` makes the names."""

    names: list[str]
    blocks: list[Block]


def joint_name(quantity: str, key: Key | None = None, step: str | None = None) -> str:
    """m, m[t = 3] or mass.m[t = 3]. A step's replicas have these names too."""
    return (f"{step}." if step else "") + quantity + (f"[{describe(key)}]" if key else "")


class Findings(Record):
    """The statistics fill in all but the provenance, which the worker adds."""

    kind: str
    diagnostics: list[Diagnostic]
    joint: Joint | None = where_computed()
    provenance: Provenance | None = None


class Group(Record):
    key: Key
    n: int = Field(description="Rows used")
    dropped: int = Field(description="Rows at the start that did not fill a bin")
    bin: int
    quantities: dict[str, Estimate]
    covariance: Matrix = Field(description="In the order of the result's `names`; empty if it was left out")


class Average(Findings):
    kind: Literal["average"] = "average"
    names: list[str]
    groups: list[Group]


class Observation(Record):
    x: Key
    y: float
    sigma: Real
    part: str | None = where_computed()
    sigma_x: dict[str, float] | None = where_computed()


class Point(Observation):
    model: Real
    pull: Real
    n: int | None = where_computed()
    dropped: int | None = where_computed()
    bin: int | None = where_computed()
    true_x: dict[str, float] | None = where_computed()


class Prediction(Estimate):
    x: Key
    part: str | None = where_computed()

    @property
    def name(self) -> str:
        """Its name in `joint`."""
        return joint_name(self.part or "prediction", self.x)


class Curve(Record):
    """The fitted model along one variable, with the others held `at` these values, and its one-sigma error."""

    along: str
    at: Key
    x: list[float]
    value: list[Real]
    error: list[Real]
    part: str | None = where_computed()


class Smoothing(Record):
    """The function that a model's smooth(u) became, and the points carried onto it: the data collapse."""

    argument: str
    coefficients: int = Field(description="How flexible it was made")
    u: list[Real] = Field(description="For each point, as are `y` and `sigma`; None where smooth() has no effect")
    y: list[Real]
    sigma: list[Real]
    curve: Curve


class Region(Record):
    """A contour. The true pair of parameters lies inside it with the probability `level`."""

    parameters: tuple[str, str]
    level: float
    delta_chi2: float
    points: list[tuple[float, float]] = Field(description="In order around it, the first again at the end if closed")
    closed: bool


class RefitCount(Record):
    replicas: int
    failed: int


class Refits(Record):
    bootstrap: RefitCount | None = where_computed()
    simulate: RefitCount | None = where_computed()


class Fit(Findings):
    kind: Literal["fit"] = "fit"
    parameters: dict[str, Estimate]
    derived: dict[str, Estimate]
    chi2: Real
    ndof: int
    q: Real
    error_convention: Literal["absolute", "asymptotic"]
    names: list[str] = Field(description="The free parameters, in the order of the matrices")
    covariance: Matrix = Field(description="Empty if it was left out, as is `correlation`")
    correlation: Matrix
    points: list[Point]
    predictions: list[Prediction]
    curves: list[Curve]
    contours: list[Region]
    cloud: dict[str, list[Real]] = Field(description="The first replicas of the parameters that have contours")
    refits: Refits
    correlated: bool | None = where_computed()
    cut: list[Observation] | None = where_computed()
    log_evidence: Real = where_computed()
    smooth: Smoothing | None = where_computed()
    further_smooth: list[Smoothing] | None = where_computed()


class Evidence(Record):
    gamma: Real
    cost: Real


class Nesting(Record):
    """The test of a model against the largest smaller one that it contains."""

    contains: str
    delta_chi2: Real
    extra_parameters: int
    p_value: Real
    sigmas: Real


class CandidateFit(Record):
    name: str
    size: int = Field(description="Its free parameters")
    points: int
    chi2: Real
    ndof: int
    q: Real
    aic: Real
    weight: Real
    parameters: dict[str, Estimate]
    evidence: Evidence | None = Field(description="For linear models without priors or bounds")
    nested: Nesting | None
    log_evidence: Real = where_computed()


class Best(Record):
    q: str | None
    evidence: str | None
    aic: str
    log_evidence: str | None = where_computed()


class Selection(Findings):
    kind: Literal["select"] = "select"
    candidates: list[CandidateFit]
    best: Best
    averaged: dict[str, Estimate]
    correlated: bool | None = where_computed()
    # Of the candidate with the most weight:
    points: list[Point] | None = where_computed()
    cut: list[Observation] | None = where_computed()
    curves: list[Curve] | None = where_computed()
    smooth: Smoothing | None = where_computed()
    further_smooth: list[Smoothing] | None = where_computed()


class Reweighted(Record):
    """One quantity of a `reweight` step: its curve, each run's own average, and the places in `predict`."""

    curve: Curve
    runs: list[Prediction]
    predictions: list[Prediction]


class StepGroup(Record):
    """A row of a step's table. A quantity that the row lacks is not among its `quantities`."""

    key: Key
    quantities: dict[str, Estimate]
    n: int | None = where_computed()
    dropped: int | None = where_computed()
    bin: int | None = where_computed()
    fit: Fit | None = where_computed()
    selection: Selection | None = where_computed()
    reweighted: dict[str, Reweighted] | None = where_computed()


class StepTable(Record):
    kind: str
    names: list[str]
    groups: list[StepGroup]


class Steps(Findings):
    kind: Literal["steps"] = "steps"
    steps: dict[str, StepTable]


Result = Average | Fit | Selection | Steps
