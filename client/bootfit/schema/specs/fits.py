"""The keys of fits and selections, and the formulas that they come to."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import wraps
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

from pydantic import Field, model_validator

from bootfit.schema.formula import (
    Formula,
    column_formula,
    parse,
    parse_condition,
    parse_model,
    parse_statistic,
)
from bootfit.schema.refusal import Refused, listing, suggestion
from bootfit.schema.specs.common import CommonSpec, definitions_of
from bootfit.schema.specs.sections import (
    Candidate,
    Contour,
    ErrorsInX,
    Expression,
    Level,
    Parameters,
    Part,
    Parts,
    Places,
    Profiles,
    Replicas,
    Variables,
    as_list,
)
from bootfit.schema.validation import described_as, unless_default, wrong_key

SpecT = TypeVar("SpecT", bound=CommonSpec)
T = TypeVar("T")


@dataclass(frozen=True)
class DataSeries:
    """The formulas that make the points of one part. Its rows are those that meet any of `conditions`, or all."""

    name: str | None
    variables: dict[str, Formula]
    y: Formula
    sigma: Formula | None
    sigma_x: dict[str, Formula]
    conditions: tuple[Formula, ...] = ()

    @property
    def is_raw(self) -> bool:
        """Whether the rows are raw data, to be averaged into points."""
        return bool(self.y.averages())

    def variables_not_among(self, names: Collection[str]) -> list[str]:
        """Those that have neither their own name, nor all the names in their formula, among these."""
        return [
            name
            for name, formula in self.variables.items()
            if name not in names and not all(used.name in names for used in formula.names())
        ]


class Option(NamedTuple):
    """What is fitted: a model for each series of the data, and the conditions that all of its points meet."""

    name: str
    models: list[Formula]
    windows: list[list[Formula]]
    degree: int | None = None


def _remembered(method: Callable[[SpecT], T]) -> Callable[[SpecT], T]:
    """Keeps the answer for the spec that asked last. Kept in the spec itself, it would pass to its altered copies."""
    last: list[tuple[SpecT, T]] = []

    @wraps(method)
    def remembering(spec: SpecT) -> T:
        for known, answer in last[:]:
            if known is spec:
                return answer
        last[:] = [(spec, answer := method(spec))]
        return answer

    return remembering


class PointsSpec(CommonSpec):
    """The keys that turn rows into points with weights, and those that set parameters up."""

    x: Variables | None = Field(default=None, description="Required, unless each part has its own")
    y: str | None = Field(default=None, description="Required, unless there are parts")
    sigma: Expression | None = None
    covariance: Annotated[list[list[float]], described_as("a matrix of finite numbers")] | None = None
    correlated: bool = False
    svd_cut: Level | None = None
    parameters: Parameters = {}
    parts: Parts = unless_default([])
    sigma_x: ErrorsInX | None = unless_default(None)
    likelihood: Literal["gaussian", "poisson"] = unless_default("gaussian")
    weights: Literal["errors", "smooth"] = unless_default("errors")

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        parts = self._all_parts()
        if self.x is None and not (parts and all(part.x for part in parts)):
            raise wrong_key("x", "this key is required" + ", here or in each part" * bool(parts))
        if bool(parts) == (self.y is not None):
            raise wrong_key("y", "each part has its own `y`; remove this key" if parts else "this key is required")
        return self

    def _all_parts(self) -> list[Part]:
        return self.parts

    @_remembered
    def series(self) -> list[DataSeries]:
        """One for each part; a fit without parts has one, with no name."""
        if self.y is None:
            return self._series_of(self.parts, "")
        return [self._series(Part(model="", y=self.y), None, "")]

    def options(self) -> list[Option]:
        raise NotImplementedError

    def variables(self) -> dict[str, Formula]:
        return {name: formula for series in self.series() for name, formula in series.variables.items()}

    def per_columns(self) -> dict[str, Formula]:
        """The columns that `per` names, each once."""
        return {
            given.per.strip("`"): column_formula(given.per, f"parameters.{name}.per")
            for name, given in self.parameters.items()
            if given.per is not None
        }

    @property
    def is_raw(self) -> bool:
        return any(series.is_raw for series in self.series())

    def _series_of(self, parts: list[Part], within: str) -> list[DataSeries]:
        ys = [part.y for part in parts]
        return [
            self._series(
                part,
                part.name or (part.y if ys.count(part.y) == 1 else f"part {index + 1}"),
                f"{within}parts[{index}].",
            )
            for index, part in enumerate(parts)
        ]

    def _series(self, part: Part, name: str | None, within: str) -> DataSeries:
        def given(key: str) -> tuple[Any, str]:
            own = getattr(part, key)
            return (getattr(self, key), key) if own is None else (own, within + key)

        definitions = self.definitions
        x, field = given("x")
        if isinstance(x, dict):
            variables = {name: parse(text, f"{field}.{name}", definitions) for name, text in x.items()}
        else:
            variables = {name.strip("`"): self._variable(name, field) for name in as_list(x)}
        errors, field = given("sigma_x")
        if isinstance(errors, str) and len(variables) > 1:
            example = f'{{ {next(iter(variables))} = "{errors}" }}'
            raise Refused(f"there are several variables, so say whose errors these are, as in {example}", field)
        by_variable = dict.fromkeys(variables, errors) if isinstance(errors, str) else errors or {}
        for variable in by_variable.keys() - variables:
            raise Refused(f"'{variable}' is not in `x`; {suggestion(variable, variables, 'variables')}", field)
        sigma_x = {variable: parse(text, field, definitions) for variable, text in by_variable.items()}
        sigma, field = given("sigma")
        return DataSeries(
            name,
            variables,
            parse_statistic(part.y, f"{within}y", definitions),
            None if sigma is None else parse(sigma, field, definitions),
            sigma_x,
            () if part.where is None else (parse_condition(part.where, f"{within}where", definitions),),
        )

    def _variable(self, name: str, field: str) -> Formula:
        """A column, or a name from `define`."""
        definitions = self.definitions
        return parse(name, field, definitions) if name in definitions.values else column_formula(name, field)

    def _model(self, text: str, field: str, series: DataSeries) -> Formula:
        """A defined name that is one of the variables stands for that variable, not for its formula."""
        definitions = definitions_of(tuple(one for one in self.define.items() if one[0] not in series.variables))
        return parse_model(text, field, definitions)

    def _part_models(self, parts: list[Part], within: str, series: list[DataSeries]) -> list[Formula]:
        return [self._model(part.model, f"{within}parts[{i}].model", series[i]) for i, part in enumerate(parts)]


class FitSpec(PointsSpec):
    """A chi-squared fit of one model, or of several that share parameters."""

    kind: Literal["fit"] = "fit"
    model: str | None = Field(default=None, description="Required, unless there are parts")
    derived: dict[str, str] = {}
    profile: Profiles = None
    bootstrap: Replicas = None
    simulate: Replicas = None
    contours: list[Contour] = Field(default=[], max_length=200)
    predict: dict[str, Places] = {}
    keep_covariance: bool = unless_default(False, description="Give the covariance however large it is")

    @model_validator(mode="after")
    def _has_a_model(self) -> Self:
        if bool(self.parts) == (self.model is not None):
            cause = "each part has its own `model`; remove this key" if self.parts else "this key is required"
            raise wrong_key("model", cause)
        return self

    def summary(self) -> str:
        return self.model or "; ".join(part.model for part in self.parts)

    @_remembered
    def options(self) -> list[Option]:
        series = self.series()
        if self.model is None:
            return [Option(self.summary(), self._part_models(self.parts, "", series), [[] for _ in series])]
        return [Option(self.model, [self._model(self.model, "model", series[0])], [[]])]

    def model_formula(self) -> Formula:
        """Of a fit without parts."""
        return self.options()[0].models[0]

    def derived_formulas(self) -> dict[str, Formula]:
        definitions = self.definitions
        return {name: parse(text, f"derived.{name}", definitions) for name, text in self.derived.items()}


class SelectSpec(PointsSpec):
    """Several models or fit windows, compared and averaged."""

    kind: Literal["select"] = "select"
    degrees: list[Annotated[int, Field(ge=0, le=30)]] = []
    candidates: list[Candidate] = Field(default=[], max_length=1000)
    rescale: bool = True
    criterion: Literal["aic", "log_evidence"] = unless_default("aic", description="What the weights come from")

    @model_validator(mode="after")
    def _candidates_have_models(self) -> Self:
        counts = {len(one.parts or self.parts) for one in self.candidates} | ({0} if self.degrees else set())
        if len(counts) > 1 or (self.parts and counts - {len(self.parts)}):
            raise wrong_key("candidates", "all must fit the same data, so all need the same number of parts")
        for index, one in enumerate(self.candidates):
            if (one.model is None) != bool(one.parts or self.parts):
                cause = (
                    "this key is required" if one.model is None else "each part has its own `model`; remove this key"
                )
                raise wrong_key(f"candidates[{index}].model", cause)
        return self

    def _all_parts(self) -> list[Part]:
        return [*self.parts, *(part for one in self.candidates for part in one.parts)]

    def summary(self) -> str:
        return listing([*(f"degree {degree}" for degree in self.degrees), *(one.title for one in self.candidates)], 3)

    @_remembered
    def series(self) -> list[DataSeries]:
        """The data of a part is all that any candidate fits in that part."""
        if self.y is not None or not self.candidates:
            return super().series()
        merged = []
        for first, *others in zip(*(self._series_of(*found) for found in self._parts_of_each()), strict=True):
            for other in others:
                if _roots(other) != _roots(first):
                    cause = f"a part may differ between candidates only in `model` and `where`; see {first.y.field}"
                    raise Refused(cause, other.y.field.removesuffix(".y"))
            conditions = [one.conditions for one in (first, *others)]
            merged.append(replace(first, conditions=sum(conditions, ()) if all(conditions) else ()))
        return merged

    @_remembered
    def options(self) -> list[Option]:
        """The polynomials, then the candidates."""
        series, definitions = self.series(), self.definitions
        options = [
            Option(f"degree {degree}", [polynomial(degree, next(iter(series[0].variables)))], [[]], degree)
            for degree in self.degrees
        ]
        for index, (one, (parts, within)) in enumerate(zip(self.candidates, self._parts_of_each(), strict=True)):
            field = f"candidates[{index}]"
            window = [] if one.where is None else [parse_condition(one.where, f"{field}.where", definitions)]
            if one.model is None:
                windows = [[*window, *own.conditions] for own in self._series_of(parts, within)]
                options.append(Option(one.title, self._part_models(parts, within, series), windows))
            else:
                options.append(Option(one.title, [self._model(one.model, f"{field}.model", series[0])], [window]))
        return options

    def _parts_of_each(self) -> list[tuple[list[Part], str]]:
        """Each candidate's parts, and their place in the spec."""
        return [
            (one.parts, f"candidates[{index}].") if one.parts else (self.parts, "")
            for index, one in enumerate(self.candidates)
        ]


def _roots(series: DataSeries) -> list[object]:
    formulas = [series.y, series.sigma, *series.variables.values(), *series.sigma_x.values()]
    return [*series.variables, *(formula and formula.root for formula in formulas)]


def polynomial(degree: int, variable: str) -> Formula:
    return parse(" + ".join(["a0", *(f"a{k}*`{variable}`^{k}" for k in range(1, degree + 1))]), "degrees")
