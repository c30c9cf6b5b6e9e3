"""What a simulation holds: it appends, and asks whether it has run long enough."""

import atexit
import os
import secrets
import socket
import weakref
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np

from bootfit.errors import BootfitError, Refused
from bootfit.schema.checks import check_spec
from bootfit.schema.results import Estimate
from bootfit.schema.specs import AverageSpec
from bootfit.schema.table import Heading, Table
from bootfit.schema.validation import Section, validated
from bootfit.schema.wire import Label, checked_stream_name
from bootfit.settings import Server
from bootfit.streams.courier import FLUSH_TIMEOUT, Courier
from bootfit.streams.spool import Spool
from bootfit.streams.watch import QUANTITY, Watch
from bootfit.tables import from_arrays

_SCALARS = (float, int, str, np.floating, np.integer, np.bool_)
_MOST_ROW_TYPES = 1000

_open_streams: "weakref.WeakSet[Stream]" = weakref.WeakSet()


class _Writer(Section):
    writer: Label


class Stream:
    """From `client.stream(name)`. No trouble of the server's raises here; a mistake in what is appended does."""

    def __init__(
        self, server: Server, spool: Spool, name: str, writer: str | int | None, constants: Mapping[str, float | str]
    ) -> None:
        self.name = checked_stream_name(name.removeprefix("@"))
        self.writer = _new_writer() if writer is None else validated(_Writer, {"writer": str(writer)}).writer
        self.closed = self._delivered = False
        self._server, self._spool, self._constants = server, spool, dict(constants)
        if odd := next((name for name, value in constants.items() if not isinstance(value, _SCALARS)), None):
            raise Refused(f"the constant '{odd}' must be one number or one label")
        fixed = from_arrays({name: [value] for name, value in constants.items()}).headings if constants else []
        self._headings = {heading.name: heading for heading in fixed}
        self._row_types: set[tuple[object, ...]] = set()  # the names and types of rows that have passed the checks
        self._watches: dict[tuple[str, str | None], Watch] = {}
        self._courier: Courier | None = None
        self._started()
        _open_streams.add(self)

    def __repr__(self) -> str:
        return f"<bootfit.Stream @{self.name}, written by {self.writer}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def problem(self) -> BootfitError | None:
        """Why rows are not being delivered, while that is so."""
        return self._courier.problem if self._courier else None

    def append(self, rows: Any = None, /, **columns: Any) -> None:
        """One row, as in append(sweep=i, m=m), or many: arrays in place of numbers, a 2-D array or a data frame."""
        if rows is None and (*columns, *map(type, columns.values())) in self._row_types:
            self._waiting.append(columns)
        else:
            self._check_and_append(rows, columns)

    def flush(self, timeout: float = FLUSH_TIMEOUT) -> bool:
        """Put every row so far on disk, and try to deliver them. True if the server has them all."""
        if self.closed:
            return self._delivered
        return self._started().flush(timeout)

    def close(self) -> None:
        """Flush. What cannot be delivered stays on disk, for the next run or for `bootfit flush`."""
        if not self.closed:
            self.closed = True
            self._row_types.clear()
            self._delivered = self._courier.close() if self._courier else True

    def estimate(self, formula: str, *, where: str | None = None) -> Estimate | None:
        """The latest estimate of a formula such as "mean(m^2)", at once. None until the first has come."""
        return self._latest(formula, where)[0]

    def reached(
        self, formula: str, *, relative: float | None = None, absolute: float | None = None, where: str | None = None
    ) -> bool:
        """Whether the latest estimate has an error this small, and no diagnostic doubts it. It never waits."""
        if relative is None and absolute is None:
            raise Refused("say what error is wanted, as in relative=0.005 or absolute=1e-4")
        found, sound = self._latest(formula, where)
        if not sound or found is None or found.value is None or found.error is None:
            return False
        return found.error <= max((relative or 0) * abs(found.value), absolute or 0)

    def _latest(self, formula: str, where: str | None) -> tuple[Estimate | None, bool]:
        """From all writers' rows that have this one's constants."""
        if (watch := self._watches.get((formula, where))) is None:
            if len(self._headings) == len(self._constants):
                return None, False
            same = [f"`{name}` == {_literal(value)}" for name, value in self._constants.items()]
            spec = AverageSpec(
                quantities={QUANTITY: formula}, where=" and ".join([f"({where})"] * bool(where) + same) or None
            )
            check_spec(spec, list(self._headings.values()))
            watch = self._watches[formula, where] = Watch(self._server, self.name, spec, self.flush)
        watch.refresh()
        return watch.latest

    def _check_and_append(self, rows: Any, columns: dict[str, Any]) -> None:
        if self.closed:
            raise Refused(f"the stream {self.name} is closed")
        if isinstance(rows, Mapping) and all(isinstance(name, str) for name in rows):
            return self.append(**rows, **columns)
        if rows is not None and columns:
            raise Refused("append either a table or named columns, not both")
        if rows is None and not columns:
            raise Refused("there is nothing to append; name the columns, as in append(sweep=i, m=m)")
        if rows is None and all(np.ndim(value) == 0 for value in columns.values()):
            table = from_arrays({name: [value] for name, value in columns.items()})
            if (
                all(isinstance(value, _SCALARS) for value in columns.values())
                and len(self._row_types) < _MOST_ROW_TYPES
            ):
                self._require_fit(table.headings, [isinstance(value, str) for value in columns.values()])
                self._started().waiting.append(columns)
                return self._row_types.add((*columns, *map(type, columns.values())))
        elif any(np.shape(values)[:1] == (0,) for values in columns.values() or [rows]):
            return None
        else:
            table = rows if isinstance(rows, Table) else from_arrays(columns or rows)
        kinds = [None if np.isnan(column.values).all() else bool(column.labels) for column in table.columns]
        self._require_fit(table.headings, kinds)
        return self._started().waiting.append(table)

    def _require_fit(self, headings: list[Heading], are_text: list[bool] | list[bool | None]) -> None:
        if len({heading.name for heading in headings}) < len(headings):
            raise Refused("a stream's columns go by their names, so no two may have the same")
        for heading, is_text in zip(headings, are_text, strict=True):
            if heading.name in self._constants:
                raise Refused(f"'{heading.name}' is a constant of this stream")
            if is_text is not None:
                kind = Heading(name=heading.name, kind="text" if is_text else "number", example=heading.example)
                if self._headings.setdefault(heading.name, kind).kind != kind.kind:
                    raise Refused(f"'{heading.name}' would hold both numbers and text")

    def _started(self) -> Courier:
        if self._courier is None:
            self._courier = Courier(self._server, self._spool, self.name, self.writer, self._constants)
            self._waiting = self._courier.waiting
        return self._courier

    def _after_fork(self) -> None:
        """The rows in memory are the parent's to send, and this process's own are another chain."""
        self.writer, self._courier, self._row_types, self._watches = _new_writer(), None, set(), {}


def _new_writer() -> str:
    """The time comes first, so that a restarted run's chain follows the one before."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}-{socket.gethostname()[:60]}-{os.getpid()}-{secrets.token_hex(3)}"


def _literal(value: float | str) -> str:
    if isinstance(value, str):
        return f"'{value}'" if '"' in value else f'"{value}"'
    return repr(float(value))


@atexit.register
def _close_all() -> None:
    for stream in list(_open_streams):
        stream.close()


def _part_from_parent() -> None:
    for stream in _open_streams:
        stream._after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_part_from_parent)
