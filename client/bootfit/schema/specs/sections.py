"""The values and small tables that specs are made of."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from bootfit.schema.validation import Section, described_as, unless_default

ONE_SIGMA = math.erf(1 / math.sqrt(2))
TWO_SIGMA = math.erf(2 / math.sqrt(2))
MAX_REPLICAS = 2**31 - 1  # the most that a server's own limit can be


def as_list(given: Any) -> Any:
    return [given] if isinstance(given, str | int | float) else given


def _as_text(given: Any) -> Any:
    """A number is a formula."""
    return str(given) if isinstance(given, int | float) and not isinstance(given, bool) else given


def _as_section(given: Any) -> Any:
    """`true` asks for a method with its defaults."""
    return ({} if given else None) if isinstance(given, bool) else given


def _as_resampling(given: Any) -> Any:
    return {"replicas": given} if isinstance(given, Real) and not isinstance(given, bool) else _as_section(given)


Names = Annotated[list[str], BeforeValidator(as_list, json_schema_input_type=str | list[str])]
Places = Annotated[
    list[float | str],
    Field(min_length=1, max_length=10_000),
    BeforeValidator(as_list, json_schema_input_type=float | str | list[float | str]),
    described_as("a finite number or a label, or a list of 1 to 10,000 of them"),
]
Bin = Annotated[
    Literal["auto"] | Annotated[int, Field(ge=1, lt=2**53)],
    described_as('"auto" or a whole number of rows, at least 1'),
]
Level = Annotated[float, Field(gt=0, lt=1)]
Variables = Annotated[
    str | Annotated[list[str], Field(min_length=1)] | Annotated[dict[str, str], Field(min_length=1)],
    described_as('a column, a list of columns, or a table such as { u = "1/L" }'),
]
Expression = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | float)]
ErrorsInX = Annotated[
    Expression | Annotated[dict[str, Expression], Field(min_length=1)],
    described_as('a formula, or a table by variable such as { T = "dT" }'),
]


class Resampling(Section):
    replicas: int = Field(default=10_000, ge=2, le=MAX_REPLICAS)


class Scans(Section):
    parameters: Names | None = None


class Contour(Section):
    parameters: tuple[str, str]


Replicas = Annotated[
    Resampling | None, BeforeValidator(_as_resampling, json_schema_input_type=Resampling | int | bool | None)
]


class Part(Section):
    """One of several models in one chi-squared. It takes `x`, `sigma` and `sigma_x` from the fit if it has none."""

    name: str | None = Field(default=None, min_length=1, description="Left out: its y, or its number")
    model: str
    y: str
    x: Variables | None = None
    sigma: Expression | None = None
    sigma_x: ErrorsInX | None = None
    where: str | None = None


Parts = Annotated[list[Part], Field(max_length=200)]


class Candidate(Section):
    name: str | None = Field(default=None, description="Left out: the model, with the window if there is one")
    model: str | None = Field(default=None, description="Left out: its own `parts`, or the selection's")
    where: str | None = None
    parts: Parts = unless_default([])

    @property
    def title(self) -> str:
        models = self.model or "; ".join(", ".join(filter(None, (part.model, part.where))) for part in self.parts)
        return self.name or ", ".join(filter(None, (models, self.where))) or "all points"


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


Profiles = Annotated[Scans | None, BeforeValidator(_as_section, json_schema_input_type=Scans | bool | None)]
