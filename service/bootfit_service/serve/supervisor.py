"""Start the parts of a service, keep them running, and stop them all."""

import logging
import os
import secrets
import select
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote

from bootfit.schema.refusal import BootfitError
from bootfit_service.serve.broker import embedded_broker
from bootfit_service.serve.children import Child, adopt_orphans
from bootfit_store.settings import Settings

_TICK = 0.2
_API_GRACE = 3.0
# -P keeps the current folder off the path, where a user's own `random.py` would be imported.
_PYTHON = (sys.executable, "-P", "-m")


def serve(home: Path, port: int, workers: int, announce: Callable[[str], None], *, tied: bool = False) -> None:
    """Run until SIGINT, SIGTERM or SIGHUP or, if `tied`, until standard input closes."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # respect nohup
            signal.signal(number, lambda received, _frame: signals.append(received))
    adopt_orphans()
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(port))
        broker = stack.enter_context(embedded_broker())
        embedded_database = f"sqlite:///{quote(str(home.absolute() / 'bootfit.db'))}"
        settings = Settings.from_environment(
            database_url=embedded_database, broker_url=broker.url, crew=secrets.token_hex(8)
        )
        afterwards = stack.enter_context(ExitStack())  # unwound once the children have stopped
        environment = (
            os.environ
            | settings.as_environment()
            | {"C_FORCE_ROOT": "1", "PYTHONWARNINGS": "ignore:::celery.platforms"}
        )
        children = []

        def start(name: str, command: list[str], *files: int, grace: float = 0.0) -> None:
            children.append(child := Child(name, command, environment, files))
            stack.callback(child.stop, grace)

        # The broker and the workers are simply killed: all that matters is in SQL, and it is far quicker.
        if settings.broker_url == broker.url:
            start("broker", broker.command)
        start("worker", [*_PYTHON, "bootfit_worker", str(workers)])

        # Loaded only now, while the worker, which is the slowest to start, is loading too.
        from bootfit_service.serve.home import opened_home

        afterwards.enter_context(opened_home(home, settings))
        api = [*_PYTHON, "bootfit_service.api", f"fd://{listener.fileno()}"]
        start("API", api, listener.fileno(), grace=0.0 if tied else _API_GRACE)
        announce(f"http://127.0.0.1:{listener.getsockname()[1]}")
        while not signals and not _pause(tied):
            for child in children:
                child.keep_alive()


def _pause(tied: bool) -> bool:
    """Wait a moment. True if the process that this one is tied to has let go."""
    if not tied:
        time.sleep(_TICK)
        return False
    return bool(select.select([sys.stdin], [], [], _TICK)[0])


def _listen(port: int) -> socket.socket:
    """Bound here and handed to the API, so that requests wait, and are not refused, while it starts."""
    try:
        return socket.create_server(("127.0.0.1", port), backlog=1024)
    except OSError as error:
        raise BootfitError(
            f"cannot listen on port {port}: {os.strerror(error.errno or 0)}; choose another with --port"
        ) from None
