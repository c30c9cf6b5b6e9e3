"""Which columns play x, y and sigma in a fit that does not name them all."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from bootfit.schema.refusal import Refused, listing
from bootfit.schema.table import Heading

_ERROR_WORD = r"(?:err(?:ors?)?|sig(?:ma)?|std(?:[_ ]?(?:dev|err))?|sd|sem|unc(?:ert\w*)?|σ)"
_ANY_ERROR = re.compile(rf"dy|{_ERROR_WORD}(?:[_ ]?y)?|y[_ ]?{_ERROR_WORD}")
_ERROR_OF = (
    re.compile(rf"(.+?)[-_ .]?{_ERROR_WORD}"),
    re.compile(rf"(?:{_ERROR_WORD}|delta|[dδ])[-_ .]?\(?(.+?)\)?"),
    re.compile(r"[se]_?([xy])"),
)
_UNIT = re.compile(r"\s+[(\[].*[)\]]$|\[.*\]$")


class Roles(NamedTuple):
    """Positions, from 0. Each is None if it was given, or if no column is left for it."""

    x: int | None
    y: int | None
    sigma: int | None
    x_error: int | None  # which a fit does not use unless it is asked to
    by_order: bool  # whether some role went by order, not by name


def guess_roles(headings: Sequence[Heading], x: Collection[int] | None = None, taken: Collection[int] = ()) -> Roles:
    """Names go first: x, y, and for sigma such as dy, E_err or err. The other columns of numbers follow in order.

    `x` holds the columns of the variables, if these are known. `taken` have some other use.
    """
    names = [heading.name.lower() for heading in headings]
    owners = _owners(headings)
    free = [place for place, one in enumerate(headings) if _is_usable(one) and place not in {*(x or ()), *taken}]
    roles = ["x", "y"] if x is None else ["y"]
    chosen = {role: names.index(role) for role in roles if names.count(role) == 1 and names.index(role) in free}
    free = [place for place in free if place not in chosen.values()]
    if x is not None or "x" in chosen:
        free = [place for place in free if names[place] != "index"]
    errors = [
        place
        for place in free
        if place in owners or (_ANY_ERROR.fullmatch(_bare(names[place])) and place not in owners.values())
    ]
    values = [place for place in free if place not in errors]
    unfilled = [role for role in roles if role not in chosen]
    chosen |= dict(zip(unfilled, values + errors, strict=False))
    y = chosen.get("y")
    errors = [place for place in errors if place not in chosen.values()]
    named = [
        *(place for place in errors if owners.get(place, -1) == y),
        *sorted((place for place in errors if place not in owners), key=lambda place: place < (y or 0)),
    ]
    # A column that has an error of its own is a measurement.
    others = [place for place in values if place not in chosen.values()][:1]
    sigma = next(iter(named or [place for place in others if place not in owners.values()]), None)
    variables = {chosen.get("x")} if x is None else set(x)
    x_error = next((place for place in errors if owners.get(place, -1) in variables), None)
    return Roles(chosen.get("x"), y, sigma, x_error, bool(unfilled or (others and not named)))


def require_numbers(headings: Sequence[Heading], roles: Roles, taken: Collection[int] = ()) -> None:
    """If a column meant as x or y was not read as numbers, the columns after it must not move up into its role."""
    owners = _owners(headings)
    last = max(place for place in (roles.x, roles.y, -1) if place is not None)
    for place, heading in enumerate(headings):
        if _is_usable(heading) or place in taken:
            continue
        by_name = heading.name.lower() in ("y", "x" * (roles.x is not None)) or owners.get(last) == place
        if heading.kind == "text":
            by_place = bool(re.match(r"[-+−(\[{<>~]*[.,]?[0-9]", heading.example or ""))
            by_place &= not re.match(r"[0-9]+([-/.:])[0-9]+\1[0-9]|[0-9]{1,2}:[0-9]{2}", heading.example or "")
            # Before x, a label such as 32c64 is more likely the name of a run.
            by_place &= "." in (heading.example or "") or (roles.x is not None and place > roles.x)
            holds = f"text, such as {heading.example!r}"
        else:
            by_place, holds = heading.name == f"c{place + 1}", "no values, at least in one file"
        if by_name or (by_place and roles.by_order and roles.sigma is None and place < last):
            raise Refused(
                f"column '{heading.name}' stands where x or y would, but holds {holds}; "
                "mend the file, or name the columns with --x and --y",
                "data",
            )


def left_out(headings: Sequence[Heading], used: Collection[int]) -> str:
    """The other columns, for a message."""
    return listing((_described(one) for place, one in enumerate(headings) if place not in used), most=40)


def _described(heading: Heading) -> str:
    if heading.kind == "text":
        return f"{heading.name} (text)"
    return heading.name + " (no values, at least in one file)" * heading.lacking


def _is_usable(heading: Heading) -> bool:
    return heading.kind == "number" and not heading.lacking


def _bare(name: str) -> str:
    return _UNIT.sub("", name)


def _owners(headings: Sequence[Heading]) -> dict[int, int]:
    """For each column that is named as the error of another, that other."""
    names = [_bare(heading.name) for heading in headings]
    lowered = {name.lower(): place for place, name in reversed(list(enumerate(names)))}
    exact = {name: place for place, name in enumerate(names)}  # dT is the error of T, not of t
    owners = {}
    for place, name in enumerate(names):
        for pattern in _ERROR_OF:
            if (found := pattern.fullmatch(name.lower())) and found[1] in lowered:
                owners[place] = exact.get(name[found.start(1) : found.end(1)], lowered[found[1]])
                break
    return owners
