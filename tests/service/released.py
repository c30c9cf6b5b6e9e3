"""Samples of what each release stores. `python -m tests.service.released` adds those of the newest schema.

A dump holds rows and not SQL, so that one file serves both databases.
"""

import base64
import json
import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from alembic import command
from alembic.config import Config
from sqlalchemy import DateTime, LargeBinary, MetaData, text

import bootfit
from benchmarks.site import free_port
from bootfit_store import accounts
from bootfit_store.migrate import newest_revision
from tests.service.processes import Service, database_of

FOLDER = Path(__file__).parent / "released"

_FIT = {"kind": "fit", "model": "a + b*x", "x": "x", "y": "mean(y)", "bin": 1}
_SPECS = [
    _FIT
    | {
        "profile": {},
        "bootstrap": {"replicas": 20},
        "contours": [{"parameters": ["a", "b"]}],
        "levels": [0.68],
        "predict": {"x": 9},
    },
    {"kind": "average", "group_by": "phase", "quantities": {"ω": "var(y)"}, "bootstrap": {"replicas": 20}},
    {"kind": "select", "x": "x", "y": "mean(y)", "bin": 1, "degrees": [0, 1]},
    {
        "kind": "steps",
        "bin": 1,
        "bootstrap": {"replicas": 20},
        "steps": [
            {"name": "means", "kind": "average", "group_by": "x", "quantities": {"y": "mean(y)"}},
            {"name": "rises", "kind": "derive", "quantities": {"d": "y[x + 1] - y"}},
            {"name": "slope", "kind": "fit", "model": "b", "x": "x", "y": "d", "correlated": True},
        ],
    },
]


def load(folder, database):
    """Fill an empty database as that release left it."""
    config = Config()
    config.set_main_option("script_location", "bootfit_migrations:")
    with database.writing() as session:
        config.attributes["connection"] = connection = session.connection()
        command.upgrade(config, folder.name)
        dumped = json.loads((folder / "dump.json").read_text())
        for table in _tables(connection):
            connection.execute(table.delete())  # a migration may have put a row there
            for row in dumped[table.name]:
                connection.execute(
                    table.insert(), {name: _decoded(table.c[name].type, value) for name, value in row.items()}
                )
            if not database.is_sqlite and table.autoincrement_column is not None:
                sequence = f"pg_get_serial_sequence('{table.name}', 'number')"
                connection.execute(text(f"SELECT setval({sequence}, max(number)) FROM {table.name}"))


def _tables(connection):
    (schema := MetaData()).reflect(connection)
    return [table for table in schema.sorted_tables if table.name != "alembic_version"]


def _decoded(kind, value):
    if value is not None and isinstance(kind, DateTime):
        return datetime.fromisoformat(value).replace(tzinfo=UTC)
    return base64.b64decode(value) if isinstance(kind, LargeBinary) else value


def _encoded(value):
    return base64.b64encode(value).decode() if isinstance(value, bytes) else value.isoformat()


def _record(service, folder):
    x = np.arange(24) % 4
    data = {"x": x, "y": np.random.default_rng(0).normal(1 + 2 * x).round(2), "phase": ["hot", "cold"] * 12}
    with database_of(service) as database:
        accounts.add_user(database, "member")
        token = accounts.issue_token(database, "member", "for the tests alone")
    with bootfit.Client(service.url, token, spool=folder / "spool") as client:
        with client.stream("run", writer="one", L=8) as stream:
            stream.append(data)
        jobs = [client.submit(spec, data, name=spec["kind"], tags=["released"]) for spec in _SPECS]
        jobs += [client.submit(_SPECS[1], stream), client.submit(_FIT | {"where": "x > 9"}, data)]
        states = [job.wait().state for job in jobs]
        jobs.append(client.submit(_SPECS[1], data))  # which reuses a result
        client.export(jobs[0].id, folder / "bundle.zip")
        replicas = {name: values.tolist() for name, values in jobs[0].replicas().items()}
        for worker in service.part("bootfit_worker"):
            worker.suspend()
        jobs.append(client.submit(_FIT, data))
    with bootfit.Client(f"http://127.0.0.1:{free_port()}", token, spool=folder / "spool") as away:
        away.stream("run", writer="one", L=8).append(x=4, y=9.5, phase="hot")
    with database_of(service) as database, database.reading() as session:
        rows = {
            table.name: [dict(row) for row in session.execute(table.select()).mappings()]
            for table in _tables(session.connection())
        }
    rows |= {"workers": [], "tokens": [row for row in rows["tokens"] if row["label"] == "for the tests alone"]}
    rows["users"][0]["name"] = "administrator"
    (folder / "dump.json").write_text(json.dumps(rows, default=_encoded, indent=1) + "\n")
    expected = {
        "token": token,
        "jobs": [job.id for job in jobs],
        "states": [*states, "done", "done"],
        "replicas": replicas,
    }
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    if (target := FOLDER / newest_revision()).exists():
        sys.exit(f"{target} exists, and what was released is never written again")
    target.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as home, Service(Path(home), workers=1) as running:
        _record(running, target)
