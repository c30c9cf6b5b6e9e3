"""What a job asks for. These models hold the shape; `checks` holds a spec against its dataset."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from bootfit.schema.formula import Formula, column_formula, parse, parse_condition, parse_statistic
from bootfit.schema.refusal import Refused, listing, suggestion
from bootfit.schema.validation import Section, described_as, validated

ONE_SIGMA = math.erf(1 / math.sqrt(2))
TWO_SIGMA = math.erf(2 / math.sqrt(2))
MAX_REPLICAS = 2**31 - 1  # the most that a server's own limit can be


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, str | int | float) else given


Names = Annotated[list[str], BeforeValidator(_as_list, json_schema_input_type=str | list[str])]
Places = Annotated[
    list[float | str],
    Field(min_length=1, max_length=10_000),
    BeforeValidator(_as_list, json_schema_input_type=float | str | list[float | str]),
    described_as("a finite number or a label, or a list of 1 to 10,000 of them"),
]
Bin = Annotated[
    Literal["auto"] | Annotated[int, Field(ge=1, lt=2**53)],
    described_as('"auto" or a whole number of rows, at least 1'),
]
Level = Annotated[float, Field(gt=0, lt=1)]


class Resampling(Section):
    replicas: int = Field(default=10_000, ge=2, le=MAX_REPLICAS)


class Scans(Section):
    parameters: Names | None = None


class Contour(Section):
    parameters: tuple[str, str]


class Candidate(Section):
    name: str | None = Field(default=None, description="Left out: the model, with the window if there is one")
    model: str
    where: str | None = None

    @property
    def title(self) -> str:
        return self.name or (f"{self.model}, {self.where}" if self.where else self.model)


class Parameter(Section):
    start: float | None = None
    min: float | None = None
    max: float | None = None
    fixed: bool = False
    prior: tuple[float, Annotated[float, Field(gt=0)]] | None = None
    per: str | None = None

    @field_validator("min", "max", mode="before")
    @classmethod
    def _infinity_is_no_bound(cls, given: Any, info: Any) -> Any:
        absent = -math.inf if info.field_name == "min" else math.inf
        return None if isinstance(given, float) and given == absent else given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        lower, upper = self.bounds
        if lower >= upper:
            raise ValueError("`min` must be below `max`; to hold a value, give `start` and fixed = true")
        if self.start is not None and not lower <= self.start <= upper:
            raise ValueError("`start` lies outside `min` and `max`")
        if self.fixed and self.start is None:
            raise ValueError("a fixed parameter needs its value in `start`")
        if self.fixed and (self.prior or self.per):
            raise ValueError("a fixed parameter takes neither `prior` nor `per`")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max


def _as_parameter(given: Any) -> Any:
    return given if isinstance(given, Mapping | Parameter) else {"start": given}


Parameters = dict[str, Annotated[Parameter, BeforeValidator(_as_parameter, json_schema_input_type=float | Parameter)]]


class CommonSpec(Section):
    """The keys that every kind takes."""

    kind: str
    where: str | None = None
    bin: Bin = "auto"
    seed: int = Field(default=0, ge=0, lt=2**63)
    levels: list[Level] = Field(default=[ONE_SIGMA, TWO_SIGMA], min_length=1, max_length=10)


class AverageSpec(CommonSpec):
    """Means, and functions of means, of raw data."""

    kind: Literal["average"] = "average"
    group_by: Names = []
    quantities: dict[str, str] = Field(default={}, description="Left out: the mean of every column")
    bootstrap: Resampling | None = None

    def summary(self) -> str:
        return listing(self.quantities) or "the mean of every column"

    def formulas(self) -> dict[str, Formula]:
        return {name: parse_statistic(text, f"quantities.{name}") for name, text in self.quantities.items()}

    def keys(self) -> dict[str, Formula]:
        return {name.strip("`"): column_formula(name, "group_by") for name in self.group_by}


class PointsSpec(CommonSpec):
    """The keys that turn rows into points with weights, and those that set parameters up."""

    x: Annotated[
        str | Annotated[list[str], Field(min_length=1)] | Annotated[dict[str, str], Field(min_length=1)],
        described_as('a column, a list of columns, or a table such as { u = "1/L" }'),
    ]
    y: str
    sigma: str | None = None
    covariance: Annotated[list[list[float]], described_as("a matrix of finite numbers")] | None = None
    sample: str | None = None
    correlated: bool = False
    svd_cut: Level | None = None
    parameters: Parameters = {}

    @field_validator("sigma", mode="before", json_schema_input_type=str | float | None)
    @classmethod
    def _number_is_a_formula(cls, given: Any) -> Any:
        return str(given) if isinstance(given, int | float) and not isinstance(given, bool) else given

    def variables(self) -> dict[str, Formula]:
        if isinstance(self.x, dict):
            return {name: parse(text, f"x.{name}") for name, text in self.x.items()}
        return {name.strip("`"): column_formula(name, "x") for name in _as_list(self.x)}

    def y_formula(self) -> Formula:
        return parse_statistic(self.y, "y")

    def per_columns(self) -> dict[str, Formula]:
        """The columns that `per` names, each once."""
        return {
            given.per.strip("`"): column_formula(given.per, f"parameters.{name}.per")
            for name, given in self.parameters.items()
            if given.per is not None
        }

    @property
    def is_raw(self) -> bool:
        """Whether the rows are raw data, to be averaged into points."""
        return bool(self.y_formula().averages())


class FitSpec(PointsSpec):
    """A chi-squared fit of one model."""

    kind: Literal["fit"] = "fit"
    model: str
    derived: dict[str, str] = {}
    profile: Scans | None = None
    bootstrap: Resampling | None = None
    simulate: Resampling | None = None
    contours: list[Contour] = Field(default=[], max_length=200)
    predict: dict[str, Places] = {}

    def summary(self) -> str:
        return self.model

    def model_formula(self) -> Formula:
        return parse(self.model, "model")

    def derived_formulas(self) -> dict[str, Formula]:
        return {name: parse(text, f"derived.{name}") for name, text in self.derived.items()}


class SelectSpec(PointsSpec):
    """Several models or fit windows, compared and averaged."""

    kind: Literal["select"] = "select"
    degrees: list[Annotated[int, Field(ge=0, le=30)]] = []
    candidates: list[Candidate] = Field(default=[], max_length=1000)
    rescale: bool = True

    def summary(self) -> str:
        return listing([*(f"degree {degree}" for degree in self.degrees), *(one.title for one in self.candidates)], 3)

    def options(self) -> list["Option"]:
        """The polynomials, then the candidates."""
        variable = next(iter(self.variables()))
        return [
            *(Option(f"degree {degree}", polynomial(degree, variable), None, degree) for degree in self.degrees),
            *(
                Option(
                    one.title,
                    parse(one.model, f"candidates[{index}].model"),
                    None if one.where is None else parse_condition(one.where, f"candidates[{index}].where"),
                )
                for index, one in enumerate(self.candidates)
            ),
        ]


class Option(NamedTuple):
    """One of the things that a selection compares."""

    name: str
    model: Formula
    window: Formula | None
    degree: int | None = None


def polynomial(degree: int, variable: str) -> Formula:
    return parse(" + ".join(["a0", *(f"a{k}*`{variable}`^{k}" for k in range(1, degree + 1))]), "degrees")


Spec = AverageSpec | FitSpec | SelectSpec
_KINDS: dict[str, type[Spec]] = {"average": AverageSpec, "fit": FitSpec, "select": SelectSpec}


def parse_spec(given: object) -> Spec:
    """Build the spec of the right kind from plain data, or refuse it."""
    if isinstance(given, Spec):
        return given
    if not isinstance(given, Mapping):
        raise Refused("should be a table of keys and values", "spec")
    kind = given.get("kind")
    if not isinstance(kind, str) or kind not in _KINDS:
        cause = "this key is required" if kind is None else f"{kind!r} is not a kind of analysis"
        raise Refused(f"{cause}; {suggestion(str(kind), _KINDS, 'kinds')}", "kind")
    for key in ("data", "read"):
        if key in given:
            raise Refused("this key is the client's; upload the data and submit the dataset's id", key)
    return validated(_KINDS[kind], dict(given))
