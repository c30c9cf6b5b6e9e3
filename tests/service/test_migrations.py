import json
import shutil
import subprocess

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

import bootfit
from benchmarks.site import COMMAND, environment
from bootfit_store.database import Database
from bootfit_store.migrate import migrate, newest_revision, require_current
from bootfit_store.tables import Base
from tests.service import released
from tests.service.processes import Service


def test_the_migrations_make_the_tables_of_the_models(database):
    with database.engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        assert compare_metadata(context, Base.metadata) == []


@pytest.mark.parametrize(
    ("revision", "check", "words"), [("9999", migrate, "newer bootfit"), ("0000", require_current, "bootfit migrate")]
)
def test_a_database_of_another_schema_is_left_alone(database, revision, check, words):
    with database.writing() as session:
        session.execute(text("UPDATE alembic_version SET version_num = :revision"), {"revision": revision})
    with pytest.raises(bootfit.BootfitError, match=words):
        check(database)


def test_the_newest_schema_has_its_sample():
    assert (released.FOLDER / newest_revision()).is_dir()


def contains(whole, part):
    """A later release may add fields."""
    if isinstance(part, dict):
        return all(key in whole and contains(whole[key], value) for key, value in part.items())
    return len(whole) == len(part) and all(map(contains, whole, part)) if isinstance(part, list) else whole == part


@pytest.mark.parametrize("folder", sorted(released.FOLDER.iterdir()), ids=lambda folder: folder.name)
def test_what_a_release_stored_opens_whole(folder, new_database, tmp_path):
    expected, dump = (json.loads((folder / name).read_text()) for name in ("expected.json", "dump.json"))
    database = Database(url := new_database())
    released.load(folder, database)
    database.engine.dispose()
    subprocess.run([*COMMAND, "migrate"], env=environment(database_url=url), check=True)
    spool = shutil.copytree(folder / "spool", tmp_path / "spool")
    with (
        Service(tmp_path / "home", 1, database_url=url) as service,
        bootfit.Client(service.url, expected["token"], spool=spool) as client,
    ):
        jobs = [client.job(job_id) for job_id in expected["jobs"]]
        assert [job.wait(180).state for job in jobs] == expected["states"]
        for stored in (json.loads(row["body"]) for row in dump["results"]):
            job = client.job(stored["provenance"]["job"])
            assert contains(job.result().model_dump(mode="json"), stored)
            assert "<img" in service.http.get(job.url).text
        assert {name: values.tolist() for name, values in jobs[0].replicas().items()} == expected["replicas"]
        assert len(list(client.jobs(tag="released"))) == {"0001": 3, "0002": 4}[folder.name]

        slope = pytest.approx(jobs[0].result().parameters["b"].value)
        again = client.reproduce(jobs[0].id)
        assert (again.job.result().parameters["b"].value, again.disagreements) == (slope, [])
        assert client.submit(folder / "bundle.zip").result().parameters["b"].value == slope
        assert client.flush() == 1
        assert client.submit({"kind": "average", "bin": 1}, "@run").result().groups[0].n == 25
