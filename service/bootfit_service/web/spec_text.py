"""A spec as the TOML that the form shows and takes, and the line on which a mistake stands."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from bootfit.schema.refusal import Refused
from bootfit.schema.specs import parse_spec

_SECTIONS = ("steps", "parts", "candidates")  # lists that read better as [[sections]]
_LONGEST_INLINE = 90
_KEY = r"""(?:"[^"]*"|'[^']*'|[\w-]+)"""
_DOTTED = rf"{_KEY}(?:\s*\.\s*{_KEY})*"

Place = tuple[str, ...]


def as_toml(stored: Mapping[str, Any]) -> str:
    """Without the keys that have their defaults."""
    try:
        keys = _with_essentials(parse_spec(dict(stored)).model_dump(mode="json", exclude_defaults=True), stored)
    except Refused:  # by a rule that is newer than the job
        keys = dict(stored)
    return "\n".join(_lines(keys, ())).strip() + "\n"


def keys_in(text: str) -> dict[str, Any]:
    try:
        keys = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise Refused(f"this is not valid TOML or JSON: {error}") from None
    if not keys:
        raise Refused('write a spec, which begins with its kind, as in kind = "fit"')
    return dict(keys)


def line_of(refusal: Refused, text: str) -> int | None:
    """From 1: that of the refusal's key, or of the section that lacks it."""
    if refusal.field is None:
        found = re.search(r"not valid TOML or JSON.*?(?:line ([0-9]+)|end of document)", refusal.message, re.DOTALL)
        return (int(found[1]) if found[1] else len(text.rstrip().splitlines())) if found else None
    wanted = tuple(re.findall(r"[^.\[\]]+", refusal.field))
    lines = text.splitlines()
    if text.lstrip().startswith("{"):
        return _line_in_json(wanted, lines)
    # The longest place that leads to the key, or else the first that lies within it.
    near = [(len(place), -number) for number, place in _places(lines) if place == wanted[: len(place)]]
    within = [number for number, place in _places(lines) if place[: len(wanted)] == wanted]
    return within[0] if within else -max(near)[1] if near else None


def _with_essentials(keys: dict[str, Any], stored: Mapping[str, Any]) -> dict[str, Any]:
    """The kind, and the number of replicas, are shown even if they are the default."""
    first = {key: stored[key] for key in ("name", "kind") if key in stored}
    keys = first | keys | {key: stored[key] for key in ("bootstrap", "simulate") if stored.get(key)}
    if "steps" in keys:
        keys["steps"] = [_with_essentials(*pair) for pair in zip(keys["steps"], stored["steps"], strict=True)]
    return keys


def _lines(keys: Mapping[str, Any], within: Place) -> Iterator[str]:
    given = {key: value for key, value in keys.items() if value is not None}
    sections = {
        key: value
        for key, value in given.items()
        if (key in _SECTIONS and isinstance(value, list) and value)
        or (isinstance(value, dict) and len(_inline(value)) > _LONGEST_INLINE)
    }
    yield from (f"{_key(key)} = {_inline(value)}" for key, value in given.items() if key not in sections)
    for key, value in sections.items():
        title = ".".join(map(_key, (*within, key)))
        for section in value if isinstance(value, list) else [value]:
            yield from ("", f"[[{title}]]" if isinstance(value, list) else f"[{title}]")
            yield from _lines(section, (*within, key))


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(key)} = {_inline(inner)}" for key, inner in value.items() if inner is not None)
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    # JSON's escapes are TOML's too, but JSON leaves some control characters and line ends as they are.
    text = json.dumps(value, ensure_ascii=False)
    return re.sub(r"[\x7f-\x9f\u2028\u2029]", lambda found: f"\\u{ord(found[0]):04x}", text)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key)


def _places(lines: list[str]) -> Iterator[tuple[int, Place]]:
    """Of each line that opens a section or gives a key."""
    section: Place = ()
    counts: dict[Place, int] = {}
    for number, line in enumerate(lines, 1):
        if header := re.match(rf"\s*\[(\[?)\s*({_DOTTED})\s*\]\]?\s*(?:#|$)", line):
            *way, last = _parts(header[2])
            section = ()
            for part in way:
                section += (part, str(counts[*section, part])) if (*section, part) in counts else (part,)
            section += (last,)
            if header[1]:
                counts[section] = counts.get(section, -1) + 1
                section += (str(counts[section]),)
            yield number, section
        elif key := re.match(rf"\s*({_DOTTED})\s*=", line):
            yield number, (*section, *_parts(key[1]))


def _parts(dotted: str) -> list[str]:
    return [part.strip("\"'") for part in re.findall(_KEY, dotted)]


def _line_in_json(wanted: Place, lines: list[str]) -> int | None:
    """Only where a single line has the key."""
    for key in reversed(wanted):
        if found := [number for number, line in enumerate(lines, 1) if re.search(rf'"{re.escape(key)}"\s*:', line)]:
            return found[0] if len(found) == 1 else None
    return None
