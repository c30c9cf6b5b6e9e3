"""Why the store turns a request down, and what the database's own errors mean."""

import errno

from sqlalchemy import exc

from bootfit.schema.refusal import BootfitError
from bootfit.schema.wire import Problem

# The database is away, busy or full, or has no tables yet: trying again may help.
TROUBLE = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.ProgrammingError, exc.TimeoutError)

_NO_ROOM = (
    "SQLITE_FULL",
    "SQLITE_IOERR_WRITE",
    "SQLITE_IOERR_SHMSIZE",
    "53100",
    errno.ENOSPC,
    errno.EDQUOT,
    errno.EFBIG,
)


class Missing(BootfitError):
    """Nothing has this id."""


class NotYours(BootfitError):
    """Only the owner or an administrator may do this."""


class Conflict(BootfitError):
    """The request does not go with the state of things."""


class TooMany(BootfitError):
    """The user has too many unfinished jobs."""


def missing(text: str, what: str) -> Missing:
    return Missing(f"there is no {what} {text[:80]!r}")


def cause_of(trouble: Exception) -> str:
    """In the driver's words, without the statement and its values."""
    return " ".join(str(getattr(trouble, "orig", trouble)).split())


def has_no_room(trouble: Exception) -> bool:
    cause = getattr(trouble, "orig", trouble)
    return any(getattr(cause, code, None) in _NO_ROOM for code in ("sqlite_errorname", "sqlstate", "errno"))


def problem_of(trouble: Exception) -> Problem:
    """In words that are safe to show to any user."""
    if has_no_room(trouble):
        message = "the server's disk is full or cannot be written; ask its administrator for room, then try again"
        return Problem(code="disk_full", message=message)
    return Problem(code="unavailable", message="the server cannot use its database just now; try again")
