import numpy as np
import pytest
from sqlalchemy import text

from tests.service.processes import database_of, findings

SPEC = {"kind": "average", "quantities": {"v": "var(x)"}, "bootstrap": {"replicas": 100}}


@pytest.fixture
def data(request):
    """No other test has these values."""
    return {"x": np.random.default_rng(list(request.node.name.encode())).random(50)}


def test_an_equal_job_is_done_at_submission_and_says_so(service, data):
    first = service.client.submit(SPEC, data)
    computed = first.result()
    for _ in range(2):
        again = service.client.submit(SPEC | {"seed": 0, "bin": "auto"}, data)
        assert again.status().state == "done"
        reused = again.result()
        assert findings(reused) == findings(computed)
        assert (reused.provenance.job, reused.provenance.cached, reused.provenance.cached_from) == (
            again.id,
            True,
            first.id,
        )
        assert (again.replicas()["v"] == first.replicas()["v"]).all()
        assert f"stored result of {first.id}" in str(reused)
    assert not computed.provenance.cached


def test_any_difference_is_computed_anew(service, data):
    service.client.submit(SPEC, data).wait()
    jobs = [
        service.client.submit(SPEC, data, cache=False),
        service.client.submit(SPEC | {"seed": 1}, data),
        service.client.submit(SPEC, {"x": np.nextafter(data["x"], 1)}),
    ]
    assert [job.result().provenance.cached for job in jobs] == [False] * 3


def test_a_result_of_other_numerics_is_not_reused(service, data):
    service.client.submit(SPEC, data).wait()
    with database_of(service) as database, database.writing() as session:
        session.execute(text("UPDATE jobs SET version = 'older' WHERE state = 'done'"))
    assert not service.client.submit(SPEC, data).result().provenance.cached


def test_a_job_that_reused_a_result_keeps_its_replicas_when_the_first_is_deleted(service, data):
    first = service.client.submit(SPEC, data)
    replicas = first.replicas()["v"]
    second, third = (service.client.submit(SPEC, data) for _ in range(2))
    first.delete()
    second.delete()
    assert (third.replicas()["v"] == replicas).all()
