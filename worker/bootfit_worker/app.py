"""The Celery app. Importing it loads the kernels, so that forked processes begin warm."""

import warnings
from contextlib import suppress
from typing import Any

from celery import signals

from bootfit_store.database import Database
from bootfit_store.errors import TROUBLE
from bootfit_store.leases import dismiss
from bootfit_store.logs import set_up_logs
from bootfit_store.settings import Settings
from bootfit_store.wakeups import TASK, celery_app
from bootfit_worker.process import Process


def run(settings: Settings, processes: int) -> None:
    app = celery_app(settings.broker_url)
    own: list[Process] = []  # one in each process, made after the fork so that no connection is shared

    def begin(**_: object) -> None:
        own.append(Process(settings))

    def work() -> None:
        own[0].wake()

    signals.setup_logging.connect(lambda **_: set_up_logs(settings.log_level), weak=False)
    signals.worker_process_init.connect(begin, weak=False)
    warnings.filterwarnings("ignore", module="celery.platforms")
    app.task(name=TASK)(work)
    options: dict[str, Any] = {"without_mingle": True, "without_gossip": True, "without_heartbeat": True, "quiet": True}
    worker = app.Worker(pool="prefork", concurrency=processes, redirect_stdouts=False, **options)
    worker.start()
    with suppress(*TROUBLE):  # the leases then run out by themselves
        dismiss(Database(settings.database_url), settings.crew)
    raise SystemExit(worker.exitcode)
