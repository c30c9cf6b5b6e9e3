"""From the little that is typed on a command line or in a form, to the keys of a spec."""

import re
from collections.abc import Iterable, Sequence

from bootfit.roles import guess_roles
from bootfit.schema.formula import parse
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


def usual_roles(headings: Sequence[Heading]) -> dict[str, str]:
    """The columns that x, y and sigma would be, as far as there are any."""
    roles = guess_roles(headings)
    places = {"x": roles.x, "y": roles.y, "sigma": roles.sigma}
    return {role: column_name(headings, place) for role, place in places.items() if place is not None}


def start_values(pairs: Iterable[str]) -> dict[str, str]:
    """From texts such as w=0.5."""
    return {name.strip(): value.strip() for name, _, value in (pair.partition("=") for pair in pairs)}


def comma_separated(*texts: str) -> list[str]:
    """A comma within brackets or backticks parts nothing."""
    parts = (part.strip() for text in texts for part in re.findall(r"(?:`[^`]*`|\([^()]*\)|[^,])+", text))
    return list(filter(None, parts))
