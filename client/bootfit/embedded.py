"""A private service, for work without a server: the real API, broker, workers and database, in child processes."""

import atexit
import os
import select
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bootfit.client import Client
from bootfit.errors import Unreachable
from bootfit.file_systems import private_home
from bootfit.machine import module_command, require_server_packages, usable_cores
from bootfit.settings import Server, find_server, home_folder

_USUAL_MOST_WORKERS = 8  # a login node's many cores are not one user's to take


class _Client(Client):
    is_closed = False

    def close(self) -> None:
        self.is_closed = True
        super().close()


class PrivateService:
    """It runs until it is stopped, or until this process and all that were forked from it have ended."""

    def __init__(self, home: Path, workers: int | None = None) -> None:
        require_server_packages()
        self._owner = os.getpid()
        try:
            self._folder = folder = private_home(home)
            messages = (log := folder / "local.log").open("ab")
        except OSError as error:
            raise Unreachable(f"cannot use the folder {home}: {error.strerror}; set BOOTFIT_HOME to another") from None
        if folder != home:
            _note(f"{home} cannot hold this host's database, so its jobs are kept in {folder}")
        options = [f"--home={folder}", "--port=0", f"--workers={workers or min(usable_cores(), _USUAL_MOST_WORKERS)}"]
        # Private means private, even in a shell that is set up for the group's servers.
        shared = ("BOOTFIT_DATABASE_URL", "BOOTFIT_BROKER_URL")
        with messages:
            self._process = subprocess.Popen(
                module_command("bootfit", "serve", "--tied", *options),
                env={name: value for name, value in os.environ.items() if name not in shared},
                bufsize=0,  # what follows the URL stays in the pipe
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=messages,
                start_new_session=True,
            )
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self._tie, self._output = self._process.stdin, self._process.stdout
        try:
            if not (url := self._output.readline().decode().strip()):
                last = log.read_text(errors="replace").strip().rpartition("\n")[2]
                raise Unreachable(f"the private service did not start: {last.removeprefix('error: ')} (see {log})")
            self.server = Server(url, (folder / "token").read_text())
            threading.Thread(target=_pass_on_notes, args=[os.dup(self._output.fileno())], daemon=True).start()
        except BaseException:
            self.stop()
            raise

    def client(self) -> _Client:
        return _Client(*self.server, patience=10, spool=self._folder / "spool" / "local")

    def is_running(self) -> bool:
        """Told by its output being open, since a forked process cannot ask for its parent's child."""
        watch = select.poll()
        watch.register(self._output, select.POLLHUP)
        return not watch.poll(0)

    def stop(self) -> None:
        """In a forked process this only lets go of it."""
        if is_owner := os.getpid() == self._owner:
            # Closing the pipe stops it soonest, but a process forked meanwhile may hold the pipe open.
            self._process.terminate()
        self._tie.close()
        self._output.close()
        if is_owner:
            self._process.wait()


def _pass_on_notes(descriptor: int) -> None:
    with os.fdopen(descriptor, "rb", buffering=0) as notes:
        for line in notes:
            _note(line.decode(errors="replace").strip())


def _note(text: str) -> None:
    if sys.stderr is not None:
        sys.stderr.write(f"note: {text}\n")


@contextmanager
def local(home: str | os.PathLike[str] | None = None, workers: int | None = None) -> Iterator[Client]:
    """A client of a service that lives as long as the block, or as this process.

    Jobs and results stay in `home` (BOOTFIT_HOME, or ~/.bootfit). One that is unfinished goes on next time.
    """
    service = PrivateService(Path(home).expanduser() if home else home_folder(), workers)
    try:
        with service.client() as client:
            yield client
    finally:
        service.stop()


class _Kept:
    """The services and clients that last until the program ends."""

    def __init__(self) -> None:
        self._services: dict[Path, PrivateService] = {}
        self._start_afresh()
        atexit.register(self._close)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._start_afresh)

    def client(self) -> Client:
        with self._lock:
            named = find_server()
            service = None if named else self._running_service(home_folder().absolute())
            server = service.server if service else named
            assert server is not None
            if server not in self._clients or self._clients[server].is_closed:
                self._clients[server] = service.client() if service else _Client(*server)
            return self._clients[server]

    def _running_service(self, folder: Path) -> PrivateService:
        if folder in self._services and not self._services[folder].is_running():
            self._services.pop(folder).stop()
        if folder not in self._services:
            self._services[folder] = PrivateService(folder)
        return self._services[folder]

    def _start_afresh(self) -> None:
        """A forked process shares its parent's services, but neither its connections nor a lock that may be held."""
        self._lock = threading.Lock()
        self._clients: dict[Server, _Client] = {}

    def _close(self) -> None:
        try:
            for client in self._clients.values():
                client.close()
        finally:
            for service in self._services.values():
                service.stop()


_kept = _Kept()


def default_client() -> Client:
    """The client that `fit`, `average` and `run` use.

    It is that of the group's server, if one is set up. Otherwise a private service starts at the first call, and is
    kept until the program ends.
    """
    return _kept.client()
