"""One worker process: it works when woken, keeps its leases, and lets no user wait behind a long chunk."""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable

from bootfit_store import leases, workers
from bootfit_store.database import Database
from bootfit_store.errors import cause_of
from bootfit_store.settings import Settings
from bootfit_store.versions import own_version
from bootfit_store.wakeups import Wakeups
from bootfit_worker.lane import Lane

_SHIFT = 1.0  # seconds of going from chunk to chunk, after which Celery gets a chance to stop the process
_TICK = 0.25
_LONG_CHUNK = 1.0
_BEATS_PER_LEASE = 5

log = logging.getLogger(__name__)


class Process:
    def __init__(self, settings: Settings) -> None:
        self._lease = settings.lease_seconds
        self._database = Database(settings.database_url, durable=False, idle_seconds=max(self._lease, 5))
        self._wakeups = Wakeups(settings.broker_url)
        self._worker = workers.Worker(socket.gethostname(), os.getpid(), settings.crew, own_version())
        self._main, self._side = (Lane(settings, self._database, self._wakeups, self._worker) for _ in range(2))
        _repeat(self._beat, self._lease / _BEATS_PER_LEASE)
        _repeat(self._watch, _TICK)
        _repeat(self._serve_the_unserved, _TICK)

    def wake(self) -> None:
        end = time.monotonic() + _SHIFT
        while self._main.run_next():
            if time.monotonic() > end:
                self._wakeups.send()
                return

    def _beat(self) -> None:
        for lane in (self._main, self._side):
            if claim := lane.claim:
                leases.extend(self._database, claim, self._lease)
        workers.beat(self._database, self._worker, self._lease)

    def _watch(self) -> None:
        for lane in (self._main, self._side):
            if lane.seconds > 2 * _TICK:
                lane.stop_if_pointless()

    def _serve_the_unserved(self) -> None:
        """Some chunks cannot be made short. Beside one, a user who has no worker at all gets a share of this core."""
        while self._main.seconds > _LONG_CHUNK and self._side.run_next(unserved_only=True):
            pass


def _repeat(duty: Callable[[], None], period: float) -> None:
    def run() -> None:
        while True:
            try:
                duty()
            except Exception as error:  # whatever it is, the duty must go on
                log.warning("the database is in trouble: %s", cause_of(error))
            time.sleep(period)

    threading.Thread(target=run, daemon=True).start()
