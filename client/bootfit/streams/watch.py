"""Keeps an estimate of one quantity of a stream fresh, without ever making its caller wait."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import closing

from bootfit.connection import Connection
from bootfit.errors import BootfitError, Refused
from bootfit.job import submitted
from bootfit.schema.results import Average, Estimate
from bootfit.schema.specs import AverageSpec
from bootfit.schema.wire import Submission
from bootfit.settings import Server

QUANTITY = "watched"

_LEAST_PAUSE = 0.5
_REST = 5  # times as long as the last job took, so that watching leaves the workers free
_HARMLESS = ("missing_values", "asymmetric")

log = logging.getLogger("bootfit")


class Watch:
    """`latest` has the last estimate, and whether its error is free of doubt."""

    def __init__(self, server: Server, stream: str, spec: AverageSpec, flush: Callable[[], bool]) -> None:
        self.latest: tuple[Estimate | None, bool] = None, False
        self._server = server
        self._flush = flush
        self._submission = Submission(dataset=f"@{stream}", spec=spec, tags=["watch"], cache=False)
        self._due = 0.0
        self._last_refusal = ""

    def refresh(self) -> None:
        if time.monotonic() >= self._due:
            self._due = float("inf")
            threading.Thread(target=self._update, name="bootfit watch", daemon=True).start()

    def _update(self) -> None:
        began = time.monotonic()
        try:
            if self._flush():
                with closing(Connection(self._server, patience=30)) as connection:
                    self._ask(connection)
        except Refused as refusal:  # perhaps only for now, as when `where` leaves no row yet
            if refusal.field != self._last_refusal:
                log.warning("there is no estimate yet: %s", refusal)
            self._last_refusal = refusal.field or ""
        except BootfitError as error:
            log.info("there is no new estimate: %s", error)
        finally:
            self._due = time.monotonic() + min(max(_LEAST_PAUSE, _REST * (time.monotonic() - began)), 60)

    def _ask(self, connection: Connection) -> None:
        job = submitted(connection, self._submission)
        try:
            result = job.result()
        finally:
            job.delete()  # or a night's run would bury the group's list of jobs
        assert isinstance(result, Average)
        sound = all(diagnostic.code in _HARMLESS for diagnostic in result.diagnostics)
        self.latest = result.groups[0].quantities[QUANTITY], sound
