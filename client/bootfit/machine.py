"""What it takes to run a service's processes on this machine. It loads nothing heavy."""

import gc
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote

from bootfit.collector import collector_paused
from bootfit.errors import Unreachable
from bootfit.file_systems import DATABASE

# Processes fill the cores already, and BLAS's sums depend on its thread count. Set before numpy loads.
ONE_THREAD = {f"{library}_THREADS": "1" for library in ("OPENBLAS_NUM", "OMP_NUM", "MKL_NUM", "VECLIB_MAXIMUM")}

CANNOT_WORK = 3  # the exit status of a worker that it is no use starting again
POOL_VARIABLE = "BOOTFIT_POOL"  # names the worker processes that one command started

_SERVER_PACKAGES = ("alembic", "apiflask", "celery", "gunicorn", "numba", "sqlalchemy")


def require_server_packages() -> None:
    if sys.platform == "win32":
        raise Unreachable(
            "bootfit's service does not run on Windows itself, though its client does. Use a server, with "
            "`bootfit login URL`, or install bootfit under WSL"
        )
    if absent := [name for name in _SERVER_PACKAGES if find_spec(name) is None]:
        raise Unreachable(
            f"this install has only the client ({absent[0]} is missing). Use a server, with `bootfit login URL`, "
            "or install bootfit with its `server` extra to run one here"
        )


@contextmanager
def loading() -> Iterator[None]:
    """For a program's imports. They make no garbage, and looking for it takes a fifth of their time."""
    with collector_paused():
        try:
            yield
        finally:
            gc.freeze()  # or the collector would copy the shared pages into every forked process


def embedded_database(home: Path) -> str:
    return f"sqlite:///{quote(str(home.absolute() / DATABASE))}"


def module_command(module: str, *arguments: str) -> list[str]:
    # -P keeps the current folder off the path, where a user's own `random.py` would be imported.
    return [sys.executable, "-P", "-m", module, *arguments]


def process_lives(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:  # it is another user's
        pass
    return True


def usable_cores() -> int:
    """Those that this process may run on, or fewer if a container or a scheduler rations its time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *(math.ceil(quota) for quota in cpu_quotas())])


def cpu_quotas(root: Path = Path("/")) -> Iterator[float]:
    """In cores: those of this process's control group and of each group above it, in either version of cgroups."""
    try:
        memberships = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in memberships:
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):  # a container sees its own group at the top
            with suppress(OSError, ValueError):  # there is no such file, or it says "max"
                folder = root / "sys/fs/cgroup" / controllers / group
                quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                if quota > 0:
                    yield quota / period
