"""The keys of every kind of job, and those of an average."""

from functools import lru_cache
from typing import Annotated, Literal

from pydantic import Field

from bootfit.schema.formula import (
    Definitions,
    Formula,
    column_formula,
    parse_condition,
    parse_statistic,
)
from bootfit.schema.refusal import listing
from bootfit.schema.specs.sections import ONE_SIGMA, TWO_SIGMA, Bin, Expression, Level, Names, Replicas, as_list
from bootfit.schema.validation import Section, described_as, unless_default


@lru_cache(maxsize=16)
def definitions_of(given: tuple[tuple[str, str], ...]) -> Definitions:
    return Definitions(dict(given))


class CommonSpec(Section):
    """The keys that every kind takes."""

    kind: str
    where: str | None = None
    bin: Bin = "auto"
    seed: int = Field(default=0, ge=0, lt=2**63)
    levels: list[Level] = Field(default=[ONE_SIGMA, TWO_SIGMA], min_length=1, max_length=10)
    sample: Annotated[
        str | Annotated[list[str], Field(min_length=1)] | None, described_as("a column, or a list of columns")
    ] = unless_default(None)
    define: dict[str, Expression] = unless_default({}, max_length=10_000)

    @property
    def definitions(self) -> Definitions:
        return definitions_of(tuple(self.define.items()))

    def condition(self) -> Formula | None:
        return None if self.where is None else parse_condition(self.where, "where", self.definitions)

    def sample_columns(self) -> list[Formula]:
        return [column_formula(name, "sample") for name in as_list(self.sample or [])]

    def group_columns(self) -> dict[str, Formula]:
        """The columns that tell its groups apart."""
        return {name.strip("`"): column_formula(name, "group_by") for name in getattr(self, "group_by", ())}


class AverageSpec(CommonSpec):
    """Means, and functions of means, of raw data."""

    kind: Literal["average"] = "average"
    group_by: Names = []
    quantities: dict[str, str] = Field(default={}, description="Left out: the mean of every column")
    bootstrap: Replicas = None
    keep_covariance: bool = unless_default(False, description="Give the covariance however large it is")

    def summary(self) -> str:
        return listing(self.quantities) or "the mean of every column"

    def formulas(self) -> dict[str, Formula]:
        definitions = self.definitions
        return {
            name: parse_statistic(text, f"quantities.{name}", definitions) for name, text in self.quantities.items()
        }
