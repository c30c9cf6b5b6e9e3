"""kind = "steps": a chain of analyses, each of which reads the table that an earlier one made."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from bootfit.schema.formula import Formula, Name, column_formula, parse, parse_derivation, parse_statistic, walk
from bootfit.schema.refusal import Refused, listing, suggestion
from bootfit.schema.specs.common import AverageSpec, CommonSpec
from bootfit.schema.specs.fits import FitSpec, SelectSpec
from bootfit.schema.specs.sections import (
    ONE_SIGMA,
    TWO_SIGMA,
    Bin,
    Expression,
    Level,
    Names,
    Places,
    Replicas,
)
from bootfit.schema.table import Column, Table
from bootfit.schema.validation import unless_default, validated, wrong_key

DATA = "data"  # what `from` calls the dataset
JOB_KEYS = ("bin", "seed", "levels", "sample", "define", "bootstrap")

Quantities = Annotated[dict[str, Expression], Field(min_length=1)]


class Step(CommonSpec):
    """What every step has. It is lent the job's own keys, so that it can be treated as a job of its kind."""

    model_config = ConfigDict(serialize_by_alias=True, validate_by_name=True)

    name: str = Field(max_length=100)
    from_: Names = unless_default([], alias="from", description="Left out: the step before, or the dataset")

    bin: Bin = Field(default="auto", exclude=True)
    seed: int = Field(default=0, exclude=True)
    levels: list[Level] = Field(default=[ONE_SIGMA, TWO_SIGMA], exclude=True)
    sample: str | list[str] | None = Field(default=None, exclude=True)
    define: dict[str, Expression] = Field(default={}, exclude=True)
    bootstrap: Replicas = Field(default=None, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _no_job_keys(cls, given: Any) -> Any:
        for key in (*JOB_KEYS, "data", "read", "keep_covariance"):
            if isinstance(given, Mapping) and key in given:
                raise wrong_key(key, "this key is for all steps; put it at the top of the spec, above the first step")
        return given

    @field_validator("name")
    @classmethod
    def _is_a_name(cls, name: str) -> str:
        if name == DATA:
            raise ValueError(f"'{DATA}' stands for the dataset; choose another name")
        if not name.strip() or not name.isprintable() or "`" in name:
            raise ValueError("should be a short name, such as plateau")
        return name


class AverageStep(Step, AverageSpec):
    kind: Literal["average"] = "average"
    keep_covariance: bool = Field(default=False, exclude=True)


class FitStep(Step, FitSpec):
    kind: Literal["fit"] = "fit"
    group_by: Names = []


class SelectStep(Step, SelectSpec):
    kind: Literal["select"] = "select"
    group_by: Names = []


class PointsStep(Step):
    """Values with independent Gaussian errors, from the dataset or from `rows`."""

    kind: Literal["points"] = "points"
    group_by: Names = []
    quantities: Quantities
    errors: dict[str, Expression] = Field(default={}, description="A quantity that is left out is exact")
    rows: Annotated[list[dict[str, float | str]], Field(max_length=10_000)] = unless_default([])

    def formulas(self) -> dict[str, Formula]:
        return {name: parse(text, f"quantities.{name}", self.definitions) for name, text in self.quantities.items()}

    def table(self) -> Table:
        """Of `rows`."""
        columns = []
        for name in self.rows[0]:
            cells = [row[name] for row in self.rows]
            labels = tuple(dict.fromkeys(cell for cell in cells if isinstance(cell, str)))
            columns.append(Column(name, np.array(list(map(labels.index, cells)) if labels else cells, float), labels))
        return Table(tuple(columns), (len(self.rows),))

    @model_validator(mode="after")
    def _rows_are_alike(self) -> Self:
        kinds = [{name: type(cell) for name, cell in row.items()} for row in self.rows]
        for index, row in enumerate(kinds):
            if row != kinds[0] or not row:
                cause = f"every row needs the same names ({listing(kinds[0])}), each with numbers only or text only"
                raise wrong_key(f"rows[{index}]", cause)
        return self

    def error_formulas(self) -> dict[str, Formula]:
        return {name: parse(text, f"errors.{name}", self.definitions) for name, text in self.errors.items()}


class DeriveStep(Step):
    """Formulas of a table's quantities, in one row or over several."""

    kind: Literal["derive"] = "derive"
    group_by: Names = []
    quantities: Quantities

    def formulas(self) -> dict[str, Formula]:
        return {
            name: parse_derivation(text, f"quantities.{name}", self.definitions)
            for name, text in self.quantities.items()
        }

    @property
    def reduces(self) -> bool:
        """Whether its table is keyed by `group_by`, and not as the table that it reads."""
        return bool(self.group_by) or any(formula.sums() for formula in self.formulas().values())

    def only_looked_up(self, keys: Mapping[str, Collection[str]], names: Mapping[str, Collection[str]]) -> set[str]:
        """The steps in `from` that add no rows, because square brackets always give the keys that only they have, as
        in C3 / C2[t = separation]. `keys` and `names` are by step; names are of quantities and curves."""
        formulas = [*self.formulas().values(), *self.group_columns().values(), *filter(None, [self.condition()])]
        references = [node for formula in formulas for node in formula.references()]
        trees = [*(formula.root for formula in formulas), *(tree for node in references for _, tree in node.keys)]
        plain = {node.name for tree in trees for node in walk(tree) if isinstance(node, Name)}
        given: dict[str, set[str]] = {}
        for step, own in names.items():
            spellings = {*own, *(f"{step}.{name}" for name in own)}
            uses = [{key for key, _ in node.keys} for node in references if node.name in spellings]
            if uses and plain.isdisjoint(spellings) and (always := set(keys[step]).intersection(*uses) - plain):
                given[step] = always
        others = [keys[step] for step in keys if step not in given]
        joined = {key for own in others for key in own}
        return {step for step, own in given.items() if others and own - joined and set(keys[step]) <= own | joined}


class EigenStep(Step):
    """The generalised eigenvalues of a matrix of quantities."""

    QUANTITY: ClassVar[str] = "lambda"
    KEY: ClassVar[str] = "state"

    kind: Literal["eigen"] = "eigen"
    matrix: str
    indices: tuple[str, str]
    x: str
    reference: float
    vectors_at: float | None = None

    def formula(self) -> Formula:
        return parse_derivation(self.matrix, "matrix", self.definitions)


class ReweightStep(Step):
    """Curves from runs at several values of `x`, by multiple histograms."""

    kind: Literal["reweight"] = "reweight"
    group_by: Names = []
    x: str
    action: str
    quantities: Quantities
    predict: dict[str, Places] = {}

    @model_validator(mode="before")
    @classmethod
    def _places_are_of_x(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and not isinstance(places := given.get("predict", {}), Mapping):
            return {**given, "predict": {str(given.get("x")).strip("`"): places}}
        return given

    def x_formula(self) -> Formula:
        return column_formula(self.x, "x")

    def action_formula(self) -> Formula:
        return parse(self.action, "action", self.definitions)

    def formulas(self) -> dict[str, Formula]:
        return {
            name: parse_statistic(text, f"quantities.{name}", self.definitions)
            for name, text in self.quantities.items()
        }


AnyStep = AverageStep | PointsStep | DeriveStep | FitStep | SelectStep | EigenStep | ReweightStep
_KINDS: dict[str, type[AnyStep]] = {step.model_fields["kind"].default: step for step in get_args(AnyStep)}


def _of_their_kinds(given: Any) -> Any:
    if not isinstance(given, list | tuple):
        return given
    return [step if isinstance(step, AnyStep) else _parse_step(step, f"steps[{i}]") for i, step in enumerate(given)]


def _parse_step(given: object, field: str) -> AnyStep:
    if not isinstance(given, Mapping):
        raise Refused("should be a table of keys and values", field)
    kind = given.get("kind")
    if not isinstance(kind, str) or kind not in _KINDS:
        cause = "this key is required" if kind is None else f"{kind!r} is not a kind of step"
        raise Refused(f"{cause}; {suggestion(str(kind), _KINDS, 'kinds')}", f"{field}.kind")
    try:
        return validated(_KINDS[kind], dict(given))
    except Refused as refusal:
        raise in_step(refusal, field, given.get("name")) from None


def in_step(refusal: Refused, field: str, name: object) -> Refused:
    """The refusal with the step's name, and with its field placed in the whole spec."""
    message = (
        f"in step '{name}', {refusal.message}" if isinstance(name, str) and name.isprintable() else refusal.message
    )
    is_shared = refusal.field is not None and refusal.field.partition(".")[0] in (*JOB_KEYS, DATA)
    if is_shared and "for all steps" not in message:
        return Refused(message, refusal.field)
    return Refused(message, f"{field}.{refusal.field}" if refusal.field else field)


class StepsSpec(CommonSpec):
    """A whole analysis as one job. Its `where` is about the dataset, for every step that reads it."""

    kind: Literal["steps"] = "steps"
    bootstrap: Replicas = None
    keep_covariance: bool = unless_default(False, description="Give `joint` for all the steps, however large it is")
    steps: Annotated[list[AnyStep], Field(min_length=1), BeforeValidator(_of_their_kinds)]

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [step.name for step in self.steps]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise wrong_key(f"steps[{index}].name", f"an earlier step is called '{name}' already")
        return self

    def summary(self) -> str:
        return listing((step.name for step in self.steps), 8)

    def whole_steps(self) -> list[AnyStep]:
        """Each with the job's keys, and with `from` filled in."""
        shared = {key: getattr(self, key) for key in JOB_KEYS}
        steps, before = [], DATA
        for step in self.steps:
            default = DATA if isinstance(step, PointsStep | ReweightStep) else before
            steps.append(step.model_copy(update=shared | {"from_": step.from_ or [default]}))
            before = step.name
        return steps
