"""The one way in which any part of bootfit says that its input is wrong."""

from collections.abc import Iterable
from difflib import get_close_matches


class BootfitError(Exception):
    """The base of every error that bootfit raises on purpose."""


class Refused(BootfitError):
    """A spec or data that cannot be used. `field` is the place in the spec, where there is one."""

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message, field)
        self.message = message
        self.field = field

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names with commas, cutting a long list short."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def suggestion(wrong: str, known: Iterable[str], plural: str) -> str:
    """The nearest known name as a question or, with none near, all of them."""
    names = list(known)
    by_lower = {name.lower(): name for name in names}
    if nearest := get_close_matches(wrong.lower(), by_lower, n=1):
        return f"did you mean '{by_lower[nearest[0]]}'?"
    return f"the {plural} are {listing(names, most=24)}" if names else f"there are no {plural}"
