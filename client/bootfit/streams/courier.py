"""Takes one writer's rows to the disk and then to the server, each in a thread of its own."""

import logging
import secrets
import threading
import time
from collections import deque
from collections.abc import Mapping

from bootfit.connection import Connection
from bootfit.errors import BootfitError, NotAllowed, Refused, Unreachable
from bootfit.settings import Server
from bootfit.streams.batching import Appended, tables_of
from bootfit.streams.spool import Batch, Spool, prefix_of
from bootfit.tables import pack

PERIOD = 1.0  # seconds that a row may stay in memory alone
FLUSH_TIMEOUT = 10.0

_TICK = 0.1
_LONGEST_PAUSE, _LONGEST_ASKED_PAUSE = 15.0, 3600.0

log = logging.getLogger("bootfit")


def is_refusal(problem: BootfitError | None) -> bool:
    """The server objects to the token or to the rows, and will go on doing so."""
    return isinstance(problem, NotAllowed | Refused)


class Courier:
    """`problem` is why the last attempt to deliver failed, if it did."""

    def __init__(
        self, server: Server, spool: Spool, stream: str, writer: str, constants: Mapping[str, float | str]
    ) -> None:
        self.waiting: deque[Appended] = deque()
        self.problem: BootfitError | None = None
        self._connection = Connection(server)
        self._spool, self._stream, self._writer, self._constants = spool, stream, writer, constants
        self._order = spool.next_order(stream, writer)
        self._inherited = {"-".join(name.split("-")[:2]) for name in spool.names(prefix_of(stream))}
        self._unsaved: list[Batch] = []  # those that the disk would not take
        self._has_news = True  # or the folder, which many ranks may share over NFS, need not be listed
        self._disk_failed = False
        self._saving = threading.Lock()
        self._change = threading.Condition()
        self._wanted = self._tried = 0  # requests to deliver: made, and answered
        self._stopped = threading.Event()
        # Not a daemon: the last rows are saved even where no exit handler runs, as under multiprocessing.
        threading.Thread(target=self._keep_saving, name=f"bootfit spool {stream}", daemon=False).start()
        threading.Thread(target=self._keep_sending, name=f"bootfit send {stream}", daemon=True).start()

    def flush(self, timeout: float) -> bool:
        self._save()
        with self._change:
            self._wanted += 1
            mine = self._wanted
            self._change.notify_all()
            return self._change.wait_for(lambda: self._tried >= mine, timeout) and self.problem is None

    def close(self) -> bool:
        self._stopped.set()
        delivered = self.flush(FLUSH_TIMEOUT)
        if not delivered and self._unsaved:
            log.error("rows of %s are LOST: neither the server nor %s took them", self._stream, self._spool.folder)
        elif not delivered and self._spool.names(prefix_of(self._stream, self._writer)):
            when = " once the server's objection is met" if is_refusal(self.problem) else ""
            log.warning("rows of %s wait in %s; `bootfit flush` sends them%s", self._stream, self._spool.folder, when)
        with self._change:
            self._wanted = -1
            self._change.notify_all()
        return delivered

    def _keep_saving(self) -> None:
        saved = time.monotonic()
        while not self._stopped.wait(_TICK):
            if not threading.main_thread().is_alive():
                self.flush(FLUSH_TIMEOUT)
                return
            if time.monotonic() - saved >= PERIOD - _TICK:
                saved = time.monotonic()
                self._save()

    def _save(self) -> None:
        with self._saving:
            if appended := [self.waiting.popleft() for _ in range(len(self.waiting))]:
                self._has_news = True
                for table in tables_of(appended, self._constants):
                    self._order += 1
                    self._unsaved.append(
                        Batch(self._stream, self._writer, self._order, secrets.token_hex(16), pack(table))
                    )
            try:
                while self._unsaved:
                    self._spool.put(self._unsaved[0])
                    del self._unsaved[0]
            except OSError as error:
                if not self._disk_failed:
                    log.warning("rows of %s stay in memory until they are sent: %s", self._stream, error)
                self._disk_failed = True

    def _keep_sending(self) -> None:
        pause = PERIOD / 2
        while True:
            with self._change:
                self._change.wait_for(lambda: self._wanted != self._tried, pause)
                if (wanted := self._wanted) < 0:
                    break
            if wanted == self._tried and not (self._has_news or self.problem or self._inherited):
                continue
            problem = self._send()
            if problem and (not self.problem or is_refusal(problem) != is_refusal(self.problem)):
                fate = (
                    "turned down, and waiting will not help" if is_refusal(problem) else "kept, and will be sent later"
                )
                log.warning("rows of %s are %s: %s", self._stream, fate, problem)
            pause = min(2 * pause, _LONGEST_PAUSE) if problem else PERIOD / 2
            if isinstance(problem, Unreachable):
                pause = max(pause, min(problem.retry_after, _LONGEST_ASKED_PAUSE))
            with self._change:
                self._tried, self.problem = wanted, problem
                self._change.notify_all()
        self._connection.close()

    def _send(self) -> BootfitError | None:
        with self._saving:
            self._has_news = False
            unsaved = list(self._unsaved)  # first, since all that comes before them is on the disk by now
        self._send_inherited()
        try:
            self._spool.deliver(self._connection, prefix_of(self._stream, self._writer), patience=0)
            for batch in unsaved:
                batch.send(self._connection, patience=0)
                with self._saving:
                    self._unsaved = [other for other in self._unsaved if other is not batch]
        except BootfitError as error:
            return error
        return None

    def _send_inherited(self) -> None:
        """What earlier runs left for this stream."""
        for prefix in list(self._inherited):
            try:
                self._spool.deliver(self._connection, prefix, patience=0)
            except Unreachable:
                return
            except BootfitError as error:
                log.warning("%s", error)
            self._inherited.remove(prefix)
