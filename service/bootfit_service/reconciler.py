"""Makes the broker agree with SQL: takes back expired leases, and sends the wake-ups that were lost."""

import itertools
import logging
import threading
import time

from bootfit_store import chunks, leases, workers
from bootfit_store.database import Database
from bootfit_store.errors import cause_of
from bootfit_store.versions import own_version
from bootfit_store.wakeups import Wakeups

_PERIOD = 0.5
_ROUNDS_BETWEEN_SWEEPS = 7200

log = logging.getLogger(__name__)


def reconcile(database: Database, wakeups: Wakeups) -> None:
    leases.reclaim_expired(database)
    if not (pending := workers.pending_chunks(database)):
        return
    live = workers.live_workers(database)
    for version, count in pending.items():
        if not live[version] and live[own_version()]:
            chunks.adopt_jobs(database, version, own_version())
        elif (queued := wakeups.queued(version)) is not None:
            # A worker that wakes goes on from chunk to chunk, so one wake-up for each is enough.
            wakeups.send(min(count, max(live[version], 1)) - queued, version)


def start_reconciler(database: Database, wakeups: Wakeups) -> None:
    """Any number may run at once."""

    def run() -> None:
        for turn in itertools.count(1):
            time.sleep(_PERIOD)
            try:
                reconcile(database, wakeups)
                if turn % _ROUNDS_BETWEEN_SWEEPS == 0:
                    workers.forget_the_dead(database)
            except Exception as error:  # whatever it is, jobs hang if this thread ends
                log.warning("could not reconcile, and will try again: %s", cause_of(error))

    threading.Thread(target=run, name="reconciler", daemon=True).start()
