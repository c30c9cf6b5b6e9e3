"""One worker process: claims the next chunk and sees it through."""

import json
import logging
import os
import socket
import time
from contextlib import suppress
from dataclasses import asdict

from sqlalchemy.exc import InterfaceError, OperationalError

from bootfit.schema.refusal import Refused
from bootfit.schema.wire import Problem
from bootfit_stats.analyses import Output, Restart
from bootfit_store import chunks, leases
from bootfit_store.database import Database
from bootfit_store.jobs import FINISH, PREPARE
from bootfit_store.leases import Claim, Worker
from bootfit_store.outputs import stage_output
from bootfit_store.settings import Settings
from bootfit_store.wakeups import Wakeups
from bootfit_worker.chunking import cut
from bootfit_worker.heartbeat import Heartbeat
from bootfit_worker.provenance import provenance
from bootfit_worker.workbench import OpenJob, Workbench

log = logging.getLogger(__name__)


class Runner:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._database = Database(settings.database_url, durable=False)
        self._wakeups = Wakeups(settings.broker_url)
        self._worker = Worker(socket.gethostname(), os.getpid(), settings.crew)
        self._workbench = Workbench(self._database)
        self._heartbeat = Heartbeat(self._database, self._worker, settings.lease_seconds)
        self._began = 0.0

    def run_next(self) -> None:
        try:
            claim = leases.claim_next(self._database, self._worker, self._settings.lease_seconds)
            if claim is not None:
                self._heartbeat.claim, self._began = claim, time.perf_counter()
                with suppress(chunks.ClaimLost):
                    self._run_or_fail(claim)
        except (OperationalError, InterfaceError) as error:
            log.warning("the database is in trouble; any chunk in hand will be offered again: %s", error.orig)
        finally:
            self._heartbeat.claim = None

    @property
    def _seconds(self) -> float:
        return time.perf_counter() - self._began

    def _run_or_fail(self, claim: Claim) -> None:
        try:
            self._run(claim)
            return
        except (chunks.ClaimLost, OperationalError, InterfaceError):
            raise
        except Refused as refusal:
            problem = Problem(code="refused", message=refusal.message, field=refusal.field)
        except MemoryError:
            problem = Problem(
                code="out_of_memory", message="the worker ran out of memory; try less data or fewer replicas"
            )
        except Exception:
            log.exception("job %s failed in its step %r", claim.job_id, claim.step)
            message = f"bootfit met a fault of its own; the server's log has the details, under job {claim.job_id}"
            problem = Problem(code="internal", message=message)
        self._workbench.close(claim.job_id)
        chunks.fail(self._database, claim, self._seconds, problem)

    def _run(self, claim: Claim) -> None:
        brief = chunks.brief(self._database, claim)
        job = self._workbench.open(claim.job_id, brief)
        prepared = job.prepared
        if claim.step == FINISH:
            outputs = {
                stage.name: stage_output(self._database, claim.job_number, stage.name) for stage in prepared.stages
            }
            self._finish(claim, brief, job, outputs)
        elif claim.step != PREPARE:
            output = prepared.compute(claim.step, claim.first, claim.count)
            if chunks.record(self._database, claim, self._seconds, output):
                self._wakeups.send()
        elif pieces := cut(prepared.stages, self._settings.chunk_seconds):
            chunks.split(self._database, claim, self._seconds, prepared.anchor, pieces)
            self._wakeups.send(len(pieces))
        else:
            outputs = {stage.name: prepared.compute(stage.name, 0, stage.items) for stage in prepared.stages}
            self._finish(claim, brief, job, outputs)

    def _finish(self, claim: Claim, brief: chunks.Brief, job: OpenJob, outputs: dict[str, Output]) -> None:
        self._workbench.close(claim.job_id)
        result = job.prepared.finish(outputs)
        if isinstance(result, Restart):
            chunks.restart(self._database, claim, self._seconds, result.anchor)
            self._wakeups.send()
            return
        seconds = self._seconds
        origin = provenance(claim.job_id, brief, job.dataset, chunks.history(self._database, claim, seconds))
        body = result.model_copy(update={"provenance": origin}).model_dump_json()
        layout = json.dumps(asdict(job.prepared.layout))
        chunks.complete(self._database, claim, seconds, body, layout, outputs if claim.step == PREPARE else {})
