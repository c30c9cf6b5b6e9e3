"""The Celery app, and the main process of a pool of workers.

Importing this loads the kernels, so that forked processes begin warm. A spawned process, as on macOS, imports it anew,
and so the task and its hooks are at the top level and take their settings from the environment.
"""

import gc
import logging
import os
import signal
import time
import warnings
from contextlib import closing, suppress
from functools import partial
from typing import Any, NoReturn

import billiard
from celery import shared_task, signals

from bootfit.machine import CANNOT_WORK, POOL_VARIABLE
from bootfit_store.broker import celery_app
from bootfit_store.database import Database
from bootfit_store.errors import TROUBLE, cause_of
from bootfit_store.leases import hand_back
from bootfit_store.logs import set_up_logs
from bootfit_store.settings import Settings
from bootfit_store.wakeups import TASK, Wakeups
from bootfit_store.workers import has_reported
from bootfit_worker.process import Process

_LONGEST_START = 300  # seconds, for a process that loads from a crowded network file system
_FAILED_TO_START = signal.SIGUSR2

log = logging.getLogger(__name__)
_own: list[Process] = []  # one in each process, made after the fork so that no connection is shared


@shared_task(name=TASK)
def work() -> None:
    _own[0].wake()


@signals.setup_logging.connect
def _set_up_logs(**_: object) -> None:
    set_up_logs(Settings.from_environment().log_level)


@signals.worker_process_init.connect
def _begin(**_: object) -> None:
    gc.freeze()
    gc.set_threshold(50_000)  # a large result is a million objects, none of them garbage
    try:
        _own.append(Process(Settings.from_environment(), os.environ[POOL_VARIABLE]))
    except Exception:  # which Celery would swallow, leaving a process that takes wake-ups and does nothing
        log.exception("a worker process cannot start")
        os.kill(os.getppid(), _FAILED_TO_START)


def run(settings: Settings, processes: int) -> NoReturn:
    set_up_logs(settings.log_level)
    warnings.filterwarnings("ignore", module="celery.platforms")
    app = celery_app(settings.broker_url, _queue(settings))
    app.conf.update(
        imports=[__name__], worker_pool_start_method=settings.start_method, worker_proc_alive_timeout=_LONGEST_START
    )
    signals.worker_shutting_down.connect(lambda **_: _stop(settings, 0), weak=False)
    signal.signal(_FAILED_TO_START, lambda *_: _stop(settings, CANNOT_WORK))
    signal.signal(signal.SIGALRM, partial(_require_a_process, settings))
    signal.alarm(_LONGEST_START)
    options: dict[str, Any] = {"without_mingle": True, "without_gossip": True, "without_heartbeat": True, "quiet": True}
    worker = app.Worker(pool="prefork", concurrency=processes, redirect_stdouts=False, **options)
    worker.start()
    _stop(settings, worker.exitcode or 0)


def _queue(settings: Settings) -> str:
    while True:
        try:
            with closing(Database(settings.database_url)) as database:
                return Wakeups(settings.broker_url, database).queue_of()
        except TROUBLE as error:
            log.warning("the database is in trouble: %s", cause_of(error))
            time.sleep(1)


def _require_a_process(settings: Settings, *_: object) -> None:
    """Celery would go on for ever starting processes that die before they reach bootfit's code."""
    with suppress(*TROUBLE):
        with closing(Database(settings.database_url)) as database:
            has_begun = has_reported(database, os.environ[POOL_VARIABLE])
        if not has_begun:
            log.error("no worker process has started in %d s", _LONGEST_START)
            _stop(settings, CANNOT_WORK)


def _stop(settings: Settings, status: int) -> NoReturn:
    """At once. Celery would wait for the chunks in hand, and a scheduler that wants its node back does not."""
    for number in (signal.SIGTERM, signal.SIGINT, _FAILED_TO_START):
        signal.signal(number, signal.SIG_IGN)
    try:
        children: list[Any] = billiard.active_children()
        for child in children:
            with suppress(ProcessLookupError):
                os.kill(child.pid, signal.SIGKILL)
        for child in children:
            child.join(2)
        hand_back(Database(settings.database_url), os.environ[POOL_VARIABLE])
    except TROUBLE as error:
        log.warning("the chunks in hand wait for their leases to run out: %s", cause_of(error))
    finally:
        os._exit(status)
