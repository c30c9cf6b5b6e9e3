"""Makes the broker agree with SQL: takes back expired leases, and sends the wake-ups that were lost."""

import logging
import threading
import time

from bootfit_store import leases
from bootfit_store.database import Database
from bootfit_store.wakeups import Wakeups

_PERIOD = 0.5
_MOST_AT_ONCE = 500

log = logging.getLogger(__name__)


def reconcile(database: Database, wakeups: Wakeups) -> None:
    leases.reclaim_expired(database)
    pending = leases.pending_chunks(database)
    if pending and (queued := wakeups.queued()) is not None and queued < pending:
        wakeups.send(min(pending - queued, _MOST_AT_ONCE))


def start_reconciler(database: Database, wakeups: Wakeups) -> None:
    """Any number may run at once."""

    def run() -> None:
        while True:
            try:
                reconcile(database, wakeups)
            except Exception as error:  # whatever it is, jobs hang if this thread ends
                log.warning("could not reconcile, and will try again: %s", error)
            time.sleep(_PERIOD)

    threading.Thread(target=run, name="reconciler", daemon=True).start()
