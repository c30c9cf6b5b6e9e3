"""Claims one chunk at a time and sees it through, whatever goes wrong."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from bootfit.schema.refusal import Refused
from bootfit.schema.wire import Problem
from bootfit_stats.stopping import Stopped, stopping_once
from bootfit_store import chunks, leases
from bootfit_store.database import Database
from bootfit_store.errors import TROUBLE, cause_of, is_passing, problem_of
from bootfit_store.leases import Claim
from bootfit_store.settings import Settings
from bootfit_store.wakeups import Wakeups
from bootfit_store.workers import Worker
from bootfit_worker.execution import Executor, OutOfTime, ResultTooLarge

_TRIES = 5  # of a chunk that a living database will not take
_PAUSE = 0.5

Outcome = TypeVar("Outcome")

log = logging.getLogger(__name__)


class Runner:
    def __init__(self, settings: Settings, database: Database, wakeups: Wakeups, worker: Worker) -> None:
        self.claim: Claim | None = None
        self._settings = settings
        self._database = database
        self._wakeups = wakeups
        self._worker = worker
        self._began = 0.0
        self._unwanted: Claim | None = None
        self._executor = Executor(settings, database, wakeups, lambda: self.seconds)

    @property
    def seconds(self) -> float:
        """Spent on the chunk in hand."""
        return time.perf_counter() - self._began if self.claim else 0.0

    def run_next(self, *, unserved_only: bool = False) -> bool:
        """False if there was nothing to claim."""
        lease = self._settings.lease_seconds
        try:
            claim = leases.claim_next(self._database, self._worker, lease, unserved_only=unserved_only)
        except TROUBLE as error:
            log.warning("the database is in trouble: %s", cause_of(error))
            return False
        if claim is None:
            return False
        self._began, self.claim = time.perf_counter(), claim
        try:
            self._see_through(claim)
            log.debug("chunk ended", extra=claim.details | {"seconds": self.seconds})
        except chunks.ClaimLost:
            log.info("the chunk is no longer wanted from this worker", extra=claim.details)
        finally:
            self.claim = None
        return True

    def stop_if_pointless(self) -> None:
        """For another thread: end the computation if its job is cancelled or out of time."""
        if claim := self.claim:
            spent = leases.seconds_spent(self._database, claim)
            if spent is None or spent + self.seconds > self._settings.max_job_seconds:
                self._unwanted = claim

    def _see_through(self, claim: Claim) -> None:
        problem = self._problem_in(claim)
        while problem:
            try:
                chunks.fail(self._database, claim, self.seconds, problem)
                self._wakeups.announce_end(claim.job_id)
                return
            except TROUBLE as error:
                log.warning("the database is in trouble: %s", cause_of(error), extra=claim.details)
                self._await_database(claim)

    def _problem_in(self, claim: Claim) -> Problem | None:
        try:
            with stopping_once(lambda: self._unwanted is claim):
                commit = self._through_outages(claim, partial(self._executor.compute, claim))
            self._through_outages(claim, commit)
            return None
        except chunks.ClaimLost:
            raise
        except TROUBLE as error:
            log.error("the database would not take the chunk: %s", cause_of(error), extra=claim.details)
            problem = problem_of(error)
        except (Stopped, OutOfTime):  # if the job was cancelled instead, this problem is turned away
            message = self._settings.exceeded("max_job_seconds", "the job has used up its seconds of workers' time")
            problem = Problem(code="time_limit", message=message)
        except Refused as refusal:
            problem = Problem(code="refused", message=refusal.message, field=refusal.field)
        except ResultTooLarge as error:
            problem = Problem(code="too_large", message=str(error))
        except MemoryError:
            message = "the worker ran out of memory; try less data or fewer replicas"
            problem = Problem(code="out_of_memory", message=message)
        except Exception:
            with suppress(*TROUBLE):
                if leases.seconds_spent(self._database, claim) is None:  # its data went with it
                    raise chunks.ClaimLost from None
            log.exception("the chunk failed", extra=claim.details)
            message = f"bootfit met a fault of its own; the server's log has the details, under job {claim.job_id}"
            problem = Problem(code="internal", message=message)
        self._executor.forget(claim)
        return problem

    def _through_outages(self, claim: Claim, attempt: Callable[[], Outcome]) -> Outcome:
        """While the database is away, the worker holds on to its chunk. An error that will not pass is raised."""
        tries = 0
        while True:
            try:
                return attempt()
            except TROUBLE as error:
                if not is_passing(error) or tries >= _TRIES:
                    raise
                log.warning("the database is in trouble: %s", cause_of(error), extra=claim.details)
            tries += not self._await_database(claim)

    def _await_database(self, claim: Claim) -> bool:
        """Whether it was really away, and did not just turn down this chunk."""
        was_away = False
        while True:
            time.sleep(_PAUSE)
            with suppress(*TROUBLE):
                if leases.seconds_spent(self._database, claim) is None:
                    raise chunks.ClaimLost
                self._began = time.perf_counter()
                return was_away
            was_away = True
