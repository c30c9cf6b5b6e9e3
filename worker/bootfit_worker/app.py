"""The Celery app. Importing it loads the kernels, so that forked processes begin warm."""

import gc

from celery.signals import worker_process_init

from bootfit_store.settings import Settings
from bootfit_store.wakeups import TASK, celery_app
from bootfit_worker.runner import Runner


def run(settings: Settings, processes: int) -> None:
    app = celery_app(settings.broker_url)
    runners: list[Runner] = []  # one in each process, made after the fork so that no connection is shared

    def begin(**_: object) -> None:
        runners.append(Runner(settings))

    def work() -> None:
        runners[0].run_next()

    worker_process_init.connect(begin, weak=False)
    app.task(name=TASK)(work)
    gc.freeze()  # the collector would otherwise copy the shared pages into every process
    options = ["--without-mingle", "--without-gossip", "--without-heartbeat", "--loglevel=WARNING"]
    app.worker_main(["--quiet", "worker", "--pool=prefork", f"--concurrency={processes}", *options])
