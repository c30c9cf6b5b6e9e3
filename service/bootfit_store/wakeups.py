"""What goes through the broker: wake-ups for workers, and word that a job has ended.

Both only save time. A wake-up names no chunk, since the worker that gets it asks SQL for the next one, and those who
wait for a message also look in SQL by themselves. So a lost or doubled message does no harm.
"""

import logging
from contextlib import suppress
from functools import cached_property

from celery import Celery
from kombu.exceptions import OperationalError
from redis import RedisError

from bootfit_store.broker import PATIENCE, celery_app, redis_client
from bootfit_store.database import Database
from bootfit_store.deployment import deployment_name
from bootfit_store.errors import TROUBLE
from bootfit_store.versions import own_version

TASK = "bootfit.work"
BROKER_ERRORS = (OperationalError, RedisError, OSError)

_AMPLE = 8  # wake-ups that nobody has taken: all workers are busy then, and each goes on to the next chunk unasked

log = logging.getLogger(__name__)


class Wakeups:
    """The broker's troubles never raise. `trouble` tells the last one; nothing is sent until `queued` is answered."""

    def __init__(self, broker_url: str, database: Database) -> None:
        self.trouble: str | None = None
        self.redis = redis_client(broker_url)
        self._url = broker_url
        self._database = database

    def queue_of(self, version: str | None = None) -> str:
        """Each deployment and version has its own, so that no worker swallows a wake-up for work that it cannot do."""
        return f"{self._prefix}.{version or own_version()}"

    @property
    def endings_channel(self) -> str:
        return f"{self._prefix}.ended"

    def send(self, count: int = 1, version: str | None = None) -> None:
        if count < 1 or self.trouble:
            return
        try:
            queue = self.queue_of(version)
            with self._app.producer_or_acquire() as producer:
                for _ in range(count):
                    self._app.send_task(TASK, queue=queue, producer=producer, retry=False, ignore_result=True)
        except (*BROKER_ERRORS, *TROUBLE) as error:
            self._note(error)

    def send_for_new_job(self) -> None:
        with suppress(*TROUBLE):
            if not self.trouble and (self.queued() or 0) < _AMPLE:
                self.send()

    def queued(self, version: str | None = None) -> int | None:
        """How many wake-ups no worker has taken yet; None if the broker is out of reach."""
        try:
            count = self.redis.llen(self.queue_of(version))
        except BROKER_ERRORS as error:
            self._note(error)
            return None
        self.trouble = None
        return count

    def announce_end(self, job_id: str) -> None:
        if not self.trouble:
            with suppress(*BROKER_ERRORS, *TROUBLE):
                self.redis.publish(self.endings_channel, job_id)

    @cached_property
    def _prefix(self) -> str:
        return f"bootfit.{deployment_name(self._database)}"

    @cached_property
    def _app(self) -> Celery:
        return celery_app(self._url, self.queue_of(), max_retries=0, **PATIENCE)

    def _note(self, error: Exception) -> None:
        if not self.trouble:
            log.warning("the broker is away, so workers find their work in the database, a little later: %s", error)
        self.trouble = str(error) or type(error).__name__
