"""The files in deploy/. A check whose program is not installed is skipped."""

import json
import os
import re
import shlex
import shutil
import socket
import ssl
import struct
import subprocess
import threading
from contextlib import contextmanager, suppress
from importlib.util import find_spec

import click
import httpx
import numpy as np
import pytest
import yaml

import bootfit
from benchmarks.site import Part, environment, eventually, free_port
from bootfit.cli import main
from tests.service.processes import BIN, DEPLOY, DIRECT, certificate, program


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


def test_the_slurm_script_reads_the_settings_as_systemd_does(tmp_path):
    subprocess.run([program("shellcheck"), DEPLOY / "workers.sbatch"], check=True)
    url = "postgresql://u:pa$$w`ord`;@h/db?sslmode=require&application_name=a b"
    lines = ["# A=comment", "; B=comment", "", f"URL={url}  ", 'DOUBLE = "a & b"', "EMPTY=", "export SINGLE='$HOME'"]
    (tmp_path / "env").write_text("\r\n".join(lines))
    (command := tmp_path / "bootfit").write_text('#!/bin/sh\necho "$*|$URL|$DOUBLE|$EMPTY|$SINGLE|$A$B"')
    command.chmod(0o700)
    variables = environment(env_file=tmp_path / "env", command=command) | {"SLURM_CPUS_PER_TASK": "2"}
    run = subprocess.run([DEPLOY / "workers.sbatch"], env=variables, capture_output=True, text=True, check=True)
    assert run.stdout == f"worker --workers 2|{url}|a & b||$HOME|\n"


def test_the_image_compiles_with_a_module_that_exists():
    (module,) = re.findall(r"python -m (\S+)", (DEPLOY / "Dockerfile").read_text())
    assert find_spec(module)


@contextmanager
def tls_proxy(folder, api_port, included=""):
    """nginx with deploy/nginx.conf, as its URL."""
    port = free_port()
    certificate(folder)
    (folder / "included").mkdir()
    (folder / "included" / "compose.conf").write_text(included)
    server = (DEPLOY / "nginx.conf").read_text().replace("/etc/bootfit/tls", str(folder))
    server = server.replace("/etc/bootfit/nginx", str(folder / "included"))
    server = server.replace("listen 443", f"listen 127.0.0.1:{port}").replace(":8750", f":{api_port}")
    folders = "".join(f"{kind}_temp_path {folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    lead = f"daemon off; master_process off; pid {folder}/pid; error_log stderr; events {{}}"
    (folder / "nginx.conf").write_text(f"{lead} http {{ access_log {folder}/access; {folders}\n{server} }}")
    proxy = Part([program("nginx"), "-e", "stderr", "-c", str(folder / "nginx.conf")], folder / "log")
    try:
        eventually((folder / "pid").exists, 60)
        yield f"https://localhost:{port}"
    finally:
        proxy.kill()


def test_a_job_goes_through_the_tls_proxy_and_a_refused_upload_is_sent_once(service, tmp_path, monkeypatch):
    with tls_proxy(tmp_path, service.url.rpartition(":")[2]) as url:
        with (
            pytest.raises(bootfit.Unreachable, match="certificate"),
            bootfit.Client(url, service.token, patience=0) as wary,
        ):
            wary.identity()
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "certificate.pem"))
        with bootfit.Client(url, service.token) as client:
            job = client.submit({"kind": "average", "bin": 1}, {"x": np.arange(400_000)})
            assert job.result().groups[0].n == 400_000
            with pytest.raises(bootfit.Refused, match="BOOTFIT_MAX_UPLOAD_BYTES"):
                client.upload({"x": np.arange(700_000)})
        assert (tmp_path / "access").read_text().count("POST /api/v1/datasets") == 1
        for token, status in ((service.token, 413), ("bf_wrong", 401)):  # from a client that does not ask first
            headers = {"Authorization": f"Bearer {token}"}
            options = DIRECT | {"verify": httpx.create_ssl_context(), "headers": headers}
            assert httpx.post(f"{url}/api/v1/datasets", content=bytes(100 << 20), **options).status_code == status


def test_under_compose_the_proxy_and_the_api_restart_apart(service, tmp_path):
    """The proxy starts without the API's container, and finds it by name once Docker's DNS has it."""
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert not any("network_mode" in one for one in services.values())
    exists, api_port = threading.Event(), service.url.rpartition(":")[2]

    def answer(dns):
        with suppress(OSError):
            while True:
                query, asker = dns.recvfrom(512)
                record = b"\xc0\x0c" + struct.pack("!HHIH", 1, 1, 1, 4) + socket.inet_aton("127.0.0.1")
                found = exists.is_set()
                head = struct.pack("!5H", 0x8180 if found else 0x8183, 1, found, 0, 0)
                dns.sendto(query[:2] + head + query[12:] + record * found, asker)

    with socket.socket(type=socket.SOCK_DGRAM) as dns:
        dns.bind(("127.0.0.1", 0))
        threading.Thread(target=answer, args=[dns], daemon=True).start()
        included = (DEPLOY / "nginx-compose.conf").read_text().replace(":8750", f":{api_port}")
        with tls_proxy(tmp_path, 1, included.replace("127.0.0.11", f"127.0.0.1:{dns.getsockname()[1]}")) as url:
            options = DIRECT | {"verify": ssl.create_default_context(cafile=tmp_path / "certificate.pem")}
            assert httpx.get(f"{url}/healthz", **options).status_code == 502
            exists.set()
            eventually(lambda: httpx.get(f"{url}/healthz", **options).status_code == 200, 60)
