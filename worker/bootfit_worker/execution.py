"""What each kind of chunk computes: the preparation, a piece of a stage, or the finish."""

import json
import logging
from collections.abc import Callable
from dataclasses import asdict
from functools import partial

from bootfit.collector import collector_paused
from bootfit_stats.stages import Output, Restart
from bootfit_stats.steps.job import Prepared
from bootfit_store import chunks
from bootfit_store.database import Database
from bootfit_store.jobs import FINISH, PREPARE
from bootfit_store.leases import Claim
from bootfit_store.outputs import stage_output
from bootfit_store.settings import Settings
from bootfit_store.versions import own_version
from bootfit_store.wakeups import Wakeups
from bootfit_store.workers import live_workers
from bootfit_worker.chunking import cut, is_worth_cutting
from bootfit_worker.job_cache import JobCache, OpenJob
from bootfit_worker.provenance import provenance

# Stores what a chunk gave. It can be called again, so an outage of the database costs no computing.
Commit = Callable[[], None]

log = logging.getLogger(__name__)


class OutOfTime(Exception):
    pass


class ResultTooLarge(Exception):
    pass


class Executor:
    """`seconds` tells how long the chunk in hand has taken."""

    def __init__(self, settings: Settings, database: Database, wakeups: Wakeups, seconds: Callable[[], float]) -> None:
        self._settings = settings
        self._database = database
        self._wakeups = wakeups
        self._seconds = seconds
        self._jobs = JobCache(database, settings)

    def compute(self, claim: Claim) -> Commit:
        brief = chunks.brief(self._database, claim)
        if brief.seconds > self._settings.max_job_seconds:
            raise OutOfTime
        job = self._jobs.open(claim.job_id, brief)
        prepared, stages = job.prepared, job.prepared.stages
        if claim.step == FINISH:
            outputs = {stage.name: stage_output(self._database, claim.job_number, stage.name) for stage in stages}
        elif claim.step != PREPARE:
            output = prepared.compute(claim.step, claim.first, claim.count)
            cost = claim.count * next(stage.cost for stage in stages if stage.name == claim.step)
            later = prepared.later_seconds and prepared.later_seconds / cost
            return partial(chunks.record, self._database, claim, self._seconds(), output, later)
        elif is_worth_cutting(stages, self._settings.chunk_seconds, prepared.setup_seconds):
            return partial(self._split, claim, self._seconds(), job)
        else:
            outputs = {stage.name: prepared.compute(stage.name, 0, stage.items) for stage in stages}
        return self._finish(claim, brief, job, outputs)

    def forget(self, claim: Claim) -> None:
        self._jobs.close(claim.job_id)

    def _split(self, claim: Claim, seconds: float, job: OpenJob) -> None:
        workers = max(live_workers(self._database)[own_version()], 1)
        pieces = cut(job.prepared.stages, self._settings.chunk_seconds, job.prepared.setup_seconds, workers)
        helpers = min(workers, len(pieces))
        to_come = sum(stage.seconds for stage in job.prepared.stages) / helpers + job.prepared.later_seconds
        chunks.split(self._database, claim, seconds, job.prepared.checkpoint, pieces, seconds / (seconds + to_come))
        self._wakeups.send(min(max(helpers - 1, 1), len(pieces) - 1))

    @collector_paused()
    def _finish(self, claim: Claim, brief: chunks.Brief, job: OpenJob, outputs: dict[str, Output]) -> Commit:
        self.forget(claim)
        result = job.prepared.finish(outputs)
        seconds = self._seconds()
        if isinstance(result, Restart):
            return partial(chunks.restart, self._database, claim, seconds, result.checkpoint)
        assert isinstance(job.prepared, Prepared)
        if claim.step == FINISH:
            outputs.clear()  # they are stored already
        origin = provenance(claim.job_id, brief, job.dataset, chunks.history(self._database, claim, seconds))
        body = result.model_copy(update={"provenance": origin}).model_dump_json()
        if (size := len(body) if body.isascii() else len(body.encode())) > self._settings.max_result_bytes:
            finding = f"the result has {size:,} bytes, so ask for fewer groups or quantities in one job"
            raise ResultTooLarge(self._settings.exceeded("max_result_bytes", finding))
        layout = json.dumps(asdict(job.prepared.layout))

        def commit() -> None:
            chunks.complete(self._database, claim, seconds, body, layout, outputs)
            self._wakeups.announce_end(claim.job_id)
            log.info("job done", extra={"job": claim.job_id, "user": brief.user, "seconds": brief.seconds + seconds})

        return commit
