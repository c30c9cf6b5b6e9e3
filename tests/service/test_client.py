import json
import pickle
import socket
import subprocess
import sys

import numpy as np
import psutil
import pytest

import bootfit
from benchmarks.site import environment, eventually, living
from bootfit.settings import Server, find_server, save_login
from tests.service.processes import ENDLESS, FIT, raw_data


@pytest.fixture(autouse=True)
def no_server(monkeypatch, tmp_path):
    monkeypatch.delenv("BOOTFIT_URL", raising=False)
    monkeypatch.delenv("BOOTFIT_TOKEN", raising=False)
    monkeypatch.setenv("BOOTFIT_HOME", str(tmp_path / "home"))


def test_a_result_is_typed_and_its_limits_are_those_of_its_replicas(finished):
    result, replicas = finished.result(), finished.replicas()
    assert isinstance(result, bootfit.FitResult)
    assert list(replicas) == ["Tc", "A", "w", "nu"]
    assert (replicas["nu"] == 1 / replicas["w"]).all()
    interval = result.parameters["w"].bootstrap.intervals[0]
    assert (interval.lower, interval.upper) == pytest.approx(np.quantile(replicas["w"], [0.158655, 0.841345]), rel=1e-5)
    assert str(result.parameters["w"]) in str(result)
    assert pickle.loads(pickle.dumps(result)) == result


def test_a_spec_may_be_a_dict_a_typed_spec_or_a_file(service, tmp_path):
    (tmp_path / "points.txt").write_text("1 2\n2 4\n3 7\n")
    (tmp_path / "cov.txt").write_text("1 0.5 0\n0.5 1 0\n0 0 2\n")
    covariance = np.loadtxt(tmp_path / "cov.txt")
    keys = {"model": "a*x", "x": "x", "y": "y"}
    local = keys | {"kind": "fit", "data": "points.txt", "covariance": "cov.txt"}
    (tmp_path / "spec.json").write_text(json.dumps(local | {"read": {"columns": ["x", "y"]}}))
    (tmp_path / "spec.toml").write_text(
        "".join(f'{key} = "{value}"\n' for key, value in local.items()) + 'read.columns = ["x", "y"]'
    )
    data = {"x": [1, 2, 3], "y": [2, 4, 7]}
    jobs = [
        service.client.submit(keys | {"kind": "fit", "covariance": covariance, "seed": np.int64(0)}, data),
        service.client.submit(bootfit.FitSpec(**keys, covariance=covariance.tolist()), data),
        service.client.submit(tmp_path / "spec.json"),
        service.client.submit(str(tmp_path / "spec.toml")),
    ]
    (slope,) = {job.result().parameters["a"].value for job in jobs}
    assert slope == pytest.approx((8 + 10.5) / (4 + 4.5))


def test_each_way_of_going_wrong_has_its_exception(service, dataset):
    client = service.client
    with pytest.raises(bootfit.Refused) as raised:
        client.submit(FIT | {"y": "mean(E)"}, dataset)
    assert raised.value.field == "y"
    with pytest.raises(bootfit.Refused, match="no data"):
        client.submit(FIT)
    with pytest.raises(bootfit.JobFailed, match="none of the") as raised:
        client.submit(FIT | {"where": "L < 0"}, dataset).result()
    assert isinstance(raised.value, bootfit.Refused)
    for job_id in ("abc", "", "..", "a/b?c"):
        with pytest.raises(bootfit.NotFound):
            client.job(job_id).status()
    with pytest.raises(bootfit.NotAllowed), bootfit.Client(service.url, "bf_wrong") as stranger:
        stranger.identity()
    job = client.submit(ENDLESS, dataset)
    with pytest.raises(TimeoutError):
        job.result(timeout=0.05)
    assert job.cancel().state == "cancelled"


def test_a_server_that_is_not_there():
    with pytest.raises(bootfit.Unreachable, match=r"bootfit\.local"):
        bootfit.Client()
    with pytest.raises(bootfit.Unreachable, match="http://"):
        bootfit.Client("localhost")
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(bootfit.Unreachable, match="cannot reach"):
            bootfit.Client(f"http://127.0.0.1:{silent.getsockname()[1]}", "t", patience=0.2).identity()


def test_progress_never_runs_backwards(service, dataset):
    seen = []
    service.client.submit(FIT | {"bootstrap": {"replicas": 100_000}}, dataset, cache=False).wait(progress=seen.append)
    shares = [status.progress.done / status.progress.total for status in seen]
    assert (shares, shares[-1]) == (sorted(shares), 1)


def test_a_token_goes_only_to_its_own_server(monkeypatch):
    save_login(Server("http://saved", "saved token"))
    assert find_server() == find_server("http://saved/") == ("http://saved", "saved token")
    monkeypatch.setenv("BOOTFIT_URL", "http://named")
    assert find_server() == ("http://named", None)
    monkeypatch.setenv("BOOTFIT_TOKEN", "named token")
    assert find_server() == ("http://named", "named token")
    assert find_server("http://other") == ("http://other", None)


def test_local_leaves_no_process_and_keeps_its_jobs(monkeypatch):
    monkeypatch.setenv("BOOTFIT_DATABASE_URL", "this must not be used")
    before = set(psutil.Process().children(recursive=True))
    with bootfit.local(workers=1) as client:
        first = client.submit({"kind": "average"}, {"x": [1, 2, 3]})
        first.wait()
        unfinished = client.submit({"kind": "average", "bootstrap": {"replicas": 2_000_000}}, {"x": np.arange(300)})
        family = set(psutil.Process().children(recursive=True)) - before
    assert (len(family), living(family)) == (6, [])
    with bootfit.local(workers=1) as client:
        assert [status.id for status in client.jobs()] == [unfinished.id, first.id]
        assert client.job(unfinished.id).result().groups[0].quantities["x"].value == 149.5


def test_local_ends_with_a_program_that_is_killed(tmp_path):
    program = "import bootfit\nwith bootfit.local(workers=1) as c:\n    print(c.identity(), flush=True)\n    input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], env=environment(home=tmp_path), **pipes) as process:
        process.stdout.readline()
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    assert len(family) >= 5
    eventually(lambda: not living(family))


def test_every_public_name_loads_without_a_server_package():
    program = "import sys; from bootfit import *; import bootfit.cli.analyses; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "bootfit.client" in loaded
    assert not {"flask", "celery", "sqlalchemy", "numba", "scipy"} & set(loaded)


def test_a_sweep_is_collected_as_it_completes(service, dataset):
    specs = [ENDLESS, FIT | {"where": "L < 0"}, {"kind": "average"}]
    with pytest.raises(bootfit.Refused):
        service.client.sweep([*specs, {"kind": "avg"}], dataset, tags="no sweep")
    assert not list(service.client.jobs(tag="no sweep"))
    slow, *quick = jobs = service.client.sweep(specs, raw_data())
    completed = bootfit.as_completed(jobs)
    assert {next(completed), next(completed)} == set(quick)
    with pytest.raises(bootfit.JobTimeout):
        list(bootfit.as_completed(jobs, timeout=0))
    slow.cancel()
    assert list(completed) == [slow]


def test_an_average_is_the_data_of_a_fit_as_an_object_as_csv_and_as_json(service, dataset, tmp_path):
    means = service.client.submit({"kind": "average", "group_by": "L", "bin": 1}, dataset).result()
    assert list(means.to_frame()) == list(means.rows()[0]) == ["L", "T", "T_err", "n", "bin"]
    means.to_csv(tmp_path / "means.csv")
    (tmp_path / "means.json").write_text(means.model_dump_json(indent=2))
    spec = {"kind": "fit", "model": FIT["model"], "x": "L"}
    direct = service.client.submit(spec | {"y": "mean(T)", "bin": 1}, dataset).result()
    for data in (means, tmp_path / "means.csv", tmp_path / "means.json"):
        fitted = service.client.submit(spec | {"y": "T", "sigma": "T_err"}, data).result()
        assert fitted.chi2 == pytest.approx(direct.chi2, rel=1e-9)
