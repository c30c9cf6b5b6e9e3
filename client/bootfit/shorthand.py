"""From the little that is typed on a command line or in a form, to the keys of a spec."""

from collections.abc import Iterable, Sequence
from typing import Any

from bootfit.schema.formula import parse
from bootfit.schema.refusal import Refused
from bootfit.schema.table import Heading


def column_name(headings: Sequence[Heading], position: int) -> str:
    """How a formula names this column."""
    name = headings[position].name
    if name != "pi" and "`" not in name and sum(heading.name == name for heading in headings) == 1:
        return name if name.isidentifier() else f"`{name}`"
    return f"c{position + 1}"


def variable_of(model: str, column: str) -> dict[str, str]:
    """The key `x`. A model may call its variable by the column's name, or x."""
    used, name = {name.name for name in parse(model, "model").names()}, column.strip("`")
    return {name if name in used and "x" not in used else "x": column}


def usual_roles(headings: Sequence[Heading], x: Sequence[str] = ()) -> dict[str, str]:
    """x, y and sigma are the columns of those names, and otherwise the remaining columns of numbers, in order."""
    lowered = [heading.name.lower() for heading in headings]
    roles = ["y", "sigma"] if x else ["x", "y", "sigma"]
    chosen = {role: lowered.index(role) for role in roles if lowered.count(role) == 1}
    taken = {name.strip("`").lower() for name in x} | ({"index"} if x or "x" in chosen else set())
    spare = (
        position
        for position, name in enumerate(lowered)
        if position not in chosen.values()
        and not taken & {name, f"c{position + 1}"}
        and headings[position].kind == "number"
    )
    chosen |= dict(zip([role for role in roles if role not in chosen], spare, strict=False))
    return {role: column_name(headings, position) for role, position in chosen.items()}


def usual_columns(headings: Sequence[Heading], model: str, x: Sequence[str], y: str | None) -> dict[str, Any]:
    """The keys `x`, `y` and `sigma`, where at most the first two were given."""
    keys: dict[str, Any] = usual_roles(headings, x)
    if ("x" not in keys and not x) or ("y" not in keys and y is None):
        raise Refused("a fit needs two columns of numbers, x and y", "data")
    if keys.get("x") == "index" and len(headings) > 2:
        raise Refused("the first column is an index, which may or may not be x; give --x", "data")
    keys["x"] = list(x) if len(x) > 1 else variable_of(model, _quoted(x[0]) if x else keys["x"])
    return keys if y is None else {"x": keys["x"], "y": y}


def start_values(pairs: Iterable[str]) -> dict[str, str]:
    """From texts such as w=0.5."""
    return {name.strip(): value.strip() for name, _, value in (pair.partition("=") for pair in pairs)}


def _quoted(column: str) -> str:
    return column if column.isidentifier() else f"`{column.strip('`')}`"
