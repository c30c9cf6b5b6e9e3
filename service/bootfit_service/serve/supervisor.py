"""Start the parts of a service, keep them running, and stop them all."""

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

from bootfit.machine import ONE_THREAD, POOL_VARIABLE, embedded_database, loading, module_command
from bootfit.schema.refusal import BootfitError
from bootfit_service.listener import listen
from bootfit_service.serve.broker import embedded_broker
from bootfit_service.serve.children import Child, adopt_orphans
from bootfit_store.logs import set_up_logs

_TICK = 0.2
_API_GRACE = 3.0


def serve(home: Path, port: int, workers: int, announce: Callable[[str], None], *, tied: bool = False) -> None:
    """Run until SIGINT, SIGTERM or SIGHUP or, if `tied`, until standard input closes.

    A tied service prints notes for the user after its URL, a line each, since its log is out of their sight.
    """
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # respect nohup
            signal.signal(number, lambda received, _frame: signals.append(received))
    adopt_orphans()
    with ExitStack() as stack:
        listener = stack.enter_context(listen("127.0.0.1", port))
        broker = stack.enter_context(embedded_broker())
        defaults = {
            "DATABASE_URL": embedded_database(home),
            "BROKER_URL": broker.url,
            "LOG_LEVEL": "warning" if tied else "info",
        }
        for name, value in defaults.items():
            os.environ[f"BOOTFIT_{name}"] = os.environ.get(f"BOOTFIT_{name}") or value
        os.environ.update(ONE_THREAD | {POOL_VARIABLE: (pool := secrets.token_hex(8))})
        # The worker loads, and then waits at this socket until the settings and the database have been found good.
        gate, keeper = map(stack.enter_context, socket.socketpair())
        afterwards = stack.enter_context(ExitStack())  # unwound once the children have stopped
        children = []

        def start(name: str, command: list[str], *files: int, grace: float = 0.0) -> None:
            children.append(child := Child(name, command, files))
            stack.callback(child.stop, grace)

        # The broker and the workers are simply killed: all that matters is in SQL, and it is far quicker.
        if os.environ["BOOTFIT_BROKER_URL"] == broker.url:
            start("broker", broker.command)
        start("worker", module_command("bootfit_worker", str(workers), str(gate.fileno())), gate.fileno())

        # Loaded only now, while the worker, which is the slowest to start, is loading too.
        with loading():
            from bootfit_service.serve.home import opened_home
            from bootfit_store.settings import Settings

        settings = Settings.from_environment()
        set_up_logs(settings.log_level)
        afterwards.enter_context(opened_home(home, settings, pool))
        keeper.shutdown(socket.SHUT_WR)
        api = module_command("bootfit_service", f"fd://{listener.fileno()}")
        start("API", api, listener.fileno(), grace=0.0 if tied else _API_GRACE)
        announce(f"http://127.0.0.1:{listener.getsockname()[1]}")
        try:
            while not signals and not _pause(tied, keeper):
                for child in children:
                    child.keep_alive()
        except BootfitError as error:
            if tied:
                print(f"{error} (see {home / 'local.log'})", flush=True)
            raise


def _pause(tied: bool, worker: socket.socket) -> bool:
    """Wait a moment. True if the process that this one is tied to has let go."""
    if not tied:
        time.sleep(_TICK)
        return False
    ready = select.select([sys.stdin, worker], [], [], _TICK)[0]
    if worker in ready:
        print(worker.recv(1 << 12).decode(), end="", flush=True)
    return sys.stdin in ready
