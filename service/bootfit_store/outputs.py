"""What chunks computed, kept by stage and range of items: replicas, or JSON texts."""

import json
from dataclasses import dataclass

import numpy as np
from sqlalchemy import bindparam, func, insert, select
from sqlalchemy.orm import Session

from bootfit.schema.table import Floats
from bootfit_store.database import Database
from bootfit_store.errors import Missing
from bootfit_store.jobs import job_with
from bootfit_store.tables import DOUBLE, OutputRow, ResultRow

Output = Floats | list[str]

_VALUES_IN_A_ROW = 1 << 19  # 4 MB, of which the drivers make several copies
_ADD_OUTPUT = insert(OutputRow)
_OF_STAGE = (OutputRow.job_number == bindparam("job")) & (OutputRow.stage == bindparam("stage"))
_SHAPE = select(func.sum(OutputRow.count), func.max(OutputRow.series)).where(_OF_STAGE)
_PARTS = select(OutputRow.first, OutputRow.count, OutputRow.data).where(_OF_STAGE).order_by(OutputRow.first)
_PARTS_ONE_BY_ONE = _PARTS.execution_options(yield_per=1)


@dataclass(frozen=True)
class Replicas:
    """values[name, replica] or, for an average with `group_by`, values[name, group, replica]."""

    names: list[str]
    values: Floats


def save_output(session: Session, job_number: int, stage: str, first: int, output: Output) -> None:
    def save(offset: int, count: int, series: int | None, data: bytes) -> None:
        place = {"job_number": job_number, "stage": stage, "first": first + offset}
        session.connection().execute(_ADD_OUTPUT, place | {"count": count, "series": series, "data": data})

    if isinstance(output, list):
        save(0, len(output), None, json.dumps(output).encode())
        return
    at_once = max(1, _VALUES_IN_A_ROW // len(output))
    for offset in range(0, output.shape[1], at_once):
        part = output[:, offset : offset + at_once]
        save(offset, part.shape[1], len(part), part.astype(DOUBLE, copy=False).tobytes())


def stage_output(database: Database, job_number: int, stage: str) -> Output:
    """All of a stage's items, in order."""
    keys = {"job": job_number, "stage": stage}
    with database.reading() as session:
        run = session.connection().execute
        items, series = run(_SHAPE, keys).one()
        if series is None:
            return [text for _, _, data in run(_PARTS, keys) for text in json.loads(data)]
        values = np.empty((series, items))
        for first, count, data in run(_PARTS if values.size <= _VALUES_IN_A_ROW else _PARTS_ONE_BY_ONE, keys):
            values[:, first : first + count] = np.frombuffer(data, dtype=DOUBLE).reshape(series, count)
        return values


def replicas_of(database: Database, job_id: str, methods: tuple[str, ...]) -> Replicas | None:
    """A finished job's replicas, by the first of these methods that it used."""
    with database.reading() as session:
        query = select(ResultRow.computed_by, ResultRow.layout, ResultRow.pruned)
        job_number, layout_json, pruned = session.execute(
            query.where(ResultRow.job_number == job_with(session, job_id).number)
        ).one()
    if pruned:
        raise Missing(f"the replicas of job {job_id} were pruned; `bootfit reproduce {job_id}` computes them again")
    layout = json.loads(layout_json)
    for method in methods:
        if not isinstance(values := stage_output(database, job_number, method), list):
            if layout["groups"] is not None:
                values = values.reshape(layout["groups"], len(layout["names"]), -1).swapaxes(0, 1)
            return Replicas(layout["names"], values)
    return None
