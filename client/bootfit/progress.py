"""Progress bars, on standard error if that is a terminal or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from bootfit.schema.wire import JobStatus

if TYPE_CHECKING:
    from rich.progress import Progress, ProgressColumn

_LARGE_UPLOAD = 1 << 23  # bytes


@contextmanager
def upload_progress(size: int) -> Iterator[Callable[[int], None] | None]:
    if size < _LARGE_UPLOAD:
        yield None
    elif sys.stderr.isatty():
        from rich.progress import DownloadColumn, TransferSpeedColumn

        with _bar(DownloadColumn(), TransferSpeedColumn()) as bar:
            task = bar.add_task("uploading", total=size)
            yield lambda sent: bar.update(task, completed=sent, description="uploading" if sent < size else "storing")
    elif "ipykernel" in sys.modules:  # where rich would need widgets

        def show(sent: int) -> None:
            print(f"\ruploaded {sent / 1e6:,.0f} of {size / 1e6:,.0f} MB", end="\n" * (sent == size), file=sys.stderr)

        yield show
    else:
        yield None


@contextmanager
def job_progress(while_queued: str) -> Iterator[Callable[[JobStatus], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.progress import TaskProgressColumn, TimeElapsedColumn

    with _bar(TaskProgressColumn(), TimeElapsedColumn()) as bar:
        task = bar.add_task(while_queued, total=None)

        def advance(status: JobStatus) -> None:
            if status.state != "queued":
                total = status.progress.total if status.progress.total > 1 else None
                bar.update(task, description=f"job {status.id}", completed=status.progress.done, total=total)

        yield advance


def _bar(*figures: "ProgressColumn") -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress

    return Progress("{task.description}", BarColumn(), *figures, console=Console(stderr=True), transient=True)
