"""What a job asks for. These models hold the shape; `checks` holds a spec against its dataset."""

from collections.abc import Mapping

from bootfit.schema.refusal import Refused, suggestion
from bootfit.schema.specs.common import AverageSpec, CommonSpec
from bootfit.schema.specs.fits import DataSeries, FitSpec, Option, PointsSpec, SelectSpec
from bootfit.schema.specs.sections import (
    MAX_REPLICAS,
    ONE_SIGMA,
    TWO_SIGMA,
    Candidate,
    Contour,
    Parameter,
    Part,
    Resampling,
    Scans,
)
from bootfit.schema.specs.steps import StepsSpec
from bootfit.schema.validation import validated

__all__ = [
    "MAX_REPLICAS",
    "ONE_SIGMA",
    "TWO_SIGMA",
    "AverageSpec",
    "Candidate",
    "CommonSpec",
    "Contour",
    "DataSeries",
    "FitSpec",
    "Option",
    "Parameter",
    "Part",
    "PointsSpec",
    "Resampling",
    "Scans",
    "SelectSpec",
    "Spec",
    "StepsSpec",
    "parse_spec",
]

Spec = AverageSpec | FitSpec | SelectSpec | StepsSpec
_KINDS: dict[str, type[Spec]] = {"average": AverageSpec, "fit": FitSpec, "select": SelectSpec, "steps": StepsSpec}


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
