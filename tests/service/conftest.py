import pytest

from bootfit_store.database import Database
from bootfit_store.migrate import migrate
from tests.service.processes import FIT, Service, raw_data


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    with Service(
        tmp_path_factory.mktemp("service") / "home", chunk_seconds=0.02, max_upload_bytes=5_000_000
    ) as running:
        yield running


@pytest.fixture(scope="session")
def dataset(service):
    return service.client.upload(raw_data())


@pytest.fixture(scope="session")
def finished(service, dataset):
    job = service.client.submit(FIT, dataset)
    job.wait()
    return job


@pytest.fixture
def database(tmp_path):

    database = Database(f"sqlite:///{tmp_path}/test.db")
    migrate(database)
    yield database
    database.engine.dispose()
