"""From the words of a command line to the keys of a spec, with a note on whatever was guessed."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import click

from bootfit.report.grid import printable
from bootfit.roles import guess_roles, left_out, require_numbers
from bootfit.schema.refusal import Refused
from bootfit.schema.table import Heading
from bootfit.shorthand import column_name, comma_separated, variable_of

_NAMED = re.compile(r"\s*([^\W\d]\w*(?:\([\w\s,]*\))?)\s*=(?!=)\s*(.*)", re.DOTALL)


def note(message: str) -> None:
    click.echo(f"note: {printable(message)}", err=True)


def column_list(texts: Iterable[str], headings: Sequence[Heading]) -> list[str]:
    """A column's own name may hold a comma."""
    names = {heading.name for heading in headings}
    return [name for text in texts for name in ([text] if text in names else comma_separated(text))]


def named_formulas(texts: Iterable[str], field: str) -> dict[str, str]:
    """From texts such as g=mean(y). A formula without a name is its own."""
    formulas: dict[str, str] = {}
    for text in texts:
        name, formula = found.groups() if (found := _NAMED.fullmatch(text)) else (text, text)
        if formulas.setdefault(name, formula) != formula:
            raise Refused(f"the name '{name}' is given to two formulas", field)
    return formulas


def definitions(texts: Iterable[str]) -> dict[str, str]:
    if unnamed := next((text for text in texts if not _NAMED.fullmatch(text)), None):
        raise Refused(f'{unnamed!r} needs a name, as in --define "u = (T - Tc) * L"', "define")
    return named_formulas(texts, "define")


def fit_columns(
    headings: Sequence[Heading], model: str, given: dict[str, Any], others: Sequence[str] = ()
) -> dict[str, Any]:
    """The keys `x`, `y` and `sigma`, as far as `given` lacks them. `others` are the keys that use further columns."""
    x, y, sigma = given["x"], given["y"], given["sigma"]
    for role, text in [*(("x", text) for text in x), ("y", y)]:
        if _numbered(text, headings):
            raise Refused(f"for column {text}, write c{text}", role)
    variables = _variables(headings, model, x) if x else None
    x_places = _places(variables.values() if isinstance(variables, dict) else x, headings)
    taken = _places([text for text in (y, sigma, *others) if text], headings)
    # Columns named for y stay among the candidates, so that --y alone leaves x as it would be.
    roles = guess_roles(headings, x_places if x else None, taken - _places([y] if y else [], headings))
    if (roles.x is None and not x) or (roles.y is None and y is None):
        raise Refused(f"a fit needs two columns of numbers, x and y; there are {left_out(headings, ())}", "data")
    if y is None or not x:
        require_numbers(headings, roles if y is None else roles._replace(y=None), taken | x_places)
    if roles.x is not None and headings[roles.x].name == "index" and len(headings) > 2:
        raise Refused("the first column is an index, which may or may not be x; give --x", "data")
    guessed = {"x": roles.x, "y": None if y else roles.y}
    guessed["sigma"] = None if y or sigma or given["likelihood"] == "poisson" else roles.sigma
    names = {role: column_name(headings, place) for role, place in guessed.items() if place is not None}
    used = x_places | taken | {place for place in guessed.values() if place is not None}
    remarks = []
    if names and roles.by_order and len(headings) > 3:
        guesses = ", ".join(f"{name} as {role}" for role, name in names.items())
        remarks.append(f"of {len(headings)} columns, taking {guesses}; --x, --y and --sigma choose others")
    if (names or not (sigma or "mean(" in y)) and (rest := left_out(headings, used)):
        remarks.append(f"left out: {rest}")
    if roles.x_error is not None and roles.x_error not in used:
        error = column_name(headings, roles.x_error)
        remarks.append(f"{error} seems to be the error of x, and is left out; to use it, give --sigma-x {error}")
    if _numbered(sigma, headings) and int(sigma) - 1 not in used:
        remarks.append(f"--sigma {sigma} gives every point the error bar {sigma}; for the column, write c{sigma}")
    for remark in remarks:
        note(remark)
    return {
        "x": variables or variable_of(model, names["x"]),
        "y": y or names["y"],
        "sigma": sigma or names.get("sigma"),
    }


def _numbered(text: str | None, headings: Sequence[Heading]) -> bool:
    """Whether it is a column's number, as gnuplot takes it."""
    if not text or not re.fullmatch(r"[1-9][0-9]{0,5}", text):
        return False
    return int(text) <= len(headings) and all(heading.name != text for heading in headings)


def _variables(headings: Sequence[Heading], model: str, texts: Sequence[str]) -> list[str] | dict[str, str]:
    """Each text is a column, a formula such as u=1/L, or for a single variable a formula alone."""
    names = {heading.name.casefold() for heading in headings}
    variables = {}
    for text in texts:
        if text.casefold() not in names and (found := _NAMED.fullmatch(text)):
            variables[found[1]] = found[2]
        elif len(texts) > 1:
            variables[text.strip("`")] = _quoted(text)
        elif text.casefold() in names or not re.search(r"[-+*/^(]", text):
            variables |= variable_of(model, _quoted(text))
        else:
            variables |= variable_of(model, text)
    return list(texts) if len(texts) > 1 and not any(map(_NAMED.fullmatch, texts)) else variables


def _quoted(column: str) -> str:
    return column if column.isidentifier() else f"`{column.strip('`')}`"


def _places(texts: Iterable[str], headings: Sequence[Heading]) -> set[int]:
    """The columns that these formulas use. What is wrong with one is said when the spec is checked."""
    names = [heading.name for heading in headings]
    spellings = {f"c{place + 1}": place for place in range(len(names))}
    spellings |= {name.casefold(): place for place, name in enumerate(names)}
    spellings |= {name: place for place, name in enumerate(names)}
    words = [word for text in texts for word in (text, *_words(text))]
    return {place for word in words if (place := spellings.get(word, spellings.get(word.casefold()))) is not None}


def _words(formula: str) -> list[str]:
    return [quoted or plain for quoted, plain in re.findall(r"`([^`]*)`|(?<![\w.])([^\W\d]\w*)\b(?!\()", formula)]
