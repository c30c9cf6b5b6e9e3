"""A real service, in real processes, for the tests."""

import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest
from sqlalchemy import text

import bootfit
from benchmarks.site import COMMAND, environment, eventually
from bootfit.machine import embedded_database
from bootfit_store import accounts
from bootfit_store.database import Database

DIRECT = {"trust_env": False, "timeout": 120}  # no proxy, and no accidental test of speed by httpx's own 5 s
FIT = {
    "kind": "fit",
    "model": "Tc + A / L^w",
    "x": "L",
    "y": "mean(T)",
    "derived": {"nu": "1/w"},
    "profile": {},
    "bootstrap": {"replicas": 20_000},
}
LONG = FIT | {"bootstrap": {"replicas": 100_000}}
ENDLESS = FIT | {"bootstrap": {"replicas": 10_000_000}}
ONE_LONG_CHUNK = FIT | {"bootstrap": {"replicas": 4_000_000}}  # where chunk_seconds is large
SMALL = {"kind": "average"}, {"x": [1, 2, 3]}
BIN = Path(sys.executable).parent
DEPLOY = Path(__file__).parents[2] / "deploy"


def program(name):
    return shutil.which(name, path=f"{BIN}:{os.environ['PATH']}:/usr/sbin") or pytest.skip(f"there is no {name}")


def certificate(folder):
    """For localhost, and signed by itself: the files certificate.pem and key.pem."""
    names = ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost"]
    files = ["-keyout", folder / "key.pem", "-out", folder / "certificate.pem"]
    command = [program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", *names, *files]
    subprocess.run(command, check=True, capture_output=True)
    return folder / "certificate.pem"


def raw_data():
    sizes = np.repeat([4, 6, 8, 12, 16, 24, 32, 64], 3000)
    return {"L": sizes, "T": 1.1 + 2.8 / sizes**0.9 + 0.5 * np.random.default_rng(0).standard_normal(len(sizes))}


def findings(result):
    return result.model_dump_json(exclude={"provenance"})


@contextmanager
def database_of(service):
    database = Database(service.database_url)
    try:
        yield database
    finally:
        database.engine.dispose()


def chunks_of(service, job):
    """Their rows, in order."""
    query = text("SELECT * FROM chunks WHERE job_number = (SELECT number FROM jobs WHERE id = :id) ORDER BY number")
    with database_of(service) as database, database.reading() as session:
        return session.execute(query, {"id": job.id}).all()


def new_member(service):
    """A name and its token."""
    with database_of(service) as database:
        accounts.add_user(database, name := f"member-{secrets.token_hex(3)}")
        return name, accounts.issue_token(database, name)


def signed_in(service, token):
    """A browser, and the token for its forms."""
    browser = httpx.Client(base_url=service.url, **DIRECT)

    def csrf(path):
        return re.search(r'name="csrf" value="(\w+)"', browser.get(path).text)[1]

    assert browser.post("/login", data={"csrf": csrf("/login"), "token": token}).status_code == 303
    return browser, csrf("/")


def under_way(service):
    job = service.client.submit(LONG, raw_data(), cache=False)
    eventually(lambda: job.status().progress.done > 4)
    return job


def bits(job):
    return findings(job.result(timeout=180)), {name: values.tobytes() for name, values in job.replicas().items()}


class Service:
    def __init__(self, home, workers=2, **settings):
        self.home = home
        self.database_url = settings.get("database_url") or embedded_database(home)
        settings.setdefault("log_level", "warning")
        command = [*COMMAND, "serve", "--home", str(home), "--port", "0", "--workers", str(workers)]
        self.process = subprocess.Popen(command, env=environment(**settings), stdout=subprocess.PIPE, text=True)
        self.url = self.process.stdout.readline().split()[2]
        self.token = (home / "token").read_text().strip()
        self.client = bootfit.Client(self.url, self.token, spool=home / "spool")
        headers = {"Authorization": f"Bearer {self.token}"}
        self.http = httpx.Client(base_url=f"{self.url}/api/v1", headers=headers, **DIRECT)

    def __enter__(self):
        try:
            eventually(lambda: self.http.get(f"{self.url}/readyz").status_code == 200)
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

    def family(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def part(self, word):
        """The processes whose command has this word: a part's main process, then its children."""
        (main,) = [
            child
            for child in psutil.Process(self.process.pid).children()
            if any(word in one for one in child.cmdline()[:4])
        ]
        return [main, *main.children()]

    def stop(self, number=signal.SIGTERM):
        self.client.close()
        self.http.close()
        self.process.send_signal(number)
        self.process.stdout.close()
        return self.process.wait(60)
