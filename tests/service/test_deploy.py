"""The files in deploy/. A check whose program is not installed is skipped."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest
import yaml

import bootfit
from benchmarks.site import Part, Site, environment, eventually, free_port
from bootfit.cli import main

DEPLOY = Path(__file__).parents[2] / "deploy"
BIN = Path(sys.executable).parent


def program(name):
    return shutil.which(name, path=f"{BIN}:{os.environ['PATH']}:/usr/sbin") or pytest.skip(f"there is no {name}")


def test_every_command_in_them_is_one_that_bootfit_takes():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    commands = [service["command"] for service in services.values() if "build" in service]
    commands += map(json.loads, re.findall(r"^CMD (.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE))
    commands += [shlex.split(re.search("ExecStart=(.*)", unit.read_text())[1])[1:] for unit in DEPLOY.glob("*.service")]
    assert len(commands) == 5
    for name, *arguments in commands:
        main.get_command(click.Context(main), name).make_context(name, arguments)


def test_compose_accepts_its_file():
    plugin = (
        shutil.which("docker") and not subprocess.run(["docker", "compose", "version"], capture_output=True).returncode
    )
    compose = ["docker", "compose"] if plugin else [program("docker-compose")]
    command = [*compose, "--file", DEPLOY / "compose.yaml", "config", "--quiet"]
    subprocess.run(command, env=os.environ | {"POSTGRES_PASSWORD": "secret"}, check=True)


def test_systemd_accepts_the_units(tmp_path):
    for unit in DEPLOY.glob("*.service"):
        (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/bootfit/bin", str(BIN)))
    run = subprocess.run([program("systemd-analyze"), "verify", *tmp_path.iterdir()], capture_output=True, text=True)
    assert (run.returncode, [line for line in run.stderr.splitlines() if "bootfit" in line]) == (0, [])


def test_the_slurm_script_adds_workers_and_gives_them_up(tmp_path, new_database):
    subprocess.run([program("shellcheck"), DEPLOY / "workers.sbatch"], check=True)
    with Site(tmp_path, new_database(), ()) as site:
        (tmp_path / "env").write_text(
            f"BOOTFIT_DATABASE_URL={site.database_url}\nBOOTFIT_BROKER_URL={site.broker_url}\n"
        )
        job = site.client.submit({"kind": "average"}, {"x": [1, 2, 3]})
        variables = environment(env_file=tmp_path / "env", command=program("bootfit")) | {"SLURM_CPUS_PER_TASK": "2"}
        site.parts.append(node := Part([str(DEPLOY / "workers.sbatch")], tmp_path / "slurm.log", env=variables))
        assert job.result(timeout=180).groups[0].n == 3
        eventually(lambda: len(site.client.workers().workers) == 2)
        node.process.terminate()
        assert (node.process.wait(60), site.client.workers().workers) == (0, [])


def test_a_job_goes_through_the_tls_proxy(service, tmp_path, monkeypatch):
    names = ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost"]
    files = ["-keyout", tmp_path / "key.pem", "-out", tmp_path / "certificate.pem"]
    subprocess.run(
        [program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", *names, *files],
        check=True,
        capture_output=True,
    )
    port = free_port()
    server = (DEPLOY / "nginx.conf").read_text().replace("/etc/bootfit/tls", str(tmp_path))
    server = server.replace("listen 443", f"listen 127.0.0.1:{port}").replace("http://127.0.0.1:8750", service.url)
    folders = "".join(f"{kind}_temp_path {tmp_path};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    lead = f"daemon off; master_process off; pid {tmp_path}/pid; error_log stderr; events {{}}"
    (tmp_path / "nginx.conf").write_text(f"{lead} http {{ access_log off; {folders}\n{server} }}")
    proxy = Part([program("nginx"), "-e", "stderr", "-c", str(tmp_path / "nginx.conf")], tmp_path / "log")
    try:
        with (
            pytest.raises(bootfit.Unreachable, match="certificate"),
            bootfit.Client(f"https://localhost:{port}", service.token, patience=2) as wary,
        ):
            wary.identity()
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "certificate.pem"))
        with bootfit.Client(f"https://localhost:{port}", service.token) as client:
            assert (
                client.submit({"kind": "average", "bin": 1}, {"x": np.arange(400_000)}).result().groups[0].n == 400_000
            )
            with pytest.raises(bootfit.Refused, match="BOOTFIT_MAX_UPLOAD_BYTES"):
                client.upload({"x": np.arange(700_000)})
    finally:
        proxy.kill()
