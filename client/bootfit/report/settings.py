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


def sources_of(result: Result, step: str) -> set[str]:
    """The steps that this one rests on, directly or through others."""
    found: set[str] = set()
    waiting = [step]
    while waiting:
        new = set(keys_of(result, waiting.pop()).get("from", [])) - found - {DATA}
        found |= new
        waiting += new
    return found


def has_counts(keys: Keys) -> bool:
    return keys.get("likelihood") == "poisson"


def part_keys(keys: Keys) -> dict[str | None, Keys]:
    """The keys of each part, by the name that its points carry. A fit without parts is one, with no name."""
    parts = keys.get("parts") or []
    ys = [part["y"] for part in parts]
    found: dict[str | None, Keys] = {
        part.get("name") or (part["y"] if ys.count(part["y"]) == 1 else f"part {number}"): {**keys, **_given(part)}
        for number, part in enumerate(parts, 1)
    }
    return found or ({None: keys} if keys.get("y") else {})


def candidate_keys(keys: Keys, place: int) -> Keys:
    """The keys of a selection, with the model or the parts of the candidate at this place in its result."""
    place -= len(keys.get("degrees") or [])
    return {**keys, **_given(keys["candidates"][place])} if keys and place >= 0 else keys


def _given(keys: Keys) -> Keys:
    return {key: value for key, value in keys.items() if value not in (None, [])}


def roles_text(spec: Keys) -> str:
    """Which columns played x, y and sigma: a line for the fit, or one for each of its parts."""
    parts = part_keys(spec) or part_keys(candidate_keys(spec, 0))
    return "\n".join(
        _roles(own) if name is None else f"{f'part {number}' if name == own['y'] else name}: {_roles(own)}"
        for number, (name, own) in enumerate(parts.items(), 1)
    )


def _roles(spec: Keys) -> str:
    if has_counts(spec):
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
