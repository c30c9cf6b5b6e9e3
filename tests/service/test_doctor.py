"""`bootfit doctor`, and the faults of a host that it looks for."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from sqlalchemy import text

from benchmarks.site import COMMAND, Part, environment, eventually, free_port
from bootfit.file_systems import private_home
from bootfit.machine import cpu_quotas
from bootfit_store import workers
from bootfit_store.broker import celery_app
from bootfit_store.wakeups import BROKER_ERRORS, Wakeups
from tests.service.processes import certificate, program


def doctor(variables):
    """Its exit status, the grades by subject, and all that it said."""
    run = subprocess.run([*COMMAND, "doctor"], env=variables, capture_output=True, text=True)
    assert not run.stderr
    lines = re.findall(r"^(ok|warning|problem) +(\w+(?: \w+)?)  ", run.stdout, re.MULTILINE)
    return run.returncode, {subject: grade for grade, subject in lines}, run.stdout


def test_a_sound_service_passes_every_check(service):
    variables = environment(home=service.home, url=service.url, token=service.token, database_url=service.database_url)
    status, grades, _ = doctor(variables)
    assert grades.pop("file system") != "problem"  # it warns on a disk that is nearly full
    subjects = ("server", "database", "schema", "workers", "broker", "kernel cache")
    assert (status, grades) == (0, dict.fromkeys(subjects, "ok"))


def test_each_fault_comes_with_its_remedy(database, tmp_path):
    url, broker_url = database.engine.url.render_as_string(False), f"redis://:secret@127.0.0.1:{free_port()}"
    variables = environment(home=tmp_path, database_url=url, broker_url=broker_url)
    variables |= {"NUMBA_CACHE_DIR": str(tmp_path), "TMPDIR": str(tmp_path)}
    workers.beat(database, workers.Worker("node7", 1, "pool", "older"), 600)
    status, grades, said = doctor(variables)
    assert (status, grades["broker"], grades["kernel cache"], "secret" in said) == (1, "problem", "warning", False)
    for words in ("Start `bootfit worker`", "node7 (older)", "pip freeze", "Redis runs", "doctor --compile"):
        assert words in said
    with database.writing() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '0001'"))
    assert "run `bootfit migrate`" in doctor(variables)[2]


def test_a_database_that_another_host_has_claimed_is_left_alone(tmp_path):
    (tmp_path / "bootfit.db").write_text("the other host's")
    (tmp_path / "bootfit.db.host").write_text("node7\nover the network\n")
    run = subprocess.run(
        [*COMMAND, "serve", "--port=0"], env=environment(home=tmp_path), capture_output=True, timeout=180
    )
    assert (run.returncode, b"belongs to node7" in run.stderr) == (1, True)
    assert private_home(tmp_path).parent == tmp_path / "hosts"
    assert (tmp_path / "bootfit.db").read_text() == "the other host's"
    (tmp_path / "bootfit.db.host").write_text("this laptop's name of yesterday\non its own disk\n")
    assert private_home(tmp_path) == tmp_path


def test_the_first_start_says_that_it_is_compiling(tmp_path):
    variables = environment(home=tmp_path) | {"NUMBA_CACHE_DIR": str(tmp_path), "TMPDIR": str(tmp_path)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "serve", "--tied", "--port=0"], env=variables, text=True, **pipes) as process:
        assert process.stdout.readline().startswith("http://")
        assert process.stdout.readline().startswith("compiling the numerical kernels")


@pytest.mark.parametrize(
    ("files", "quotas"),
    [
        ({"cgroup": "0::/a/b", "a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, [2.5]),
        ({"cgroup": "0::/", "cpu.max": "max 100000"}, []),
        (
            {
                "cgroup": "3:cpuset:/x\n2:cpu,cpuacct:/docker/seen/only/from/outside",
                "cpu,cpuacct/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
            [0.5],
        ),
        ({"cgroup": "1:cpu:/", "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, []),
    ],
)
def test_cpu_quotas_are_read_in_both_versions_of_cgroups(tmp_path, files, quotas):
    for name, content in files.items():
        path = Path(tmp_path, "proc/self" if name == "cgroup" else "sys/fs/cgroup", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content + "\n")
    assert list(cpu_quotas(tmp_path)) == quotas


def test_on_windows_the_service_says_that_it_cannot_run(tmp_path):
    start = (
        "import sys, bootfit.cli, bootfit_service.serve.command; sys.platform = 'win32'; bootfit.cli.main(['serve'])"
    )
    run = subprocess.run(
        [sys.executable, "-c", start], env=environment(home=tmp_path), capture_output=True, timeout=180
    )
    assert (run.returncode, b"under WSL" in run.stderr) == (1, True)


def test_a_brokers_certificate_is_verified_unless_the_url_says_otherwise(database, tmp_path):
    trusted, port = certificate(tmp_path), free_port()
    options = {"port": 0, "bind": "127.0.0.1", "tls-port": port, "tls-auth-clients": "no", "save": ""}
    options |= {"tls-cert-file": trusted, "tls-key-file": tmp_path / "key.pem"}
    words = [word for name, value in options.items() for word in (f"--{name}", str(value))]
    broker = Part([program("redis-server"), *words], tmp_path / "log", cwd=tmp_path)

    def celery_connects(url):
        with celery_app(url, "queue", max_retries=0).connection() as connection:
            try:
                return bool(connection.default_channel)
            except BROKER_ERRORS:
                return False

    try:
        eventually(lambda: "Ready to accept" in broker.log.read_text() or broker.process.poll() is not None)
        if broker.process.poll() is not None:
            pytest.skip("this Redis was built without TLS")
        for url, is_taken in (
            (f"rediss://localhost:{port}", False),
            (f"rediss://localhost:{port}/1?ssl_ca_certs={trusted}", True),
            (f"rediss://127.0.0.1:{port}?ssl_ca_certs={trusted}", False),  # not the name in the certificate
            (f"rediss://127.0.0.1:{port}?ssl_cert_reqs=CERT_NONE", True),
        ):
            assert (celery_connects(url), Wakeups(url, database).queued() == 0) == (is_taken, is_taken), url
    finally:
        broker.kill()
