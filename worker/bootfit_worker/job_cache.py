"""The prepared jobs that a process keeps between chunks."""

import ctypes
import gc
from dataclasses import dataclass

from bootfit.schema.limits import Limits
from bootfit.schema.wire import Dataset
from bootfit_stats.steps.job import Prepared, prepare
from bootfit_stats.steps.searches import Searches
from bootfit_store import datasets, jobs
from bootfit_store.checked_specs import checked_spec
from bootfit_store.chunks import Brief
from bootfit_store.database import Database

_MOST_JOBS = 8
_MOST_CELLS = 1 << 22  # of the columns behind the jobs kept, beside the largest one
_FEW_CELLS = 1 << 16


@dataclass(frozen=True)
class OpenJob:
    prepared: Prepared | Searches
    dataset: Dataset
    cells: int
    opened_from: str | None  # the checkpoint that it was given


class JobCache:
    def __init__(self, database: Database, limits: Limits) -> None:
        self._database = database
        self._limits = limits
        self._open: dict[str, OpenJob] = {}  # the least recently used first
        self._is_littered = False

    def open(self, job_id: str, brief: Brief) -> OpenJob:
        job = self._open.pop(job_id, None)
        if job is None or brief.checkpoint not in (job.prepared.checkpoint, job.opened_from):
            dataset = datasets.describe(self._database, brief.dataset_id)
            checked = checked_spec(brief.spec_json, dataset.columns, self._limits)
            cells = dataset.rows * len(checked.columns)
            self._make_room(cells)
            if self._is_littered:
                self._is_littered = False
                self._database.close()  # a connection keeps the last result that it wrote; new ones are made as needed
                _give_memory_back()
            table = datasets.load(self._database, dataset.id, checked.columns)
            job = OpenJob(prepare(checked, table, brief.checkpoint), dataset, cells, brief.checkpoint)
        self._open[job_id] = job
        return job

    def close(self, job_id: str) -> None:
        if (job := self._open.pop(job_id, None)) and job.cells > _FEW_CELLS:
            self._is_littered = True

    def _make_room(self, cells: int) -> None:
        """A small job passing through does not cost a large one its place."""
        for job_id in [job_id for job_id, job in self._open.items() if job.cells > _FEW_CELLS]:
            if jobs.has_ended(self._database, job_id):
                self.close(job_id)
        while True:
            sizes = [cells, *(job.cells for job in self._open.values())]
            if len(sizes) <= _MOST_JOBS and sum(sizes) - max(sizes) <= _MOST_CELLS:
                return
            self.close(next(iter(self._open)))


def _give_memory_back() -> None:
    """Or what the last large job left would lie beside the next one's arrays."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # glibc's
        trim(0)
