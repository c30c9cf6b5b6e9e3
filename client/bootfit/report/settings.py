"""What a result's spec says about how it was made."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from bootfit.schema.results import Result
from bootfit.schema.specs.steps import DATA, JOB_KEYS

Keys = Mapping[str, Any]


def keys_of(result: Result, step: str | None = None) -> Keys:
    """The spec, or a step's keys with those that the job lends it. Empty for a result without provenance."""
    spec = result.provenance.spec if result.provenance else {}
    before = DATA
    for own in spec.get("steps", []) if step else []:
        if own["name"] == step:
            default = DATA if own["kind"] in ("points", "reweight") else before
            return {**{key: spec[key] for key in JOB_KEYS if key in spec}, **own, "from": own.get("from") or [default]}
        before = own["name"]
    return spec


def roles_text(spec: Keys) -> str:
    """Which columns played x, y and sigma: a line for the fit, or one for each of its parts."""
    parts = spec.get("parts") or []
    if not parts:
        return _roles(spec)
    return "\n".join(
        f"{part.get('name') or f'part {number}'}: "
        + _roles({**spec, **{key: value for key, value in part.items() if value is not None}})
        for number, part in enumerate(parts, 1)
    )


def _roles(spec: Keys) -> str:
    if spec.get("likelihood") == "poisson":
        sigma = "from the Poisson distribution"
    elif given := spec.get("sigma"):
        sigma = f"the constant {given}" if re.fullmatch(r"[0-9.]+(e[-+]?[0-9]+)?", given) else given
    elif spec.get("covariance"):
        sigma = "from the covariance matrix"
    elif spec.get("from", [DATA]) != [DATA]:
        sigma = "from the errors of y"
    else:
        sigma = "from the raw data" if re.search(r"\b(mean|var|cov)\s*\(", spec.get("y") or "") else "none"
    roles = {"x": spec.get("x"), "y": spec.get("y"), "sigma": sigma, "sigma_x": spec.get("sigma_x")}
    return "; ".join(f"{role}: {_formulas(given)}" for role, given in roles.items() if given)


def _formulas(given: str | Sequence[str] | Mapping[str, str]) -> str:
    if isinstance(given, Mapping):
        return ", ".join(text if name in ("x", text) else f"{name} = {text}" for name, text in given.items())
    return given if isinstance(given, str) else ", ".join(given)
