import pytest

from benchmarks.site import Postgres
from bootfit.machine import embedded_database
from bootfit_store.database import Database
from bootfit_store.migrate import migrate
from tests.service.processes import FIT, LONG, Service, bits, raw_data


@pytest.fixture(scope="session")
def postgres(request):
    """A server of the tests' own, or None on SQLite."""
    if request.config.getoption("--database") == "sqlite":
        yield None
    else:
        with Postgres() as server:
            yield server


@pytest.fixture(scope="session")
def new_database(postgres, tmp_path_factory):
    return postgres.new_database if postgres else lambda: embedded_database(tmp_path_factory.mktemp("database"))


@pytest.fixture(scope="session")
def service(tmp_path_factory, postgres):
    home, url = tmp_path_factory.mktemp("service") / "home", postgres and postgres.new_database()
    with Service(home, database_url=url, chunk_seconds=0.02, lease_seconds=5, max_upload_bytes=5_000_000) as running:
        yield running


@pytest.fixture(scope="session")
def dataset(service):
    return service.client.upload(raw_data())


@pytest.fixture(scope="session")
def finished(service, dataset):
    job = service.client.submit(FIT, dataset)
    job.wait()
    return job


@pytest.fixture(scope="session")
def undisturbed(service, dataset):
    return bits(service.client.submit(LONG, dataset))


@pytest.fixture
def database(new_database):
    database = Database(new_database())
    migrate(database)
    yield database
    database.engine.dispose()
