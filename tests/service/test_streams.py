import json
import multiprocessing
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import bootfit
from benchmarks.site import COMMAND, Site, environment, eventually, free_port
from bootfit.settings import Server
from bootfit.streams.courier import PERIOD, Courier
from bootfit.streams.spool import Spool
from tests.service.processes import new_member

WRITER = """
import itertools, sys, time
import bootfit

rank, first = map(int, sys.argv[1:])
with bootfit.Client() as client, client.stream("ranks", writer=rank, rank=rank) as stream:
    for sweep in itertools.count(first):
        stream.append(sweep=sweep)
        if sweep % 100 == 99:
            stream.flush(timeout=0.2)
            print(sweep + 1, flush=True)
            if not sys.stdin.readline():
                break
"""
OUT_OF_FILES = """
import resource
import bootfit

with bootfit.Client() as client, client.stream("out of files") as stream:
    stream.append(m=1)
    stream.flush(60)
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, 0))
    print(stream.flush(60), stream.problem)
"""


def stored(client, name):
    """The stream's columns, and the rows of each of its chains."""
    table = client._download(client.submit({"kind": "average"}, f"@{name}").status().dataset)
    return {
        one.name: [None if np.isnan(v) else one.labels[int(v)] if one.labels else v for v in one.values.tolist()]
        for one in table.columns
    }, table.chains


def shell(service, home, *words, text=None, url=None):
    variables = environment(url=url or service.url, token=service.token, home=home)
    return subprocess.run([*COMMAND, *words], env=variables, input=text, capture_output=True, text=True)


def test_rows_and_arrays_arrive_in_order_with_their_constants(service):
    buffer = np.array([1.0, 2.0])
    with service.client.stream("mixed ω?", L=16, algorithm="wolff") as stream:
        stream.append(m=0)
        stream.append(m=buffer, phase="hot")
        buffer[:] = 9  # simulations reuse their arrays
        stream.append({"m": np.float32(3), "phase": "cold"})
        stream.append(m=np.empty(0))
        assert stream.flush(60)
        stream.append(phase="cold", m=np.array(4))
        stream.append(m=5, e=None)
    assert stored(service.client, "mixed ω?") == (
        {
            "m": [0, 1, 2, 3, 4, 5],
            "phase": [None, "hot", "hot", "cold", "cold", None],
            "L": [16] * 6,
            "algorithm": ["wolff"] * 6,
            "e": [None] * 6,
        },
        (6,),
    )


def test_a_mistake_raises_at_once_and_costs_no_other_row(service):
    with service.client.stream("mistakes", L=8) as stream:
        stream.append(m=1.0)
        for wrong in ({"m": "one"}, {"m": 1j}, {"L": 9}, {"m": [1, 2], "e": [1]}, {"m": np.ones((2, 2))}, {}):
            with pytest.raises(bootfit.Refused):
                stream.append(**wrong)
        stream.append(m=2.0)
    with pytest.raises(bootfit.Refused, match="closed"):
        stream.append(m=3.0)
    assert stored(service.client, "mistakes")[0]["m"] == [1, 2]
    with pytest.raises(bootfit.Refused, match="without a /"):
        service.client.stream("a/b")


def test_bins_never_run_across_writers(service):
    one, two = (service.client.stream("two writers") for _ in range(2))
    for first in (0, 3):
        for stream, offset in ((two, 100), (one, 0)):
            stream.append(m=offset + np.arange(first, 3 + 2 * bool(first)))
            assert stream.flush(60)
    (group,) = service.client.submit({"kind": "average", "bin": 2}, one).result().groups
    assert (group.n, group.dropped) == (8, 2)
    assert group.quantities["m"].error == pytest.approx(np.std([1.5, 3.5, 101.5, 103.5], ddof=1) / 2)


def test_a_job_sees_a_snapshot_and_is_reproduced_after_the_stream_has_grown(service):
    with service.client.stream("growing") as stream:
        stream.append(m=np.arange(100))
        job = service.client.submit({"kind": "average", "bootstrap": {"replicas": 100}}, stream)
        stream.append(m=np.arange(50))
    assert job.result().provenance.stream.model_dump() == {"name": "growing", "batches": 1, "rows": 100}
    assert service.client.reproduce(job.id).matches
    assert service.client.submit({"kind": "average", "data": "@growing", "bin": 1}).result().groups[0].n == 150
    service.client.delete_stream("growing")
    with pytest.raises(bootfit.Refused, match="no stream 'growing'"):
        service.client.submit({"kind": "average"}, "@growing")


def test_a_simulation_learns_when_its_error_is_small_enough(service):
    rng = np.random.default_rng(0)
    with (
        service.client.stream("watched", T=9.0, kind="a") as other,
        service.client.stream("watched", T=2.3, kind="a") as stream,
    ):
        other.append(m=rng.normal(50, 1, 1000))
        assert other.flush(60)
        assert stream.estimate("mean(m)") is None
        stream.append(m=rng.normal(1, 1, 1000))
        assert eventually(lambda: stream.estimate("mean(m)")).error == pytest.approx(1000**-0.5, rel=0.1)
        assert not stream.reached("mean(m)", relative=0.01)
        assert stream.reached("mean(m)", absolute=0.04)
        stream.append(m=rng.normal(1, 1, 20_000))
        eventually(lambda: stream.reached("mean(m)", relative=0.01))
        with pytest.raises(bootfit.Refused, match="no column 'M2'"):
            stream.reached("mean(M2)", relative=0.01)
    eventually(lambda: not list(service.client.jobs(tag="watch")))


def test_an_error_in_doubt_is_never_reached(service):
    with service.client.stream("drifting") as stream:
        stream.append(m=100 + np.random.default_rng(0).standard_normal(500).cumsum())
        eventually(lambda: stream.estimate("mean(m)"))
        assert not stream.reached("mean(m)", relative=1)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_writes_its_own_chain_and_none_of_its_parents_rows(service):
    with service.client.stream("forked") as stream:
        stream.append(m=1)
        child = multiprocessing.get_context("fork").Process(target=lambda: stream.append(m=2))
        child.start()
        child.join()
    assert stored(service.client, "forked") == ({"m": [1, 2]}, (1, 1))


def test_rows_go_from_memory_if_the_disk_will_not_take_them(service, tmp_path):
    (tmp_path / "file").touch()
    with bootfit.Client(service.url, service.token, spool=tmp_path / "file" / "spool") as client:
        client.stream("no disk").append(m=[1, 2])
    assert stored(service.client, "no disk")[0] == {"m": [1, 2]}


def test_a_batch_that_is_turned_down_stays_on_disk_and_raises_nothing(service, tmp_path, caplog):
    with bootfit.Client(service.url, "bf_wrong", spool=tmp_path) as client, client.stream("turned down") as stream:
        stream.append(m=1)
        assert not stream.flush(60)
        assert "valid token" in str(stream.problem)
    assert "bootfit flush" in caplog.text
    with bootfit.Client(service.url, service.token, spool=tmp_path) as client:
        (batch,) = tmp_path.iterdir()
        content = batch.read_bytes()
        assert client.flush() == 1
        batch.write_bytes(content)  # as if the process had died before it could delete the file
        assert (client.flush(), client.flush()) == (1, 0)
    assert stored(service.client, "turned down")[0] == {"m": [1]}


def test_an_idle_writer_leaves_its_folder_alone_and_still_sends_what_comes_later(service, tmp_path):
    class CountingSpool(Spool):
        deliveries = 0

        def deliver(self, *arguments, **keys):
            self.deliveries += 1
            return super().deliver(*arguments, **keys)

    spool = CountingSpool(tmp_path)
    courier = Courier(Server(service.url, service.token), spool, "idle", "only", {})
    try:
        courier.waiting.append({"m": 1.0})
        assert courier.flush(60)
        before = spool.deliveries
        time.sleep(2 * PERIOD)
        assert spool.deliveries == before
        courier.waiting.append({"m": 2.0})
        eventually(lambda: service.client.stream_info("idle").rows == 2)
    finally:
        courier.close()


def test_a_flush_does_not_take_a_folder_that_it_cannot_list_for_an_empty_one(service, tmp_path):
    variables = environment(url=service.url, token="bf_wrong", home=tmp_path)
    run = subprocess.run([sys.executable, "-c", OUT_OF_FILES], env=variables, capture_output=True, text=True)
    assert run.stdout.startswith("False batches may be waiting in a folder that cannot be listed")


def test_a_pipe_is_appended_and_a_bad_line_stops_nothing(service, tmp_path):
    text = "Ising, seed 7\n# sweep m\n1 0.5\n2 0.25D0\n3\n4 1.0\nsaved a checkpoint\n5 2.0\n6 oops\n7 3.0\n8"
    run = shell(service, tmp_path, "append", "piped", "L=16", "--tee", text=text)
    assert (run.returncode, run.stdout) == (0, text)
    assert [f"line {number}" in run.stderr for number in (5, 9, 11)] == [True] * 3
    assert stored(service.client, "piped")[0] == {"sweep": [1, 2, 4, 5, 7], "m": [0.5, 0.25, 1, 2, 3], "L": [16] * 5}
    assert json.loads(shell(service, tmp_path, "fit", "@piped", "a*sweep", "--y", "m", "--json").stdout)["ndof"] == 4


def test_a_pipes_rows_arrive_while_it_is_open_and_at_a_schedulers_signal(service, tmp_path):
    variables = environment(url=service.url, token=service.token, home=tmp_path)
    with subprocess.Popen(
        [*COMMAND, "append", "live", "--columns", "a,b"], env=variables, stdin=subprocess.PIPE, bufsize=0
    ) as process:
        process.stdin.write(b"1 2\n3 4\n5 6\n")
        eventually(lambda: service.http.get("/streams/live").json().get("rows") == 3)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0


def test_a_pipe_is_read_where_select_takes_only_sockets(service, tmp_path):
    as_on_windows = "import select, bootfit.cli; del select.select; bootfit.cli.main(['append', 'windows'])"
    variables = environment(url=service.url, token=service.token, home=tmp_path)
    subprocess.run([sys.executable, "-c", as_on_windows], input=b"x\r\n1\r\n2\r\n", env=variables, check=True)
    assert stored(service.client, "windows")[0] == {"x": [1, 2]}


def test_a_forbidden_append_says_so_and_promises_nothing(service, tmp_path):
    assert shell(service, tmp_path, "append", "mine", text="x\n1\n2\n").returncode == 0
    variables = environment(url=service.url, token=new_member(service)[1], home=tmp_path)
    run = subprocess.run([*COMMAND, "append", "mine"], input="x\n3\n4\n", env=variables, capture_output=True, text=True)
    assert (run.returncode, "can append to this stream" in run.stderr.splitlines()[-1]) == (1, True)
    assert "waiting will not help" in run.stderr
    assert not any(words in run.stderr for words in ("sent later", "Spooled"))
    assert len(list(tmp_path.rglob("*.batch"))) == 1


def test_with_no_server_a_pipe_is_spooled(service, tmp_path):
    run = shell(service, tmp_path, "append", "spooled", text="x\n1\n2\n", url=f"http://127.0.0.1:{free_port()}")
    assert (run.returncode, "Spooled 2 rows" in run.stderr) == (1, True)
    assert len(list(tmp_path.rglob("*.batch"))) == 1
    assert "perhaps for another server" in shell(service, tmp_path, "flush").stderr
    assert shell(service, tmp_path, "flush", *tmp_path.glob("spool/*")).stdout == "Sent 1 batch.\n"


@pytest.mark.slow
def test_four_writers_with_the_server_and_one_writer_killed_lose_and_double_no_flushed_row(tmp_path, new_database):
    with Site(tmp_path, new_database(), (1,)) as site:
        variables = environment(url=site.url, token=site.token, home=tmp_path / "home")
        flushed = [0] * 4

        def start(rank):
            command = [sys.executable, "-c", WRITER, str(rank), str(flushed[rank])]
            writer = subprocess.Popen(command, env=variables, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
            flushed[rank] = int(writer.stdout.readline())
            return writer

        def checkpoints(count, meanwhile=lambda: None):
            for number in range(count):
                for writer in writers:
                    writer.stdin.write(b"\n")
                if number == 1:
                    meanwhile()
                flushed[:] = [int(writer.stdout.readline()) for writer in writers]

        writers = [start(rank) for rank in range(4)]
        checkpoints(5, site.api.kill)
        writers[2].kill()
        writers[2].communicate()
        writers[2] = start(2)
        checkpoints(5, site.api.start)
        eventually(site.is_ready)
        checkpoints(5, site.api.kill)
        writers[0].kill()
        for writer in writers:
            writer.communicate()
        assert [writer.returncode for writer in writers] == [-signal.SIGKILL, 0, 0, 0]
        site.api.start()
        eventually(site.is_ready)
        assert shell(site, tmp_path / "home", "flush").stdout.startswith("Sent ")
        columns, chains = stored(site.client, "ranks")
    assert list(chains) == flushed == [1600, 1600, 1700, 1600]
    assert columns["sweep"] == [sweep for rows in flushed for sweep in range(rows)]
    assert columns["rank"] == np.repeat(range(4), flushed).tolist()
