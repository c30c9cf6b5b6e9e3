"""A real service with warm workers, and the clocks and gauges on it."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

import bootfit
from bootfit.results import Result


@dataclass(frozen=True)
class Timing:
    seconds: float
    cpu_seconds: float  # of the client and every process of the service
    result: Result


class Bench:
    def __init__(self, client: bootfit.Client) -> None:
        self.client = client

    def time(self, spec: dict[str, Any], data: Any, repeats: int = 1, *, cache: bool = False) -> Timing:
        """From submit to result, with the dataset uploaded already: the median of the repeats."""
        dataset = self.client.upload(data)
        runs, cpu = [], _cpu_seconds()
        for _ in range(repeats):
            began = time.perf_counter()
            result = self.client.submit(spec, dataset, cache=cache).result()
            runs.append((time.perf_counter() - began, result))
        seconds, result = sorted(runs, key=lambda run: run[0])[repeats // 2]
        return Timing(seconds, (_cpu_seconds() - cpu) / repeats, result)


@contextmanager
def bench(workers: int) -> Iterator[Bench]:
    with tempfile.TemporaryDirectory() as home, bootfit.local(home, workers) as client:
        found = Bench(client)
        spec = {"kind": "fit", "model": "a*x^b", "x": "x", "y": "y", "sigma": 0.1, "simulate": {"replicas": 10**6}}
        found.time(spec | {"profile": {}}, {"x": [1, 2, 3], "y": [1, 2, 3]})
        yield found


def peak_megabytes(result: Result) -> float:
    """The most that any worker of this result has held since it began. Linux only."""
    statuses = [Path(f"/proc/{pid}/status").read_text() for pid in {chunk.pid for chunk in result.provenance.chunks}]
    return max(int(status.partition("VmHWM:")[2].split()[0]) for status in statuses) * 1024 / 1e6


def _cpu_seconds() -> float:
    own = psutil.Process()
    return float(sum(sum(process.cpu_times()[:2]) for process in (own, *own.children(recursive=True))))
