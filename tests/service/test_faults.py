"""`bootfit api` and `bootfit worker` apart, with a stock broker, and what can befall each."""

import json
import socket
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import psutil
import pytest

import bootfit
from benchmarks.site import COMMAND, Site, environment, eventually
from bootfit_store.wakeups import Wakeups
from tests.service.processes import (
    ENDLESS,
    LONG,
    ONE_LONG_CHUNK,
    SMALL,
    bits,
    database_of,
    new_member,
    raw_data,
    under_way,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def shared_site(tmp_path_factory, new_database):
    with Site(tmp_path_factory.mktemp("site"), new_database(), (1, 1), chunk_seconds=0.02, lease_seconds=2) as site:
        yield site


@pytest.fixture
def site(shared_site):
    """Whole again, with both workers at hand."""
    for part in (shared_site.broker, shared_site.api, *shared_site.workers):
        if part.process.poll() is not None:
            part.start()
    eventually(shared_site.is_ready)
    eventually(lambda: pids(shared_site) == {one.pid for part in shared_site.workers for one in part.children()})
    eventually(lambda: len(pids(shared_site)) == 2)
    return shared_site


@pytest.fixture(scope="module")
def unsplit_site(tmp_path_factory, new_database):
    """Its one worker does every job as a single chunk."""
    with Site(tmp_path_factory.mktemp("site"), new_database(), (1,), chunk_seconds=1e4) as site:
        yield site


def pids(site, job=None):
    return {worker.pid for worker in site.client.workers().workers if job is None or worker.job == job.id}


def test_workers_share_a_job_and_log_its_id_as_json(site, undisturbed):
    job = under_way(site)
    assert bits(job) == undisturbed
    assert {chunk.pid for chunk in job.result().provenance.chunks} == pids(site)

    def logged():
        entries = [json.loads(line) for part in (site.api, *site.workers) for line in part.log.read_text().splitlines()]
        return {entry["message"] for entry in entries if entry.get("job") == job.id}

    eventually(lambda: logged() >= {"job accepted", "job done"})


def test_a_waiting_client_rides_out_the_death_of_everything(site, undisturbed):
    job = under_way(site)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(job.result)
        for part in site.parts:
            part.kill()
        with pytest.raises(bootfit.JobTimeout):
            job.result(timeout=0.2)
        for part in (site.broker, site.api, *site.workers):
            part.start()
        assert sum(chunk.attempts - 1 for chunk in waiting.result().provenance.chunks) <= 2
    assert bits(job) == undisturbed


def test_a_job_is_accepted_while_the_broker_is_down_and_runs_without_it(site, undisturbed):
    site.broker.kill()
    assert bits(site.client.submit(LONG, raw_data(), cache=False)) == undisturbed
    assert not site.is_ready()


def test_the_database_restarts_in_mid_job(site, postgres, undisturbed):
    if postgres is None:
        pytest.skip("SQLite has no server to restart")
    job = under_way(site)
    postgres.crash()
    try:
        assert site.http.get(f"/jobs/{job.id}").json()["error"]["code"] == "unavailable"
    finally:
        postgres.start()
    assert bits(job) == undisturbed


def test_messages_that_arrive_twice_do_no_work_twice(site, undisturbed):
    job = under_way(site)
    with database_of(site) as database:
        wakeups = Wakeups(site.broker_url, database)
        wakeups.send(200)
    assert bits(job) == undisturbed
    eventually(lambda: wakeups.queued() == 0)
    assert {chunk.attempts for chunk in job.result().provenance.chunks} == {1}


def test_a_paused_worker_wakes_after_its_lease_has_passed(site, undisturbed):
    job = under_way(site)
    sleeper = psutil.Process(min(eventually(lambda: pids(site, job))))

    def paused_with_a_chunk():
        sleeper.suspend()
        if not holds_sqlite(site) and sleeper.pid in pids(site, job):
            return True
        return sleeper.resume()

    eventually(paused_with_a_chunk)
    try:
        eventually(
            lambda: (
                any("went silent" in line and job.id in line for line in site.api.log.read_text().splitlines())
                or job.status().state == "done"
            )
        )
    finally:
        sleeper.resume()
    assert bits(job) == undisturbed
    assert max(chunk.attempts for chunk in job.result().provenance.chunks) == 2


def holds_sqlite(site):
    """A process that is frozen with SQLite's one lock stops all others until it wakes."""
    if not site.database_url.startswith("sqlite"):
        return False
    try:
        with closing(sqlite3.connect(site.database_url.removeprefix("sqlite:///"), timeout=0.3)) as connection:
            connection.execute("BEGIN IMMEDIATE")
    except sqlite3.OperationalError:
        return True
    return False


def test_a_worker_of_another_version_takes_no_part(site, tmp_path, undisturbed):
    (release := tmp_path / "bootfit-99.dist-info").mkdir()
    (release / "METADATA").write_text("Metadata-Version: 2.1\nName: bootfit\nVersion: 99\n")
    stranger = site.add_worker(1, PYTHONPATH=str(tmp_path))
    try:
        (odd,) = eventually(lambda: [worker for worker in site.client.workers().workers if not worker.compatible])
        job = under_way(site)
        assert bits(job) == undisturbed
        assert odd.pid not in {chunk.pid for chunk in job.result().provenance.chunks}
    finally:
        stranger.kill()


def test_a_worker_that_is_told_to_stop_hands_its_work_on(site, undisturbed):
    job = under_way(site)
    site.workers[0].process.terminate()
    assert site.workers[0].process.wait(60) == 0
    assert len(pids(site)) == 1
    assert bits(job) == undisturbed


def test_a_lost_reply_makes_no_second_job(site):
    def relay(listener):
        """Passes two requests on, and only the second's reply back."""
        for replies in (False, True):
            with (
                listener.accept()[0] as near,
                socket.create_connection(("127.0.0.1", int(site.url.rpartition(":")[2]))) as far,
            ):
                request = b""
                while not request.endswith(b"}"):
                    request += near.recv(1 << 16)
                far.sendall(request.replace(b"keep-alive", b"close"))
                reply = b"".join(iter(lambda far=far: far.recv(1 << 16), b""))
                near.sendall(reply * replies)

    dataset = site.client.upload(SMALL[1])
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=relay, args=[listener], daemon=True).start()
        with bootfit.Client(f"http://127.0.0.1:{listener.getsockname()[1]}", site.token) as client:
            job = client.submit(SMALL[0], dataset, tags=["lost reply"])
    assert [status.id for status in site.client.jobs(tag="lost reply")] == [job.id]


@pytest.mark.skipif(sys.platform != "linux", reason="it sets another process's limits")
def test_a_full_disk_gives_a_clear_error_and_corrupts_nothing(site, postgres, undisturbed):
    if postgres:
        pytest.skip("the limit on files' sizes stands in for a full disk only under SQLite")
    job = under_way(site)
    writers = [process for part in (site.api, *site.workers) for process in part.children()]
    try:
        for process in writers:
            process.rlimit(psutil.RLIMIT_FSIZE, (1, psutil.RLIM_INFINITY))
        with pytest.raises(bootfit.ServerError, match="disk is full"):
            site.client.upload({"x": np.arange(100_000)})
        with pytest.raises(bootfit.ServerError, match="disk is full"):
            site.client.submit(SMALL[0], site.client.dataset(job.status().dataset))
        assert job.status().state == "running"
    finally:
        for process in writers:
            process.rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY, psutil.RLIM_INFINITY))
    assert bits(job) == undisturbed
    with closing(sqlite3.connect(site.database_url.removeprefix("sqlite:///"))) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_a_chunk_that_kills_its_worker_every_time_fails_its_job_alone(unsplit_site):
    site = unsplit_site
    deadly = site.client.submit(ONE_LONG_CHUNK, raw_data())
    eventually(lambda: pids(site, deadly))
    other, killed = site.client.submit(*SMALL), set()

    def has_failed():
        for process in site.workers[0].children():
            if process.pid in pids(site, deadly) - killed:
                killed.add(process.pid)
                process.kill()
        return deadly.status().state == "failed"

    eventually(has_failed)
    assert len(killed) == 4
    with pytest.raises(bootfit.JobFailed, match="each time its worker died"):
        deadly.result()
    assert other.result(timeout=180).groups[0].n == 3


def test_even_one_long_chunk_lets_another_member_by_and_can_be_cancelled(unsplit_site):
    site = unsplit_site
    long = site.client.submit(ONE_LONG_CHUNK, raw_data())
    eventually(lambda: pids(site, long))
    with bootfit.Client(site.url, new_member(site)[1]) as member:
        assert member.submit(*SMALL, cache=False).result(timeout=180).groups[0].n == 3
    assert long.cancel().progress.done == 0
    # The same user's next job gets no share of a busy process, so the chunk must have ended.
    assert site.client.submit(*SMALL, cache=False).result(timeout=30).groups[0].n == 3


def test_a_members_small_job_passes_anothers_long_queue(site):
    dataset = site.client.upload(raw_data())
    queue = site.client.sweep([ENDLESS | {"seed": seed} for seed in range(40)], dataset)
    try:
        with bootfit.Client(site.url, new_member(site)[1]) as member:
            member.submit(*SMALL, cache=False).result(timeout=180)
        assert sum(job.status().state == "queued" for job in queue) > 30
    finally:
        for job in queue:
            job.cancel()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "BOOTFIT_DATABASE_URL: this variable must be set"),
        ({"database_url": "sqlite://", "broker_url": "amqp://"}, "BOOTFIT_BROKER_URL: it should begin with redis://"),
        ({"database_url": "mysql://", "broker_url": "redis://"}, "BOOTFIT_DATABASE_URL: should be postgresql://"),
    ],
)
def test_a_part_says_which_setting_is_wrong(settings, words):
    run = subprocess.run([*COMMAND, "worker"], env=environment(**settings), capture_output=True, text=True)
    assert (run.returncode, words in run.stderr) == (2, True)
