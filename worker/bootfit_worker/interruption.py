"""Lets one thread end another's computation, and nothing but its computation."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

Outcome = TypeVar("Outcome")


class Interrupted(BaseException):
    """Not an Exception, so that no handler on its way takes it for an error of its own."""


class Interruptible:
    """The exception arrives between two calls of a kernel, and never in a transaction."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._thread: int | None = None

    def run(self, computation: Callable[[], Outcome]) -> Outcome:
        try:
            self._thread = threading.get_ident()
            return computation()
        finally:
            self._leave()
            self._leave()  # an exception that was sent at the last moment arrives by now

    def interrupt(self, still_wanted: Callable[[], bool]) -> None:
        with self._lock:
            if self._thread is not None and still_wanted():
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self._thread), ctypes.py_object(Interrupted))
                self._thread = None

    def _leave(self) -> None:
        with self._lock:
            self._thread = None
