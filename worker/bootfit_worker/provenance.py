"""Where a result came from."""

import json
import platform
from importlib.metadata import version

from bootfit.schema.results import ChunkRecord, Provenance
from bootfit.schema.wire import Dataset
from bootfit_store.chunks import Brief
from bootfit_store.tables import now
from bootfit_store.versions import LIBRARIES, numerics_version

# Read once, so that they are those of the code that runs even if the packages are upgraded under it.
VERSIONS = {name: version(name) for name in ("bootfit", *LIBRARIES)}
VERSIONS |= {"python": platform.python_version(), "numerics": numerics_version()}


def provenance(job_id: str, brief: Brief, dataset: Dataset, chunks: list[ChunkRecord]) -> Provenance:
    spec = json.loads(brief.spec_json)
    return Provenance(
        job=job_id,
        dataset=dataset.id,
        sha256=dataset.sha256,
        files=dataset.files,
        stream=dataset.stream,
        spec=spec,
        seed=spec["seed"],
        versions=VERSIONS,
        user=brief.user,
        submitted_at=brief.submitted_at,
        finished_at=now(),
        chunks=chunks,
    )
