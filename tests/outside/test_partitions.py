"""The database, the broker, the API and the workers on hosts of their own, and each one's link cut in mid-job."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.site import Postgres, Site, eventually
from tests.outside.network import Network
from tests.service.processes import LONG, bits, chunks_of, raw_data, under_way

LEASE = 2
HOSTS = ("database", "broker", "api", "worker")


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with Network(*HOSTS).built() as network, pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "*")
        with network.on("database") as address:
            postgres = Postgres(address)
        folder, settings = tmp_path_factory.mktemp("site"), {"chunk_seconds": 0.02, "lease_seconds": LEASE}
        with postgres, Site(folder, postgres.new_database(), (2,), network.on, **settings) as site:
            yield network, site, bits(site.client.submit(LONG, raw_data()))


@pytest.mark.parametrize("host", HOSTS)
def test_a_job_outlives_a_cut_link(deployment, host):
    network, site, undisturbed = deployment
    eventually(site.is_ready)
    job = under_way(site)
    with ThreadPoolExecutor(1) as pool:
        network.cut(host)
        try:
            waiting = pool.submit(bits, job)
            time.sleep(2.5 * LEASE)
            if host == "broker":  # which no job needs
                waiting.result()
                assert not site.is_ready()
        finally:
            network.mend(host)
        assert waiting.result() == undisturbed
    assert sum(chunk.losses for chunk in chunks_of(site, job)) == 0
    eventually(lambda: [worker.reaches_broker for worker in site.client.workers().workers] == [True, True])
    assert all(part.process.poll() is None for part in site.parts)
