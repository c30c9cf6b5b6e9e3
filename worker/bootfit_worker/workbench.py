"""The prepared jobs that a process keeps between chunks."""

from dataclasses import dataclass

from bootfit.schema.checks import check_spec
from bootfit.schema.specs import parse_spec
from bootfit.schema.wire import Dataset
from bootfit_stats.analyses import Prepared
from bootfit_store import datasets
from bootfit_store.chunks import Brief
from bootfit_store.database import Database

_MOST_JOBS = 8
_MOST_CELLS = 1 << 24  # of the columns behind the jobs kept; the newest job is kept whatever its size


@dataclass(frozen=True)
class OpenJob:
    prepared: Prepared
    dataset: Dataset
    cells: int


class Workbench:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._open: dict[str, OpenJob] = {}  # the least recently used first

    def open(self, job_id: str, brief: Brief) -> OpenJob:
        job = self._open.pop(job_id, None)
        if job is None or job.prepared.anchor != brief.anchor:
            dataset = datasets.describe(self._database, brief.dataset_id)
            checked = check_spec(parse_spec(brief.spec), dataset.columns)
            cells = dataset.rows * len(checked.columns)
            self._make_room(cells)
            table = datasets.load(self._database, dataset.id, checked.columns)
            job = OpenJob(Prepared(checked, table, brief.anchor), dataset, cells)
        self._open[job_id] = job
        return job

    def close(self, job_id: str) -> None:
        self._open.pop(job_id, None)

    def _make_room(self, cells: int) -> None:
        while self._open and (
            len(self._open) >= _MOST_JOBS or cells + sum(job.cells for job in self._open.values()) > _MOST_CELLS
        ):
            self.close(next(iter(self._open)))
