"""Child processes that are started again when they die, and never outlive their parent."""

import contextlib
import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence

from bootfit.machine import CANNOT_WORK
from bootfit.schema.refusal import BootfitError

_SET_PARENT_DEATH_SIGNAL, _SET_CHILD_SUBREAPER = 1, 36
_SHORT_LIFE = 10.0  # seconds
_MOST_SHORT_LIVES = 5

log = logging.getLogger(__name__)


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, value, 0, 0, 0)


def adopt_orphans() -> None:
    """Become the parent of a killed child's own children, so that none is left as a zombie."""
    _prctl(_SET_CHILD_SUBREAPER, 1)


class Child:
    """Runs in a process group of its own, so Ctrl-C reaches only the parent, which stops each in turn."""

    def __init__(self, name: str, command: Sequence[str], files: Sequence[int] = ()) -> None:
        self._name = name
        self._command = command
        self._files = files
        self._failed_starts = 0
        self._start()

    def keep_alive(self) -> None:
        if (status := self._process.poll()) is None:
            return
        self.stop()
        # A signal is someone's doing. An exit of its own, again and again, means that it cannot run.
        failed = status >= 0 and time.monotonic() - self._began < _SHORT_LIFE
        self._failed_starts = self._failed_starts + 1 if failed else 0
        if self._failed_starts >= _MOST_SHORT_LIVES or status == CANNOT_WORK:
            raise BootfitError(f"the {self._name} cannot start; its own messages say why")
        log.warning("the %s ended with status %s, and is started again", self._name, status)
        self._start()

    def stop(self, grace: float = 0.0) -> None:
        """Give it `grace` seconds to end by itself, then kill its whole group."""
        if grace:
            self._process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(grace)
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        with contextlib.suppress(ChildProcessError):
            while True:
                os.waitpid(-self._process.pid, 0)

    def _start(self) -> None:
        self._began = time.monotonic()
        self._process = subprocess.Popen(
            self._command,
            stdin=subprocess.DEVNULL,
            stdout=sys.stderr,
            pass_fds=self._files,
            start_new_session=True,
            preexec_fn=lambda: _prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL),
        )
