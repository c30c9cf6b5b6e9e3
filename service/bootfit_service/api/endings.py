"""Word from the workers that a job has ended, so that a long poll is answered at once and need not ask SQL often."""

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from bootfit_store.duties import repeat
from bootfit_store.wakeups import BROKER_ERRORS, Wakeups

_QUIET = 30.0  # seconds, after which a ping shows whether the connection still stands


class Endings:
    def __init__(self, wakeups: Wakeups) -> None:
        self.is_listening = False
        self._wakeups = wakeups
        self._waiting: dict[threading.Event, bytes] = {}

    def listen(self) -> None:
        repeat(self._listen_while_connected, 0.5)

    @contextmanager
    def of(self, job_id: str) -> Iterator[threading.Event]:
        """An event that is set if the job ends within the block, and the word arrives."""
        self._waiting[ended := threading.Event()] = job_id.encode(errors="replace")
        try:
            yield ended
        finally:
            del self._waiting[ended]

    def _listen_while_connected(self) -> None:
        with suppress(*BROKER_ERRORS), closing(self._wakeups.redis.pubsub()) as channel:
            channel.subscribe(self._wakeups.endings_channel)
            while True:
                if (message := channel.get_message(timeout=_QUIET)) is None:
                    channel.ping()
                    continue
                self.is_listening = True
                for ended, job_id in self._waiting.copy().items():
                    if job_id == message["data"]:
                        ended.set()
        self.is_listening = False
