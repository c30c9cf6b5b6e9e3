"""The service behind PgBouncer in transaction mode, where all of its processes take turns on three connections."""

import os
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from sqlalchemy import create_engine, text

import bootfit
from benchmarks.site import Part, Postgres, Site, eventually, free_port
from tests.service.processes import ENDLESS, LONG, SMALL, bits, program, raw_data

CONNECTIONS = 3


@pytest.fixture
def pooled_url():
    pgbouncer, port = program("pgbouncer"), free_port()
    with Postgres() as postgres, tempfile.TemporaryDirectory() as folder:
        Path(folder, "users").write_text('"bootfit" ""\n')
        Path(folder, "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {port}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\npool_mode = transaction\n"
            f"default_pool_size = {CONNECTIONS}\nserver_round_robin = 1\n"
        )
        owner = {} if os.geteuid() else {"user": "nobody"}  # it will not run as root
        if owner:
            shutil.chown(folder, "nobody")
        pooler = Part([pgbouncer, "pgbouncer.ini"], Path(folder, "log"), cwd=folder, **owner)
        try:
            eventually(lambda: "process up" in pooler.log.read_text(), 60)
            yield postgres.new_database().replace(f":{postgres.port}/", f":{port}/")
        finally:
            pooler.kill()


def test_the_main_path_runs_through_it_and_leaves_nothing_on_its_connections(pooled_url, tmp_path):
    with Site(tmp_path, pooled_url, (2,), chunk_seconds=0.02) as site:
        client = site.client
        first = client.submit(LONG, raw_data())
        with ThreadPoolExecutor(8) as pool:
            small = pool.map(lambda n: client.submit(SMALL[0], {"x": [n, n + 2]}).result(timeout=180), range(40))
            assert [result.groups[0].quantities["x"].value for result in small] == list(range(1, 41))
        assert client.reproduce(first.id).matches
        expected, reused = bits(first), client.submit(LONG, raw_data())
        first.delete()
        assert (reused.result().provenance.cached, bits(reused)) == (True, expected)
        with client.stream("run") as stream:
            stream.append(x=[1, 2, 3])
            assert client.submit(SMALL[0], stream).result().groups[0].n == 3
        (endless := client.submit(ENDLESS, raw_data())).cancel()
        with pytest.raises(bootfit.JobCancelled):
            endless.result()
        assert "Deleted the replicas of 1 job " in site.command("prune", "--replicas", "0")
        assert "PostgreSQL answers" in site.command("doctor")
        logs = "".join(part.log.read_text() for part in (site.api, *site.workers))
        assert [line for line in logs.splitlines() if "trouble" in line or "traceback" in line or "duty" in line] == []

    engine = create_engine(pooled_url, connect_args={"prepare_threshold": None})
    left = text("SELECT current_setting('idle_in_transaction_session_timeout'), count(*) FROM pg_prepared_statements")
    for _ in range(2 * CONNECTIONS):
        with engine.connect() as connection:
            assert connection.execute(left).one() == ("0", 0)
    engine.dispose()
