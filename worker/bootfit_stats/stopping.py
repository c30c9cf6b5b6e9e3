"""Lets the caller end a long computation, at points that the computation chooses.

An exception thrown into a thread from outside may land within numba or numpy, which wrap it or swallow it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_unwanted: ContextVar[Callable[[], bool]] = ContextVar("is_unwanted", default=lambda: False)


class Stopped(BaseException):
    """Not an Exception, so that no handler on its way takes it for an error of its own."""


@contextmanager
def stopping_once(is_unwanted: Callable[[], bool]) -> Iterator[None]:
    """Holds for this thread alone."""
    before = _is_unwanted.set(is_unwanted)
    try:
        yield
    finally:
        _is_unwanted.reset(before)


def stop_if_unwanted() -> None:
    """Every loop that can run long must pass through this, as any does that evaluates a formula."""
    if _is_unwanted.get()():
        raise Stopped
