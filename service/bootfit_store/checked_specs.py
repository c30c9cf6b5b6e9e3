"""Specs that were held against their columns lately. A sweep sends one spec with thousands of small tables."""

import json
from collections.abc import Sequence
from functools import lru_cache

from bootfit.schema.checks import CheckedSpec, check_spec
from bootfit.schema.limits import Limits
from bootfit.schema.specs import Spec, parse_spec
from bootfit.schema.table import Heading

_LONGEST_KEPT = 10_000  # characters
_MOST_COLUMNS = 100


def checked_spec(spec_json: str, headings: Sequence[Heading], limits: Limits, spec: Spec | None = None) -> CheckedSpec:
    """A caller that has parsed the `spec` gives it, since one with a large covariance is slow to parse."""
    if len(spec_json) <= _LONGEST_KEPT and len(headings) <= _MOST_COLUMNS:
        return _remembered(spec_json, tuple(headings), limits)
    return check_spec(spec or parse_spec(json.loads(spec_json)), headings, limits)


@lru_cache(maxsize=32)
def _remembered(spec_json: str, headings: tuple[Heading, ...], limits: Limits) -> CheckedSpec:
    return check_spec(parse_spec(json.loads(spec_json)), headings, limits)
