"""What each kind of chunk does: prepare, a piece of a stage, or finish."""

import json
import logging
from collections.abc import Callable
from dataclasses import asdict

from bootfit_stats.stages import Output, Restart
from bootfit_store import chunks
from bootfit_store.database import Database
from bootfit_store.jobs import FINISH, PREPARE
from bootfit_store.leases import Claim
from bootfit_store.outputs import stage_output
from bootfit_store.settings import Settings
from bootfit_store.versions import own_version
from bootfit_store.wakeups import Wakeups
from bootfit_store.workers import live_workers
from bootfit_worker.chunking import cut
from bootfit_worker.provenance import provenance
from bootfit_worker.workbench import OpenJob, Workbench

log = logging.getLogger(__name__)


class OutOfTime(Exception):
    pass


class Steps:
    """`seconds` tells how long the chunk in hand has taken."""

    def __init__(self, settings: Settings, database: Database, wakeups: Wakeups, seconds: Callable[[], float]) -> None:
        self._settings = settings
        self._database = database
        self._wakeups = wakeups
        self._seconds = seconds
        self._workbench = Workbench(database, settings)

    def run(self, claim: Claim) -> None:
        brief = chunks.brief(self._database, claim)
        if brief.seconds > self._settings.max_job_seconds:
            raise OutOfTime
        job = self._workbench.open(claim.job_id, brief)
        prepared, stages = job.prepared, job.prepared.stages
        if claim.step == FINISH:
            outputs = {stage.name: stage_output(self._database, claim.job_number, stage.name) for stage in stages}
            self._finish(claim, brief, job, outputs)
        elif claim.step != PREPARE:
            output = prepared.compute(claim.step, claim.first, claim.count)
            chunks.record(self._database, claim, self._seconds(), output)
        elif pieces := cut(stages, self._settings.chunk_seconds, prepared.setup_seconds):
            others = max(1, live_workers(self._database)[own_version()] - 1)
            chunks.split(self._database, claim, self._seconds(), prepared.checkpoint, pieces)
            self._wakeups.send(min(others, len(pieces) - 1))
        else:
            outputs = {stage.name: prepared.compute(stage.name, 0, stage.items) for stage in stages}
            self._finish(claim, brief, job, outputs)

    def forget(self, claim: Claim) -> None:
        self._workbench.close(claim.job_id)

    def _finish(self, claim: Claim, brief: chunks.Brief, job: OpenJob, outputs: dict[str, Output]) -> None:
        self.forget(claim)
        result = job.prepared.finish(outputs)
        seconds = self._seconds()
        if isinstance(result, Restart):
            chunks.restart(self._database, claim, seconds, result.checkpoint)
            return
        if claim.step == FINISH:
            outputs.clear()  # they are stored already
        origin = provenance(claim.job_id, brief, job.dataset, chunks.history(self._database, claim, seconds))
        body = result.model_copy(update={"provenance": origin}).model_dump_json
        layout = json.dumps(asdict(job.prepared.layout))
        chunks.complete(self._database, claim, seconds, body, layout, outputs)
        log.info("job done", extra={"job": claim.job_id, "user": brief.user, "seconds": brief.seconds + seconds})
