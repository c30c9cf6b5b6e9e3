"""A thread that tells the database that this process lives, and so keeps its lease."""

import logging
import threading
import time

from sqlalchemy.exc import SQLAlchemyError

from bootfit_store.database import Database
from bootfit_store.leases import Claim, Worker, beat

_BEATS_PER_LEASE = 5

log = logging.getLogger(__name__)


class Heartbeat:
    def __init__(self, database: Database, worker: Worker, lease_seconds: float) -> None:
        self.claim: Claim | None = None
        threading.Thread(target=self._run, args=(database, worker, lease_seconds), daemon=True).start()

    def _run(self, database: Database, worker: Worker, lease_seconds: float) -> None:
        while True:
            try:
                beat(database, worker, self.claim, lease_seconds)
            except SQLAlchemyError as error:
                log.warning("a heartbeat did not reach the database: %s", error)
            time.sleep(lease_seconds / _BEATS_PER_LEASE)
