import pytest

from benchmarks.site import eventually
from bootfit import JobCancelled
from bootfit.schema.checks import check_spec
from bootfit.schema.limits import Limits
from bootfit.schema.specs import parse_spec
from bootfit.schema.wire import Submission
from bootfit.tables import from_arrays
from bootfit_stats.stages import Stage
from bootfit_stats.steps.job import Prepared, analyse
from bootfit_store import accounts, submissions
from bootfit_worker.chunking import cut, is_worth_cutting
from tests.service.processes import ENDLESS, FIT, LONG, Service, database_of, findings, raw_data
from tests.stats.test_scans import two_dips
from tests.steps.test_shared_searches import DECAY, decays

EVERY_KIND = [
    FIT | {"simulate": {"replicas": 30_000}, "contours": [{"parameters": ["Tc", "w"]}], "predict": {"L": [512]}},
    {"kind": "average", "group_by": "L", "quantities": {"a": "var(T)", "b": "1/mean(T)"}, "bootstrap": {}, "seed": 5},
    {"kind": "select", "x": {"u": "1/L"}, "y": "mean(T)", "degrees": [1, 2], "candidates": [{"model": "a + b*u^w"}]},
]


def test_one_jobs_chunks_run_in_two_worker_processes(service, dataset):
    chunks = (
        service.client.submit(LONG | {"model": "Tc + A / L^w + B / L^3"}, dataset, cache=False)
        .result()
        .provenance.chunks
    )
    pool = {process.pid for process in service.part("bootfit_worker")[1:]}
    assert {chunk.pid for chunk in chunks if chunk.step == "bootstrap"} == pool
    assert len(pool) == 2
    assert (chunks[0].step, chunks[-1].step) == ("prepare", "finish")
    assert sum(chunk.step == "profile" for chunk in chunks) > 1


def test_one_worker_and_two_give_the_same_bits_at_different_chunk_sizes(service, tmp_path):
    with Service(tmp_path, workers=1, chunk_seconds=0.17) as single:
        for spec in EVERY_KIND:
            jobs = [running.client.submit(spec, raw_data()) for running in (single, service)]
            one, two = (job.result() for job in jobs)
            assert len(one.provenance.chunks) < len(two.provenance.chunks)
            assert findings(one) == findings(two)
            for method in {"bootstrap", "simulate"} & set(spec):
                one, two = ({name: r.tobytes() for name, r in job.replicas(method).items()} for job in jobs)
                assert one == two


def test_the_searches_of_many_groups_run_in_both_workers(service):
    spec = {"kind": "steps", "steps": [{"name": "f", "kind": "fit", "model": "A*exp(-k*x) + B"} | DECAY]}
    job, fractions = service.client.submit(spec, decays(600)), []
    result = job.result(progress=lambda status: fractions.append(status.progress.fraction))
    assert len({chunk.pid for chunk in result.provenance.chunks if chunk.step == "searches of step 1"}) == 2
    assert fractions == sorted(fractions)
    direct = analyse(spec, from_arrays(decays(600))).steps["f"]
    assert [one.quantities for one in result.steps["f"].groups] == [one.quantities for one in direct.groups]


def test_the_service_gives_what_the_statistics_give(finished):
    ours, theirs = finished.result().parameters["w"], analyse(FIT, from_arrays(raw_data())).parameters["w"]
    assert (ours.value, ours.bootstrap.error) == pytest.approx((theirs.value, theirs.bootstrap.error), rel=1e-9)


def test_another_seed_gives_other_replicas_and_the_same_fit(service, dataset, finished):
    one, two = (
        finished.result().parameters["w"],
        service.client.submit(FIT | {"seed": 1}, dataset).result().parameters["w"],
    )
    assert (one.value, one.profile) == (two.value, two.profile)
    assert one.bootstrap.error != two.bootstrap.error


def test_a_job_restarts_from_a_lower_minimum_and_keeps_none_of_the_first_replicas(service, monkeypatch):
    """The search finds this minimum by itself, so the job is handed the checkpoint of a search that missed it."""
    spec, table = (
        {"kind": "fit", "model": "exp(-(x - m)^2)", "x": "x", "y": "y", "sigma": "err"},
        from_arrays(two_dips()),
    )
    stuck = Prepared(check_spec(parse_spec(spec | {"parameters": {"m": {"min": 0.5}}}), table.headings), table)
    monkeypatch.setattr(submissions, "_ADD_JOB", submissions._ADD_JOB.values(checkpoint=stuck.checkpoint))
    spec |= {"profile": {}, "simulate": {"replicas": 200_000}}
    with database_of(service) as database:
        user = accounts.user_with(database, service.token)
        job = service.client.job(submissions.submit(database, Submission(spec=spec), user, Limits(), table=table).id)
    result, direct = job.result(timeout=180).parameters["m"], analyse(spec, table).parameters["m"]
    assert [chunk.step for chunk in job.result().provenance.chunks].count("finish") == 2
    assert (result.value, result.simulate.bias) == pytest.approx((direct.value, direct.simulate.bias), abs=1e-4)
    assert result.value < 0


def test_other_jobs_pass_a_long_one_and_cancelling_stops_it(service, dataset):
    long = service.client.submit(ENDLESS, dataset)
    eventually(lambda: long.status().progress.done > 1)
    assert service.client.submit({"kind": "average"}, dataset).result().kind == "average"
    assert long.status().state == "running"
    done = long.cancel().progress.done
    with pytest.raises(JobCancelled):
        long.result()
    service.client.submit(FIT, dataset).wait()
    assert long.status().progress.done == done


@pytest.mark.parametrize(("items", "cost"), [(7, 5.0), (1000, 1e-3), (10**7, 1e-9), (10**7, 1e-4)])
def test_chunks_cover_each_item_once_at_a_bounded_cost(items, cost):
    pieces = cut([Stage("bootstrap", items, cost, series=4)], 0.1)
    assert [piece.first for piece in pieces] == [0, *(piece.first + piece.size for piece in pieces[:-1])]
    assert sum(piece.size for piece in pieces) == items
    assert all(piece.size == 1 or (piece.size * cost < 1.01 and 4 * piece.size <= 2**21) for piece in pieces)


def test_small_work_is_not_split():
    assert not is_worth_cutting([Stage("profile", 6, 0.01), Stage("bootstrap", 1000, 1e-6, series=3)], 0.1)


def test_workers_get_equal_numbers_of_chunks():
    assert [len(cut([Stage("simulate", 1000, 2.5e-4)], 0.1, workers=workers)) for workers in (1, 2, 100)] == [3, 4, 3]
