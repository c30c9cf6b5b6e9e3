"""Keeps work moving: takes back expired leases, and sends the wake-ups that were lost."""

import socket
import time
from functools import partial

from bootfit.machine import process_lives
from bootfit_store import chunks, leases, workers
from bootfit_store.database import Database
from bootfit_store.duties import repeat
from bootfit_store.versions import own_version
from bootfit_store.wakeups import Wakeups

_PERIOD = 0.5
_TIDY_PERIOD = 2.0
_SWEEP_PERIOD = 3600


class LeaseKeeper:
    """No worker can renew its lease while the database is away, or while their laptop sleeps.

    So silence is held against a worker only once this process has itself been in touch with the database for a whole
    lease without a break.
    """

    def __init__(self, database: Database, lease_seconds: float) -> None:
        self._database = database
        self._lease = lease_seconds
        self._since = self._last = 0.0

    def is_fair(self) -> bool:
        return self._is_unbroken() and self._last - self._since >= self._lease

    def reclaim(self) -> None:
        try:
            with self._database.writing():  # under SQLite, one long write holds up every heartbeat and no reader
                pass
            if self.is_fair():
                leases.reclaim_expired(self._database, self.is_fair)
            else:
                leases.reclaim_from_the_dead(self._database, socket.gethostname(), process_lives)
        except Exception:
            self._last = 0.0
            raise
        if not self._is_unbroken():
            self._since = time.time()
        self._last = time.time()

    def _is_unbroken(self) -> bool:
        return time.time() - self._last < self._lease / 2  # the monotonic clock stands still during sleep


def reconcile(database: Database, wakeups: Wakeups, keeper: LeaseKeeper) -> None:
    if wakeups.trouble:
        wakeups.queued()  # which notices that the broker is back
    if not (pending := workers.pending_chunks(database)):
        return
    live = workers.live_workers(database)
    for version, count in pending.items():
        if not live[version] and live[own_version()]:
            if keeper.is_fair() or not workers.is_listed(database, version):
                chunks.adopt_jobs(database, version, own_version())
        elif (queued := wakeups.queued(version)) is not None:
            # A worker that wakes goes on from chunk to chunk, so one wake-up for each is enough.
            wakeups.send(min(count, max(live[version], 1)) - queued, version)


def start_reconciler(database: Database, wakeups: Wakeups, lease_seconds: float) -> None:
    """Any number may run at once. Each duty has its thread, so that a slow broker does not look like an outage."""
    keeper = LeaseKeeper(database, lease_seconds)
    repeat(keeper.reclaim, min(_PERIOD, lease_seconds / 8))
    repeat(partial(reconcile, database, wakeups, keeper), _PERIOD)
    repeat(database.tidy, _TIDY_PERIOD)
    repeat(partial(workers.forget_the_dead, database), _SWEEP_PERIOD)
