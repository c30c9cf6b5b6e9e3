"""Claims one chunk at a time and sees it through, whatever goes wrong."""

import itertools
import logging
import time
from contextlib import suppress

from bootfit.schema.refusal import Refused
from bootfit.schema.wire import Problem
from bootfit_stats.stopping import Stopped, stopping_once
from bootfit_store import chunks, leases
from bootfit_store.database import Database
from bootfit_store.errors import TROUBLE, cause_of, problem_of
from bootfit_store.leases import Claim
from bootfit_store.settings import Settings
from bootfit_store.wakeups import Wakeups
from bootfit_store.workers import Worker
from bootfit_worker.steps import OutOfTime, Steps

_TRIES = 3  # of a chunk that a living database will not take
_PAUSE = 0.5

log = logging.getLogger(__name__)


class Lane:
    def __init__(self, settings: Settings, database: Database, wakeups: Wakeups, worker: Worker) -> None:
        self.claim: Claim | None = None
        self._settings = settings
        self._database = database
        self._worker = worker
        self._began = 0.0
        self._unwanted: Claim | None = None
        self._steps = Steps(settings, database, wakeups, lambda: self.seconds)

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
        """While the database is away, the worker holds on to its chunk."""
        for tries in itertools.count(1):
            try:
                if problem := self._problem_in(claim):
                    chunks.fail(self._database, claim, self.seconds, problem)
                return
            except TROUBLE as error:
                log.warning("the database is in trouble: %s", cause_of(error), extra=claim.details)
                problem = problem_of(error)
            if tries >= _TRIES:
                with suppress(*TROUBLE):
                    chunks.fail(self._database, claim, self.seconds, problem)
                    return
            self._await_database(claim)

    def _await_database(self, claim: Claim) -> None:
        while True:
            time.sleep(_PAUSE)
            with suppress(*TROUBLE):
                if leases.seconds_spent(self._database, claim) is None:
                    raise chunks.ClaimLost
                self._began = time.perf_counter()
                return

    def _problem_in(self, claim: Claim) -> Problem | None:
        try:
            with stopping_once(lambda: self._unwanted is claim):
                self._steps.run(claim)
            return None
        except (chunks.ClaimLost, *TROUBLE):
            raise
        except (Stopped, OutOfTime):  # if the job was cancelled instead, this problem is turned away
            message = self._settings.exceeded("max_job_seconds", "the job has used up its seconds of workers' time")
            problem = Problem(code="time_limit", message=message)
        except Refused as refusal:
            problem = Problem(code="refused", message=refusal.message, field=refusal.field)
        except MemoryError:
            message = "the worker ran out of memory; try less data or fewer replicas"
            problem = Problem(code="out_of_memory", message=message)
        except Exception:
            if leases.seconds_spent(self._database, claim) is None:  # its data went with it
                raise chunks.ClaimLost from None
            log.exception("the chunk failed", extra=claim.details)
            message = f"bootfit met a fault of its own; the server's log has the details, under job {claim.job_id}"
            problem = Problem(code="internal", message=message)
        self._steps.forget(claim)
        return problem
