"""Progress bars, on standard error if that is a terminal or a notebook."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING

from bootfit.schema.wire import JobStatus

if TYPE_CHECKING:
    from rich.progress import Progress, ProgressColumn

_LARGE_UPLOAD = 1 << 23  # bytes
_NOTEBOOK_BAR, _NOTEBOOK_LINE = 30, 78  # characters

_Display = Callable[[str, float | None], None]  # takes the words, and the fraction that is done if that is known


@contextmanager
def upload_progress(size: int) -> Iterator[Callable[[int], None] | None]:
    if size < _LARGE_UPLOAD:
        yield None
    elif sys.stderr.isatty():
        from rich.progress import DownloadColumn, TransferSpeedColumn

        with _bar(DownloadColumn(), TransferSpeedColumn()) as bar:
            task = bar.add_task("uploading", total=size)
            yield lambda sent: bar.update(task, completed=sent, description="uploading" if sent < size else "storing")
    elif _in_notebook():

        def show(sent: int) -> None:
            print(f"\ruploaded {sent / 1e6:,.0f} of {size / 1e6:,.0f} MB", end="\n" * (sent == size), file=sys.stderr)

        yield show
    else:
        yield None


@contextmanager
def job_progress(while_queued: str, after: float = 0.0) -> Iterator[Callable[[JobStatus], None] | None]:
    """The bar appears once `after` seconds have passed. Only the main thread has one, since bars would overwrite."""
    in_terminal = sys.stderr is not None and sys.stderr.isatty()
    if threading.current_thread() is not threading.main_thread() or not (in_terminal or _in_notebook()):
        yield None
        return
    began = time.monotonic()
    with ExitStack() as stack:
        display = cache(lambda: stack.enter_context(_terminal_display() if in_terminal else _notebook_display()))

        def advance(status: JobStatus) -> None:
            if time.monotonic() - began >= after:
                display()(while_queued if status.state == "queued" else f"job {status.id}", _fraction(status))

        if not after:
            display()(while_queued, None)
        yield advance


def _fraction(status: JobStatus) -> float | None:
    """By time; or by chunks, from a server of the first release."""
    progress = status.progress
    return progress.done / progress.total if progress.fraction is None and progress.total > 1 else progress.fraction


@contextmanager
def _terminal_display() -> Iterator[_Display]:
    from rich.progress import TaskProgressColumn, TimeElapsedColumn

    with _bar(TaskProgressColumn(), TimeElapsedColumn()) as bar:

        def show(words: str, done: float | None) -> None:
            task = bar.task_ids[0] if bar.task_ids else bar.add_task(words, total=None)
            bar.update(task, description=words, completed=done, total=None if done is None else 1)

        yield show


@contextmanager
def _notebook_display() -> Iterator[_Display]:
    """One line of text, written over, and wiped at the end."""
    began = time.monotonic()

    def write(line: str, end: str = "") -> None:
        print(f"\r{line:{_NOTEBOOK_LINE}}", end=end, file=sys.stderr, flush=True)

    def show(words: str, done: float | None) -> None:
        bar = "" if done is None else f" {'█' * round(_NOTEBOOK_BAR * done):░<{_NOTEBOOK_BAR}} {done:4.0%}"
        write(f"{words}{bar} {time.monotonic() - began:.0f} s")

    try:
        yield show
    finally:
        write("", end="\r")


def _in_notebook() -> bool:
    """There rich would need widgets."""
    return "ipykernel" in sys.modules


def _bar(*figures: "ProgressColumn") -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress

    console = Console(stderr=True)
    return Progress("{task.description}", BarColumn(), *figures, console=console, transient=True, redirect_stdout=False)
