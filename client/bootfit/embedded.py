"""A private service, for work without a server: the real API, broker, workers and database, in child processes."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bootfit.client import Client
from bootfit.errors import Unreachable
from bootfit.machine import module_command, require_server_packages, usable_cores
from bootfit.settings import home_folder

_USUAL_MOST_WORKERS = 8  # a login node's many cores are not one user's to take


@contextmanager
def local(home: str | os.PathLike[str] | None = None, workers: int | None = None) -> Iterator[Client]:
    """A client of a service that lives as long as the block, or as this process.

    Jobs and results stay in `home` (BOOTFIT_HOME, or ~/.bootfit). One that is unfinished goes on next time.
    """
    require_server_packages()
    folder = Path(home).expanduser() if home else home_folder()
    log = folder / "local.log"
    options = [f"--home={folder}", "--port=0", f"--workers={workers or min(usable_cores(), _USUAL_MOST_WORKERS)}"]
    # Private means private, even in a shell that is set up for the group's servers.
    environment = {
        name: value for name, value in os.environ.items() if name not in ("BOOTFIT_DATABASE_URL", "BOOTFIT_BROKER_URL")
    }
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        messages = log.open("ab")
    except OSError as error:
        raise Unreachable(f"cannot use the folder {folder}: {error.strerror}; set BOOTFIT_HOME to another") from None
    command = module_command("bootfit", "serve", "--tied", *options)
    with (
        messages,
        subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=messages,
            start_new_session=True,
        ) as service,
    ):
        assert service.stdin is not None
        assert service.stdout is not None
        try:
            url = service.stdout.readline().decode().strip()
            if not url:
                last = log.read_text(errors="replace").strip().rpartition("\n")[2]
                raise Unreachable(f"the private service did not start: {last.removeprefix('error: ')} (see {log})")
            with Client(url, (folder / "token").read_text(), patience=10, spool=folder / "spool" / "local") as client:
                yield client
        finally:
            # Closing the pipe stops it soonest, but a process forked meanwhile may hold the pipe open.
            service.terminate()
            service.stdin.close()
            service.wait()
