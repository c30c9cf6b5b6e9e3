"""The app under gunicorn, with the reconciler beside it."""

from flask import Flask
from gunicorn.app.base import BaseApplication
from gunicorn.glogging import Logger

from bootfit_service.api.backend import THREADS, Backend
from bootfit_service.app import create_app
from bootfit_service.reconciler import start_reconciler
from bootfit_store.logs import set_up_logs
from bootfit_store.settings import Settings


class _SharedLog(Logger):  # type: ignore[misc]
    def setup(self, cfg: object) -> None:
        """gunicorn's messages take the same way, and form, as all others."""
        self.error_log.propagate = True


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
            "logger_class": _SharedLog,
            "limit_request_line": 8190,
            "control_socket_disable": True,
        }
        for name, value in options.items():
            self.cfg.set(name, value)

    def load(self) -> Flask:
        """Runs after the fork, so no connection is shared."""
        backend = Backend(self._settings)
        start_reconciler(backend.database, backend.wakeups, self._settings.lease_seconds)
        backend.endings.listen()
        return create_app(backend)


def run(settings: Settings, bind: str) -> None:
    set_up_logs(settings.log_level)
    _Server(settings, bind).run()
