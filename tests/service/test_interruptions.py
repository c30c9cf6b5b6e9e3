"""What a cluster does to healthy workers. None of it may count against their jobs.

The workers here are spawned, as on macOS, and do each job as one chunk.
"""

import os
import signal
import sqlite3
import subprocess
import time
from contextlib import closing, contextmanager

import psutil
import pytest
from sqlalchemy import text

import bootfit
from benchmarks.site import COMMAND, Site, eventually, free_port
from bootfit.machine import CANNOT_WORK
from bootfit_store.wakeups import Wakeups
from tests.service.processes import LONG, ONE_LONG_CHUNK, SMALL, bits, chunks_of, database_of, raw_data

LEASE = 3


@pytest.fixture(scope="module")
def site(tmp_path_factory, new_database):
    settings = {"chunk_seconds": 1e4, "lease_seconds": LEASE, "start_method": "spawn"}
    with Site(tmp_path_factory.mktemp("site"), new_database(), (1,), **settings) as site:
        yield site


def holder(site, job):
    """The process that has the job's one chunk, once one has."""
    (chunk,) = eventually(lambda: [chunk for chunk in chunks_of(site, job) if chunk.state == "running"])
    return psutil.Process(chunk.pid)


@contextmanager
def outage(site, postgres):
    if postgres:
        postgres.crash()
        try:
            yield
        finally:
            postgres.start()
    else:
        with closing(sqlite3.connect(site.database_url.removeprefix("sqlite:///"), timeout=60)) as connection:
            connection.execute("BEGIN IMMEDIATE")
            yield


def test_a_spawned_worker_keeps_its_chunk_through_an_outage_longer_than_its_lease(site, postgres, undisturbed):
    job = site.client.submit(LONG, raw_data())
    worker = holder(site, job)
    assert "billiard.spawn" in " ".join(worker.cmdline())
    with outage(site, postgres):
        worker.suspend()  # so that the API is the first to be back
        time.sleep(1.2 * LEASE)
    try:
        time.sleep(0.2 * LEASE)
    finally:
        worker.resume()
    assert bits(job) == undisturbed
    assert [(chunk.attempt, chunk.losses, chunk.lapses) for chunk in chunks_of(site, job)] == [(1, 0, 0)]


def test_a_database_that_objects_to_a_result_fails_that_job_at_once(site):
    trigger = "CREATE TRIGGER objection BEFORE INSERT ON results BEGIN SELECT RAISE(ABORT, 'never'); END"
    check = "ALTER TABLE results ADD CONSTRAINT objection CHECK (false) NOT VALID"
    with database_of(site) as database:
        undo = "DROP TRIGGER objection" if database.is_sqlite else "ALTER TABLE results DROP CONSTRAINT objection"
        with database.writing() as session:
            session.execute(text(trigger if database.is_sqlite else check))
        try:
            job = site.client.submit(*SMALL, cache=False)
            with pytest.raises(bootfit.JobFailed, match="trying again will not help"):
                job.result(timeout=180)
        finally:
            with database.writing() as session:
                session.execute(text(undo))
    assert site.workers[0].log.read_text().count(job.id) == 2  # the cause, and that the job failed
    assert site.client.submit(*SMALL, cache=False).result(timeout=180).groups[0].n == 3


def test_wakeups_reach_a_spawned_worker_and_no_other_deployment(site, database):
    other = Wakeups(site.broker_url, database)
    other.send(3)
    with database_of(site) as own_database:
        own = Wakeups(site.broker_url, own_database)
        own.send(3)
    eventually(lambda: own.queued() == 0)
    assert other.queued() == 3
    assert "traceback" not in site.workers[0].log.read_text().lower()


def test_a_stopped_worker_hands_back_its_chunk_and_a_vanished_one_counts_no_loss(site):
    (pool,) = site.workers
    job = site.client.submit(ONE_LONG_CHUNK, raw_data())

    def counts():
        (chunk,) = chunks_of(site, job)
        return chunk.state, chunk.attempt, chunk.losses, chunk.lapses

    try:
        first = holder(site, job)
        pool.process.terminate()
        assert (pool.process.wait(60), counts(), first.is_running()) == (0, ("pending", 1, 0, 0), False)
        assert site.client.workers().workers == []

        site.workers[0] = pool = site.add_worker(1, BOOTFIT_START_METHOD="fork")
        holder(site, job).terminate()  # as Slurm may, before the main process has heard
        eventually(lambda: counts() == ("running", 3, 0, 0))
        pool.kill()
        eventually(lambda: counts() == ("pending", 3, 0, 1))
    finally:
        job.cancel()
        pool.kill()


def test_a_worker_without_its_broker_says_so_and_works_all_the_same(site):
    for part in site.workers:
        part.kill()
    eventually(lambda: not site.client.workers().workers)
    lonely = site.add_worker(1, BOOTFIT_BROKER_URL=f"redis://127.0.0.1:{free_port()}", BOOTFIT_START_METHOD="fork")
    assert site.client.submit(*SMALL, cache=False).result(timeout=180).groups[0].n == 3
    eventually(lambda: [worker.reaches_broker for worker in site.client.workers().workers] == [False])
    ready = site.http.get(f"{site.url}/readyz")
    assert (ready.status_code, "no worker can reach the broker" in ready.text) == (503, True)
    assert "cannot reach the broker" in site.command("doctor")
    os.killpg(lonely.process.pid, signal.SIGTERM)
    assert (lonely.process.wait(60), site.client.workers().workers) == (0, [])


def test_a_worker_whose_processes_cannot_start_fails_loudly(site, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, threading\n"  # as under a limit on threads, which only the pool's processes reach
        "def refuse(_): raise RuntimeError('no more threads')\n"
        "os.register_at_fork(after_in_child=lambda: setattr(threading.Thread, 'start', refuse))\n"
    )
    variables = site.environment | {"PYTHONPATH": str(tmp_path), "BOOTFIT_START_METHOD": "fork"}
    run = subprocess.run([*COMMAND, "worker"], env=variables, capture_output=True, text=True, timeout=180)
    assert (run.returncode, "no more threads" in run.stderr) == (CANNOT_WORK, True)
