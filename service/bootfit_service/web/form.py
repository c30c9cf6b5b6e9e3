"""What the form's fields mean: from them to a spec, and from a refusal back to its field."""

import re
from collections.abc import Mapping
from typing import Any

from bootfit.schema.refusal import Refused
from bootfit.schema.validation import validated
from bootfit.schema.wire import Submission
from bootfit.shorthand import comma_separated, start_values, variable_of
from bootfit.tables import ReadOptions

RAW, SCATTER = "=raw", "=scatter"  # choices of `sigma` that no column's name can be
DEFAULTS = {"kind": "fit", "profile": "on", "degree": "5"}
READ_FIELDS = ("skip", "block", "columns", "separator", "decimal", "header")

_FIELDS = {  # by the first word of a refusal's place
    "parameters": "start",
    "bootstrap": "replicas",
    "simulate": "replicas",
    "degrees": "degree",
    "data": "file",
    "dataset": "file",
}


def read_options(typed: Mapping[str, str]) -> ReadOptions:
    keys: dict[str, Any] = {name: typed[name] for name in READ_FIELDS if typed.get(name)}
    if "columns" in keys:
        keys["columns"] = comma_separated(keys["columns"])
    return validated(ReadOptions, keys)


def submission_of(typed: Mapping[str, str]) -> Submission:
    given = {name: text.strip() for name, text in typed.items() if text.strip()}
    spec: dict[str, Any] = {"kind": given.get("kind"), "where": given.get("where")}
    refits = {"replicas": given["replicas"].replace(",", "")} if "replicas" in given else None
    if spec["kind"] == "average":
        spec |= {
            "quantities": _named(given.get("quantities", "")),
            "group_by": given.get("group_by", []),
            "bootstrap": refits,
        }
    else:
        column, sigma = given.get("x", ""), given.get("sigma", SCATTER)
        spec["y"] = f"mean({given.get('y')})" if sigma == RAW else given.get("y")
        spec["sigma"] = None if sigma in (RAW, SCATTER) else sigma
        if spec["kind"] == "select":
            spec |= {"x": column, "degrees": list(range(_degree(given.get("degree", "")) + 1))}
        elif "model" not in given:
            raise Refused("type a model, such as a + b*x", "model")
        else:
            spec |= {"model": given["model"], "x": variable_of(given["model"], column)}
            spec |= {
                "parameters": start_values(comma_separated(given.get("start", ""))),
                "derived": _named(given.get("derived", "")),
            }
            spec |= {"profile": {} if "profile" in given else None, "bootstrap" if sigma == RAW else "simulate": refits}
    keys = {
        "dataset": given.get("dataset", ""),
        "name": given.get("name"),
        "tags": comma_separated(given.get("tags", "")),
    }
    return validated(Submission, keys | {"spec": spec})


def field_of(place: str | None, kind: str | None) -> str:
    """The field that a refusal is shown beside."""
    word = re.split(r"[.\[]", place or "")[0]
    return "degree" if kind == "select" and word == "model" else _FIELDS.get(word, word)


def _named(text: str) -> dict[str, str]:
    """Lines such as `nu = 1/w`. A formula that has no name is its own."""
    lines = [line.rpartition("=") for line in text.splitlines() if line.strip()]
    return {name.strip() or formula.strip(): formula.strip() for name, _, formula in lines}


def _degree(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,2}", text):
        raise Refused("should be a small whole number", "degree")
    return int(text)
