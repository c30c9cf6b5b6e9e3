"""A group's deployment on loopback: PostgreSQL, Redis, `bootfit api` and `bootfit worker`, each a process of its own.

The soak and the tests share it. It starts its own servers, and touches none that is running.
"""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx
import psutil

import bootfit
from bootfit_service.serve.broker import embedded_binary
from bootfit_store import accounts
from bootfit_store.database import Database
from bootfit_store.migrate import migrate

COMMAND = [sys.executable, "-m", "bootfit"]
LOOPBACK = "127.0.0.1"

Outcome = TypeVar("Outcome")
# Given a kind of part, it yields the address of its host, and processes that are started meanwhile run there.
Placing = Callable[[str], AbstractContextManager[str]]


def environment(**settings: object) -> dict[str, str]:
    """This process's, without whatever server its user has set up."""
    own = {name: value for name, value in os.environ.items() if not name.startswith("BOOTFIT_")}
    return own | {f"BOOTFIT_{name.upper()}": str(value) for name, value in settings.items() if value is not None}


def eventually(condition: Callable[[], Outcome], patience: float = 180) -> Outcome:
    """The patience only keeps a broken run from hanging; it allows for a first compilation."""
    deadline = time.monotonic() + patience
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.03)
    return outcome


def free_port() -> int:
    """Below those that the system hands out, so that no connection takes it while its server is down."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", 15_000 + secrets.randbelow(15_000)))
            return int(probe.getsockname()[1])


def living(processes: list[Any]) -> list[Any]:
    def lives(process: Any) -> bool:
        try:
            return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if lives(process)]


class Part:
    """A process that can be killed, with its children, and started again."""

    def __init__(self, command: list[str], log: Path, **options: Any) -> None:
        self.log = log
        self._command, self._options = command, options
        self.start()

    def start(self) -> None:
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command, stdout=log, stderr=log, start_new_session=True, **self._options
            )

    def children(self) -> list[Any]:
        return living(psutil.Process(self.process.pid).children(recursive=True)) if self.process.poll() is None else []

    def kill(self) -> None:
        family = self.children()
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        for child in family:
            with suppress(psutil.NoSuchProcess):
                child.kill()
        self.process.wait()
        eventually(lambda: not living(family))


class Postgres:
    def __init__(self, host: str = LOOPBACK) -> None:
        self.host = host
        found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
        if found is None:
            raise RuntimeError("PostgreSQL's initdb is not on the PATH")
        self._programs = Path(found).resolve().parent
        self._folder, self.port = Path(tempfile.mkdtemp(prefix="bootfit-postgres-")), free_port()
        owner: dict[str, Any] = {"cwd": self._folder}
        if os.geteuid() == 0:  # as which PostgreSQL will not run
            shutil.chown(self._folder, owner.setdefault("user", "nobody"))
        data = str(self._folder / "data")
        subprocess.run(
            [found, "-D", data, "-U", "bootfit", "-A", "trust", "-E", "UTF8", "-N"],
            check=True,
            capture_output=True,
            **owner,
        )
        if host != LOOPBACK:
            Path(data, "pg_hba.conf").write_text("host all all samenet trust\n")
        options = ["-h", host, "-p", str(self.port), "-k", "", "-c", "max_connections=300"]
        self.part = Part([str(self._programs / "postgres"), "-D", data, *options], self._folder / "log", **owner)
        self._await()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.crash()
        shutil.rmtree(self._folder)

    def run(self, program: str, *arguments: str) -> None:
        subprocess.run([self._programs / program, *arguments], check=True)

    def new_database(self) -> str:
        name = f"bootfit_{secrets.token_hex(4)}"
        self.run("createdb", "--maintenance-db", self._url("postgres"), name)
        return self._url(name)

    def crash(self) -> None:
        """SIGQUIT: it stops at once, and must recover from its log."""
        self.part.process.send_signal(signal.SIGQUIT)
        self.part.process.wait()

    def start(self) -> None:
        self.part.start()
        self._await()

    def _await(self) -> None:
        command = [str(self._programs / "pg_isready"), "-q", "-d", self._url("postgres")]
        eventually(lambda: subprocess.run(command, check=False).returncode == 0)

    def _url(self, name: str) -> str:
        return f"postgresql://bootfit@{self.host}:{self.port}/{name}"


class Site:
    """`workers` has the number of processes for each `bootfit worker`. No two parts share a folder."""

    def __init__(
        self,
        folder: Path,
        database_url: str,
        workers: tuple[int, ...] = (2,),
        place: Placing = lambda _: nullcontext(LOOPBACK),
        **settings: object,
    ) -> None:
        self.folder, self.database_url, self._place = folder, database_url, place
        port, broker_port = free_port(), free_port()
        with place("api") as host, place("broker") as broker_host:
            self.url, self.broker_url = f"http://{host}:{port}", f"redis://{broker_host}:{broker_port}"
        self.environment = environment(database_url=database_url, broker_url=self.broker_url, **settings)
        with closing(Database(database_url)) as database:
            migrate(database)
            accounts.add_user(database, "first", admin=True)
            self.token = accounts.issue_token(database, "first")
        self.parts: list[Part] = []
        redis = str(embedded_binary())
        options = ["--bind", broker_host, "--port", str(broker_port), "--save", "", "--protected-mode", "no"]
        self.broker = self._start("broker", [redis, *options])
        self.api = self._start("api", [*COMMAND, "api", "--host", host, "--port", str(port)])
        self.workers = [self.add_worker(count) for count in workers]
        self.client = bootfit.Client(self.url, self.token, spool=folder / "spool")
        headers = {"Authorization": f"Bearer {self.token}"}
        self.http = httpx.Client(base_url=f"{self.url}/api/v1", headers=headers, trust_env=False, timeout=120)

    def __enter__(self) -> Self:
        try:
            eventually(lambda: self._answers("readyz" if self.workers else "healthz"))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.client.close()
        self.http.close()
        for part in self.parts:
            part.kill()

    def command(self, *words: str) -> str:
        return subprocess.run(
            [*COMMAND, *words], env=self.environment, capture_output=True, text=True, check=True
        ).stdout

    def add_worker(self, processes: int, **variables: str) -> Part:
        return self._start("worker", [*COMMAND, "worker", "--workers", str(processes)], **variables)

    def is_ready(self) -> bool:
        return self._answers("readyz")

    def _answers(self, route: str) -> bool:
        with suppress(httpx.TransportError):
            return self.http.get(f"{self.url}/{route}").status_code == 200
        return False

    def _start(self, name: str, command: list[str], **variables: str) -> Part:
        own = self.folder / f"{name}{len(self.parts)}"
        own.mkdir(parents=True)
        variables = self.environment | {"BOOTFIT_HOME": str(own)} | variables
        with self._place(name):
            self.parts.append(part := Part(command, own / "log", env=variables, cwd=own))
        return part
