"""What a process must do again and again, for as long as it lives."""

import logging
import threading
import time
from collections.abc import Callable

from bootfit_store.errors import cause_of

log = logging.getLogger(__name__)


def repeat(duty: Callable[[], object], period: float) -> None:
    """In a thread of its own, at once and then after each pause of `period` seconds."""

    def run() -> None:
        complaint = None
        while True:
            try:
                duty()
                complaint = None
            except Exception as error:  # whatever it is, jobs hang if this thread ends
                if complaint != (complaint := cause_of(error)):  # once, and not all through an outage
                    log.warning("a background duty failed, and will be tried again: %s", complaint)
            time.sleep(period)

    threading.Thread(target=run, daemon=True).start()
