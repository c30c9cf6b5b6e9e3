"""python -m bootfit_service.api BIND: the API under gunicorn, with the reconciler beside it."""

import logging
import sys

from flask import Flask
from gunicorn.app.base import BaseApplication

from bootfit_service.api import create_app
from bootfit_service.api.backend import THREADS, Backend
from bootfit_service.reconciler import start_reconciler
from bootfit_store.settings import Settings


class _Server(BaseApplication):  # type: ignore[misc]
    def __init__(self, settings: Settings, bind: str) -> None:
        self._settings = settings
        self._bind = bind
        super().__init__()

    def load_config(self) -> None:
        options = {
            "bind": self._bind,
            "workers": 1,
            "worker_class": "gthread",
            "threads": THREADS,
            "timeout": 120,
            "keepalive": 30,  # longer than a client keeps an idle connection, so the client is the one to close it
            "graceful_timeout": 1,
            "loglevel": "warning",
            "control_socket_disable": True,
        }
        for name, value in options.items():
            self.cfg.set(name, value)

    def load(self) -> Flask:
        """Runs after the fork, so no connection is shared."""
        backend = Backend(self._settings)
        start_reconciler(backend.database, backend.wakeups)
        return create_app(backend)


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    _Server(Settings.from_environment(), sys.argv[1]).run()
