"""The broker's one task: waking workers.

A wake-up names no chunk. The worker that gets it asks SQL for the next one, so a lost or doubled message does
no harm, and the order of work is not fixed by the order of a queue.
"""

import logging

from celery import Celery
from kombu.exceptions import ChannelError, OperationalError
from redis import RedisError

from bootfit_store.versions import own_version

TASK = "bootfit.work"

_PATIENCE = {"socket_timeout": 2, "socket_connect_timeout": 2, "max_retries": 0}
_BROKER_ERRORS = (OperationalError, RedisError, OSError)

log = logging.getLogger(__name__)


def queue_of(version: str) -> str:
    """Each version has its own, so that no worker swallows a wake-up for work that it may not do."""
    return f"bootfit.{version}"


def celery_app(broker_url: str, **transport_options: object) -> Celery:
    app = Celery("bootfit", broker=broker_url, set_as_current=False, fixups=[])
    app.conf.update(
        task_default_queue=queue_of(own_version()),
        task_ignore_result=True,
        accept_content=["json"],
        # Leases give redelivery. With late acknowledgement, a worker exits if the broker dies under a task.
        broker_transport_options={"ack_emulation": False, **transport_options},
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
    )
    return app


class Wakeups:
    """Never raises: the work is safe in SQL, and the reconciler sends what could not be sent here."""

    def __init__(self, broker_url: str) -> None:
        self._app = celery_app(broker_url, **_PATIENCE)

    def send(self, count: int = 1, version: str | None = None) -> None:
        if count < 1:
            return
        try:
            with self._app.producer_or_acquire() as producer:
                for _ in range(count):
                    self._app.send_task(TASK, queue=queue_of(version or own_version()), producer=producer, retry=False)
        except _BROKER_ERRORS as error:
            log.warning("could not wake a worker, and will try again: %s", error)

    def queued(self, version: str | None = None) -> int | None:
        """How many wake-ups no worker has taken yet; None if the broker is out of reach."""
        queue = queue_of(version or own_version())
        try:
            with self._app.connection_or_acquire() as connection:
                return int(connection.default_channel.queue_declare(queue, passive=True).message_count)
        except ChannelError:
            return 0  # to Redis, an empty queue does not exist
        except _BROKER_ERRORS:
            return None
