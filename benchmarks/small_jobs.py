"""What a small fit costs from its own upload to its result, alone and in a crowd: python -m benchmarks.small_jobs"""

import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import psutil

import bootfit
from benchmarks.tables import header, row

_SPEC = {"kind": "fit", "model": "Tc + A / L^w", "x": "L", "y": "T", "sigma": "err", "parameters": {"w": 1}}
_SIZES = np.geomspace(4, 128, 12)
_ALONE, _TOGETHER = 100, 400


def small_jobs() -> None:
    rng = np.random.default_rng()

    def submit(client: bootfit.Client) -> bootfit.Job:
        data = {"L": _SIZES, "T": rng.normal(1.1 + 2.8 / _SIZES**0.9, 0.01), "err": np.full(len(_SIZES), 0.01)}
        return client.submit(_SPEC, data)

    def alone(client: bootfit.Client) -> str:
        seconds = []
        for _ in range(_ALONE):
            began = time.perf_counter()
            submit(client).result()
            seconds.append(time.perf_counter() - began)
        return f"{1e3 * np.median(seconds):.1f} ms"

    def together(client: bootfit.Client) -> str:
        began = time.perf_counter()
        for job in [submit(client) for _ in range(_TOGETHER)]:
            job.result()
        return f"{_TOGETHER / (time.perf_counter() - began):.0f} a second"

    header("Work", "Measured", "Target", "CPU of each: client + API + workers and broker", "Of that, statistics")
    with tempfile.TemporaryDirectory() as home, bootfit.local(home, 2) as client:
        for job in [submit(client) for _ in range(20)]:
            job.result()
        cases: list[tuple[str, Callable[[bootfit.Client], str], int, str]] = [
            ("a small fit with its own upload", alone, _ALONE, "20 ms"),
            ("many of them, submitted in a loop and then collected", together, _TOGETHER, "150 a second"),
        ]
        for title, measure, count, target in cases:
            before = _cpu_seconds()
            measured = measure(client)
            shares = " + ".join(f"{1e3 * spent / count:.1f}" for spent in _cpu_seconds() - before)
            computing = np.median([status.seconds for status, _ in zip(client.jobs(), range(50), strict=False)])
            row(title, measured, target, f"{shares} ms", f"{1e3 * computing:.1f} ms")


def _cpu_seconds() -> Any:
    spent = np.array([time.process_time(), 0, 0])
    for process in psutil.Process().children(recursive=True):
        spent[1 if "bootfit_service" in process.cmdline() else 2] += sum(process.cpu_times()[:2])
    return spent


if __name__ == "__main__":
    small_jobs()
