"""One worker process: it works when woken, keeps its leases, and lets no user wait behind a long chunk."""

import os
import signal
import socket
import threading

from bootfit.machine import process_lives
from bootfit_store import leases, workers
from bootfit_store.database import Database
from bootfit_store.duties import repeat
from bootfit_store.settings import Settings
from bootfit_store.turns import is_work_waiting
from bootfit_store.versions import own_version
from bootfit_store.wakeups import Wakeups
from bootfit_worker.runner import Runner

_TICK = 0.25
_LOOK_PERIOD = 1.0  # seconds between an idle process's own looks for work, and between its calls on the broker
_LONG_CHUNK = 1.0
_BEATS_PER_LEASE = 5


class Process:
    def __init__(self, settings: Settings, pool: str) -> None:
        self._lease = settings.lease_seconds
        self._database = Database(settings.database_url, durable=False, idle_seconds=max(self._lease, 5))
        self._wakeups = Wakeups(settings.broker_url, self._database)
        self._worker = workers.Worker(socket.gethostname(), os.getpid(), pool, own_version())
        self._main, self._side = (Runner(settings, self._database, self._wakeups, self._worker) for _ in range(2))
        self._main_in_use = threading.Lock()
        self._parent = os.getppid()
        self._is_stopping = self._has_reported_dead = False
        self._reaches_broker = True
        # Celery's handler would raise in the middle of a computation, where numba may turn it into another error.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        repeat(self._stop_at_term, 0)
        repeat(self._beat, self._lease / _BEATS_PER_LEASE)
        repeat(self._watch, _TICK)
        repeat(self._stop_if_orphaned, _LOOK_PERIOD)
        repeat(self._serve_the_unserved, _TICK)
        repeat(self._look_for_work, _LOOK_PERIOD)
        repeat(self._call_on_the_broker, _LOOK_PERIOD)

    def wake(self) -> None:
        with self._main_in_use:
            while not self._is_stopping and self._main.run_next():
                pass

    def _look_for_work(self) -> None:
        """In case a wake-up is lost, or the broker is away."""
        if not self._has_reported_dead:  # this process may be here because another has died
            leases.report_dead(self._database, self._worker.pool, process_lives)
            self._has_reported_dead = True
        if not self._main_in_use.locked() and is_work_waiting(self._database, self._worker.version):
            self.wake()

    def _call_on_the_broker(self) -> None:
        if (answers := self._wakeups.queued() is not None) != self._reaches_broker:
            self._reaches_broker = answers
            self._beat()

    def _beat(self) -> None:
        for runner in (self._main, self._side):
            if claim := runner.claim:
                leases.extend(self._database, claim, self._lease)
        if not self._is_stopping:
            workers.beat(self._database, self._worker, self._lease, reaches_broker=self._reaches_broker)

    def _watch(self) -> None:
        for runner in (self._main, self._side):
            if runner.seconds > 2 * _TICK:
                runner.stop_if_pointless()

    def _serve_the_unserved(self) -> None:
        """Some chunks cannot be made short. Beside one, a user who has no worker at all gets a share of this core."""
        while not self._is_stopping and self._main.seconds > _LONG_CHUNK and self._side.run_next(unserved_only=True):
            pass

    def _stop_at_term(self) -> None:
        """Slurm signals every process of a job, and not only the main one."""
        signal.sigwait([signal.SIGTERM])
        self._stop()

    def _stop_if_orphaned(self) -> None:
        """Only Linux ends a process with its parent."""
        if os.getppid() != self._parent:
            self._stop()

    def _stop(self) -> None:
        self._is_stopping = True
        try:
            leases.hand_back(self._database, self._worker.pool, self._worker.pid)
        finally:
            os._exit(0)
