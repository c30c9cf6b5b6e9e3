"""How soon a busy service turns to another member, heeds a cancellation, and resumes after a kill."""

import tempfile
import time
from pathlib import Path

import numpy as np

import bootfit
from benchmarks.races import bootstrap_refits
from benchmarks.site import Postgres, Site, eventually
from benchmarks.tables import header, row

_SMALL = {"kind": "fit", "model": "a + b*x", "x": "x", "y": "y", "sigma": 0.1}, {"x": [1, 2, 3], "y": [2, 4, 6.1]}
_REPEATS = 10


def sharing() -> None:
    race = bootstrap_refits()
    header("With both workers busy", "Median", "Longest", "Target")
    with (
        tempfile.TemporaryDirectory() as folder,
        Postgres() as server,
        Site(Path(folder), server.new_database()) as site,
    ):
        client, dataset = site.client, site.client.upload(race.data)

        def long_jobs(count: int) -> list[bootfit.Job]:
            jobs = client.sweep(
                [race.spec | {"bootstrap": {"replicas": 10**7}, "seed": n} for n in range(count)], dataset
            )
            eventually(lambda: jobs[0].status().progress.done > 2)
            return jobs

        hour = long_jobs(20)
        with bootfit.Client(site.url, site.command("user", "add", "second").strip()) as member:
            waits = []
            for _ in range(2 * _REPEATS):
                began = time.perf_counter()
                member.submit(*_SMALL, cache=False).result()
                waits.append(time.perf_counter() - began)
        _report("another member's small fit, behind an hour of work", waits, "3 s")
        for job in hour:
            job.cancel()

        waits = []
        for _ in range(_REPEATS):
            (job,) = long_jobs(1)
            began = time.perf_counter()
            job.cancel()
            client.submit(*_SMALL, cache=False).result()
            waits.append(time.perf_counter() - began)
        _report("from a cancellation to the same user's next result", waits, "3 s")

        for title, parts in (
            ("the broker", [site.broker]),
            ("the workers", site.workers),
            ("all but PostgreSQL", site.parts),
        ):
            waits = []
            for _ in range(3):
                job = client.submit(race.spec | {"bootstrap": {"replicas": 200_000}}, dataset, cache=False)
                eventually(lambda job=job: job.status().progress.done > 4)  # type: ignore[misc]
                began = time.perf_counter()
                for part in parts:
                    part.kill()
                for part in parts:
                    part.start()
                job.wait()
                waits.append(time.perf_counter() - began)
            _report(f"from SIGKILL of {title} to the end of a 2 s job", waits, "30 s")


def _report(title: str, seconds: list[float], target: str) -> None:
    row(title, f"{np.median(seconds):.2f} s", f"{max(seconds):.2f} s", target)
