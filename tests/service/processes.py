"""A real service, in real processes, for the tests."""

import os
import signal
import subprocess
import sys
import time

import httpx
import numpy as np
import psutil

import bootfit

COMMAND = [sys.executable, "-m", "bootfit"]

FIT = {
    "kind": "fit",
    "model": "Tc + A / L^w",
    "x": "L",
    "y": "mean(T)",
    "derived": {"nu": "1/w"},
    "profile": {},
    "bootstrap": {"replicas": 20_000},
}
ENDLESS = FIT | {"bootstrap": {"replicas": 10_000_000}}


def raw_data():
    sizes = np.repeat([4, 6, 8, 12, 16, 24, 32, 64], 3000)
    return {"L": sizes, "T": 1.1 + 2.8 / sizes**0.9 + 0.5 * np.random.default_rng(0).standard_normal(len(sizes))}


def environment(**settings):
    """This process's, without whatever server its user has set up."""
    own = {name: value for name, value in os.environ.items() if not name.startswith("BOOTFIT_")}
    return own | {f"BOOTFIT_{name.upper()}": str(value) for name, value in settings.items()}


def eventually(condition, patience=180):
    """The patience only keeps a broken test from hanging; it allows for a first compilation."""
    deadline = time.monotonic() + patience
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return outcome


def living(processes):
    def lives(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if lives(process)]


def findings(result):
    return result.model_dump_json(exclude={"provenance"})


class Service:
    def __init__(self, home, workers=2, **settings):
        self.home = home
        command = [*COMMAND, "serve", "--home", str(home), "--port", "0", "--workers", str(workers)]
        self.process = subprocess.Popen(command, env=environment(**settings), stdout=subprocess.PIPE, text=True)
        self.url = self.process.stdout.readline().split()[2]
        self.token = (home / "token").read_text().strip()
        self.client = bootfit.Client(self.url, self.token)
        headers = {"Authorization": f"Bearer {self.token}"}
        self.http = httpx.Client(base_url=f"{self.url}/api/v1", headers=headers, trust_env=False, timeout=120)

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
        (main,) = [child for child in psutil.Process(self.process.pid).children() if word in " ".join(child.cmdline())]
        return [main, *main.children()]

    def stop(self, number=signal.SIGTERM):
        self.client.close()
        self.http.close()
        self.process.send_signal(number)
        self.process.stdout.close()
        return self.process.wait(60)
