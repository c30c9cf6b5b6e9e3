"""Why the store turns a request down, and what the database's own errors mean."""

import errno

from sqlalchemy import exc

from bootfit.schema.refusal import BootfitError
from bootfit.schema.wire import Problem

# What the database or its driver may raise. `is_passing` says whether trying again may help.
TROUBLE = (exc.DBAPIError, exc.TimeoutError)

# SQLSTATEs, by their beginnings: the connection; a transaction that stood idle, or met a read-only standby; a login or
# a database that is not there yet; a deadlock; no tables yet; resources; a lock; an operator; the server's disk.
_PASSING_IN_POSTGRES = ("08", "25P03", "25P04", "25006", "28", "3D", "40", "42P01", "53", "55P03", "57", "58")
_PASSING_IN_SQLITE = tuple(
    f"SQLITE_{name}" for name in ("BUSY", "LOCKED", "IOERR", "FULL", "CANTOPEN", "PROTOCOL", "READONLY", "NOMEM")
)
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


def is_passing(trouble: Exception) -> bool:
    """The database is away, busy or full. Otherwise it objects to the statement, and would do so again."""
    cause = getattr(trouble, "orig", trouble)
    if state := getattr(cause, "sqlstate", None):
        return bool(state.startswith(_PASSING_IN_POSTGRES))
    if name := getattr(cause, "sqlite_errorname", None):
        return bool(name.startswith(_PASSING_IN_SQLITE))
    return isinstance(trouble, exc.OperationalError | exc.InterfaceError | exc.TimeoutError)


def problem_of(trouble: Exception) -> Problem:
    """In words that are safe to show to any user."""
    if has_no_room(trouble):
        message = "the server's disk is full or cannot be written; ask its administrator for room, then try again"
        return Problem(code="disk_full", message=message)
    if is_passing(trouble):
        return Problem(code="unavailable", message="the server cannot use its database just now; try again")
    message = "the server's database would not take this, and trying again will not help; the server's log says why"
    return Problem(code="database_error", message=message)
