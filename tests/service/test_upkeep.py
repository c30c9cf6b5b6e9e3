"""Backups, pruning, reproduction and bundles."""

import json
import subprocess
import zipfile

import pytest
from sqlalchemy import text

import bootfit
from benchmarks.site import COMMAND, environment
from tests.service.processes import FIT, Service, bits, database_of, findings, raw_data, under_way


def run(service, *words, cwd=None):
    variables = environment(url=service.url, token=service.token, database_url=service.database_url)
    return subprocess.run([*COMMAND, *map(str, words)], env=variables, capture_output=True, text=True, cwd=cwd)


@pytest.mark.slow
def test_a_backup_taken_in_mid_job_restores_and_can_be_pruned(service, postgres, finished, undisturbed, tmp_path):
    unfinished, url = under_way(service), None
    if postgres:
        postgres.run("pg_dump", "--format=custom", f"--file={tmp_path}/dump", service.database_url)
        postgres.run("pg_restore", "--no-owner", f"--dbname={(url := postgres.new_database())}", f"{tmp_path}/dump")
    else:
        assert run(service, "backup", tmp_path / "bootfit.db").returncode == 0
        assert "exists already" in run(service, "backup", tmp_path / "bootfit.db").stderr
    with (
        Service(tmp_path, database_url=url, lease_seconds=2) as restored,
        bootfit.Client(restored.url, service.token) as client,
    ):
        old = client.job(finished.id)
        assert bits(old) == bits(finished)
        assert bits(client.job(unfinished.id)) == undisturbed

        assert "replicas of 0 jobs" in run(restored, "prune", "--replicas", 1).stdout
        assert "Would delete" in run(restored, "prune", "--replicas", 0, "--datasets", 0, "--dry-run").stdout
        assert old.replicas()
        run(restored, "prune", "--replicas", 0)
        with pytest.raises(bootfit.NotFound, match="pruned"):
            old.replicas()
        again = client.submit(FIT, raw_data())
        assert (bits(again), again.result().provenance.cached) == (bits(finished), False)
        assert client.reproduce(old.id).matches
        run(restored, "prune", "--datasets", 0)
        assert (list(client.datasets()), findings(old.result())) == ([], findings(finished.result()))


def test_reproduce_says_whether_the_bits_match(service, dataset):
    job = service.client.submit(FIT | {"seed": 77, "bootstrap": {"replicas": 500}}, dataset)
    chi2 = job.result().chi2
    same = run(service, "reproduce", job.id)
    assert (same.returncode, "same result and replicas" in same.stdout) == (0, True)
    with database_of(service) as database, database.writing() as session:
        own = "WHERE job_number = (SELECT number FROM jobs WHERE id = :id)"
        session.execute(
            text(f"UPDATE results SET body = replace(body, :old, '1.5') {own}"), {"old": repr(chi2), "id": job.id}
        )
        session.execute(
            text(f"UPDATE outputs SET data = :zeros {own} AND stage = 'bootstrap'"),
            {"zeros": bytes(8 * 4 * 500), "id": job.id},
        )
    other = run(service, "reproduce", job.id)
    assert other.returncode == 1
    assert f"chi2: 1.5 is now {chi2!r}" in other.stdout
    assert "the bootstrap replicas of w" in other.stdout
    assert "more than Monte Carlo noise explains: 1." in other.stdout


def test_reproduce_of_a_job_with_other_replicas_says_that_they_agree(service, dataset):
    spec = FIT | {"bootstrap": {"replicas": 2000}}
    job = service.client.submit(spec | {"seed": 123456}, dataset)
    job.wait()
    with database_of(service) as database, database.writing() as session:  # as if a new version drew other numbers
        other_seed = """UPDATE results SET body = replace(body, '"seed":' || 123456, '"seed":' || 654321)"""
        session.connection().exec_driver_sql(other_seed)
    said = run(service, "reproduce", job.id)
    assert (said.returncode, "The bits differ" in said.stdout, "The numbers agree" in said.stdout) == (1, True, True)


@pytest.mark.parametrize("target", ["supplement.zip", "supplement"])
def test_a_bundle_runs_again_with_its_chains_and_labels(service, tmp_path, target):
    for number in (1, 2):
        (tmp_path / f"run{number}.dat").write_text(
            "phase m\n" + "".join(f"={'ab'[n % 2]} {n * number / 7}\n" for n in range(41))
        )
    spec = {"kind": "average", "group_by": "phase", "bin": 4, "bootstrap": {"replicas": 50}}
    job = service.client.submit(spec, tmp_path / "run*.dat")
    assert run(service, "export", job.id, target, cwd=tmp_path).returncode == 0
    again = json.loads(run(service, "run", target, "--json", "--no-cache", cwd=tmp_path).stdout)
    assert again.pop("provenance")["sha256"] == job.result().provenance.sha256
    assert again == json.loads(findings(job.result()))
    folder = zipfile.Path(tmp_path / target) if target.endswith("zip") else tmp_path / target
    assert (folder / "data.csv").read_text().startswith("phase,m,chain\n'=a,0.0,0.0\n")
    assert json.loads((folder / "provenance.json").read_text())["job"] == job.id
    assert "exists already" in run(service, "export", job.id, target, cwd=tmp_path).stderr
