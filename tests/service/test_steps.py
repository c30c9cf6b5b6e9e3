"""A job of several steps, and a very wide one, with all that the service does to jobs."""

import csv
import io
import sys

import numpy as np
import psutil
import pytest

import bootfit
from benchmarks.site import eventually
from tests.service.processes import bits, chunks_of, findings

STEPS = [
    {"name": "means", "kind": "average", "group_by": ["t"], "quantities": {"P": "mean(C)"}},
    {"name": "mass", "kind": "derive", "quantities": {"m": "log(P / P[t+1])"}},
    {"name": "plateau", "kind": "fit", "where": "t >= 1", "model": "M", "x": "t", "y": "m", "profile": {}},
]
SPEC = {"kind": "steps", "sample": "config", "steps": STEPS, "bootstrap": {"replicas": 30_000}}


def correlator(seed, configs=300):
    config, t = np.divmod(np.arange(6 * configs), 6)
    noise = np.random.default_rng(seed).normal(1, 0.05, (2, len(t)))
    return {"config": config, "t": t, "C": np.exp(-0.3 * t) * noise[0] * noise[1][config]}


def test_its_replicas_have_flat_names_and_run_through_every_step(service):
    job = service.client.submit(SPEC, correlator(0))
    replicas, result = job.replicas(), job.result()
    assert list(replicas) == [
        *(f"means.P[t = {t}]" for t in range(6)),
        *(f"mass.m[t = {t}]" for t in range(5)),
        "plateau.M",
    ]
    assert replicas["mass.m[t = 3]"] == pytest.approx(np.log(replicas["means.P[t = 3]"] / replicas["means.P[t = 4]"]))
    assert replicas["plateau.M"].std() == pytest.approx(
        result.steps["plateau"].groups[0].quantities["M"].error, rel=0.1
    )
    assert sum(chunk.step == "bootstrap" for chunk in result.provenance.chunks) > 1
    header, first, *_ = csv.reader(io.StringIO(service.http.get(f"/jobs/{job.id}/replicas?format=csv").text))
    assert dict(zip(header, map(float, first), strict=True)) == {name: values[0] for name, values in replicas.items()}
    assert job.id in [status.id for status in service.client.jobs(kind="steps")]


def test_on_a_stream_it_is_reused_reproduced_and_exported(service, tmp_path):
    client = service.client
    with client.stream("correlator") as stream:
        stream.append(correlator(1))
        first = client.submit(SPEC, stream)
        expected, again = bits(first), client.submit(SPEC, stream)
        assert (again.result().provenance.cached, bits(again)) == (True, expected)
        stream.append(correlator(2) | {"config": 300 + np.arange(1800) // 6})
        assert findings(client.submit(SPEC, stream).result()) != expected[0]
    assert client.reproduce(again.id).matches
    client.export(first.id, tmp_path / "steps.zip")
    assert bits(client.submit(tmp_path / "steps.zip", cache=False))[1] == expected[1]


def test_it_can_be_cancelled(service):
    job = service.client.submit(SPEC | {"bootstrap": {"replicas": 10_000_000}}, correlator(3, 3000))
    eventually(lambda: job.status().progress.done > 1)
    job.cancel()
    with pytest.raises(bootfit.JobCancelled):
        job.result()
    assert not {"pending", "running"} & {chunk.state for chunk in chunks_of(service, job)}


def test_labels_of_any_kind_name_its_replicas(service):
    labels = ["a/b", "../c", "ω \\ ]", "=x.npy", "nul\0one", "nul\0two"]
    step = {"name": "s", "kind": "average", "group_by": ["g"], "quantities": {"x": "mean(x)"}}
    data = {"g": np.repeat(labels, 2).tolist(), "x": np.arange(12) * 10.0}
    job = service.client.submit({"kind": "steps", "steps": [step], "bootstrap": {"replicas": 9}}, data)
    assert sorted(int(values.mean() // 20) for values in job.replicas().values()) == list(range(6))


def test_steps_with_their_own_rows_need_no_data_and_close_keys_keep_their_replicas(service):
    rows = [{"k": 1, "y": 1.0}, {"k": 1 + 1e-12, "y": 3.0}]
    step = {
        "name": "s",
        "kind": "points",
        "rows": rows,
        "group_by": ["k"],
        "quantities": {"y": "y"},
        "errors": {"y": "0.01"},
    }
    job = service.client.submit({"kind": "steps", "steps": [step], "bootstrap": {"replicas": 9}})
    assert [round(values.mean()) for values in job.replicas().values()] == [1, 3]


@pytest.mark.skipif(sys.platform != "linux", reason="it sets another process's limits")
@pytest.mark.slow
def test_the_means_of_7000_columns_need_neither_much_memory_nor_a_large_result(service):
    values = np.random.default_rng(0).standard_normal((7000, 36))
    workers = service.part("bootfit_worker")[1:]
    try:
        for process in workers:
            process.rlimit(psutil.RLIMIT_DATA, (process.memory_info().data + (300 << 20), psutil.RLIM_INFINITY))
        job = service.client.submit({"kind": "average"}, {f"x{n}": column for n, column in enumerate(values)})
        (group,) = job.result(timeout=180).groups
    finally:
        for process in workers:
            process.rlimit(psutil.RLIMIT_DATA, (psutil.RLIM_INFINITY, psutil.RLIM_INFINITY))
    assert [one.value for one in group.quantities.values()] == pytest.approx(values.mean(axis=1))
    assert len(service.http.get(f"/jobs/{job.id}/result").content) < 10_000_000
    assert {chunk.attempt for chunk in chunks_of(service, job)} == {1}
