"""Results as the client gives them: the contract's models, which print as tables."""

from typing import Annotated

from pydantic import Field, RootModel

from bootfit.report import as_text
from bootfit.schema.results import Average, Fit, Provenance, Selection


class AverageResult(Average):
    provenance: Provenance

    def __str__(self) -> str:
        return as_text(self)


class FitResult(Fit):
    provenance: Provenance

    def __str__(self) -> str:
        return as_text(self)


class SelectResult(Selection):
    provenance: Provenance

    def __str__(self) -> str:
        return as_text(self)


Result = AverageResult | FitResult | SelectResult


class AnyResult(RootModel[Annotated[Result, Field(discriminator="kind")]], defer_build=True):
    pass
