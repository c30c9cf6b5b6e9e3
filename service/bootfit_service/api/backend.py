"""What the routes work with."""

import threading

from flask import Flask, current_app

from bootfit.schema.table import Table
from bootfit.schema.wire import JobStatus, Submission
from bootfit_service.api.endings import Endings
from bootfit_store import submissions
from bootfit_store.accounts import User
from bootfit_store.database import Database
from bootfit_store.settings import Settings
from bootfit_store.versions import own_version
from bootfit_store.wakeups import Wakeups

THREADS = 64
_SPARE_THREADS = 16  # never given to long polls, so that submissions and health checks are always answered


class Backend:
    def __init__(self, settings: Settings) -> None:
        own_version()  # now, so that it is that of the workers started with this process
        self.settings = settings
        self.database = Database(settings.database_url)
        self.wakeups = Wakeups(settings.broker_url, self.database)
        self.endings = Endings(self.wakeups)
        self.waiting_room = threading.BoundedSemaphore(THREADS - _SPARE_THREADS)

    def submit(self, submission: Submission, user: User, key: str | None, table: Table | None = None) -> JobStatus:
        job = submissions.submit(self.database, submission, user, self.settings, key, table)
        if job.state == "queued":
            self.wakeups.send_for_new_job()
        return job

    def attach_to(self, app: Flask) -> None:
        app.extensions["bootfit"] = self


def backend() -> Backend:
    found: Backend = current_app.extensions["bootfit"]
    return found
