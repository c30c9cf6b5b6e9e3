"""Many clients submit mixed jobs to a service on PostgreSQL, while its parts are killed, pre-empted and cut off.

Fails if a job is lost, doubled, or differs by a bit from the same job in peace.
"""

import argparse
import hashlib
import itertools
import os
import queue
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from sqlalchemy import text

import bootfit
from benchmarks.site import Part, Postgres, Site
from bootfit_store import accounts
from bootfit_store.database import Database

_LEASE = 3.0
_SIZES = np.repeat([4, 6, 8, 12, 16, 32], 100)
_FIT = {"kind": "fit", "model": "Tc + A / L^w", "x": "L", "y": "mean(T)", "bin": 1, "parameters": {"w": 1}}
_STEPS = {
    "kind": "steps",
    "bin": 1,
    "steps": [
        {"name": "means", "kind": "average", "group_by": ["L"], "quantities": {"M": "mean(T)"}},
        {"name": "shifts", "kind": "derive", "quantities": {"d": "log(M - 1.1)"}},
        {"name": "slope", "kind": "fit", "model": "a - w * log(L)", "x": "L", "y": "d"},
    ],
}
_AVERAGE = {"kind": "average", "group_by": "L"}
# Each spec, and how many jobs in a hundred have it. Those with many replicas are cut into chunks.
_MIX: list[tuple[dict[str, Any], int]] = [
    (_AVERAGE, 30),
    ({"kind": "average", "quantities": {"ratio": "mean(T^4) / mean(T^2)^2"}, "bootstrap": {"replicas": 500}}, 24),
    (_FIT, 20),
    (_STEPS | {"bootstrap": {"replicas": 200}}, 14),
    (_FIT | {"profile": {}}, 3),
    ({"kind": "select", "x": {"u": "1/L"}, "y": "mean(T)", "bin": 1, "degrees": [1, 2]}, 3),
    (_FIT | {"bootstrap": {"replicas": 30_000}}, 2),
    (_FIT | {"simulate": {"replicas": 60_000}}, 2),
    (_STEPS | {"bootstrap": {"replicas": 30_000}}, 2),
]
_SPECS = [spec | {"seed": seed} for seed, spec in enumerate(spec for spec, count in _MIX for _ in range(count))]
random.Random(0).shuffle(_SPECS)


def outcome(client: bootfit.Client, number: int, name: str) -> tuple[str, int]:
    """Upload, submit and wait: the hash of the findings and replicas, and how many chunks the job had."""
    spec = _SPECS[number % len(_SPECS)]
    data = {"L": _SIZES, "T": np.random.default_rng(spec["seed"]).normal(1.1 + 2.8 / _SIZES**0.9, 0.1)}
    job = client.submit(spec, data, name=name, cache=False)
    result = job.result(timeout=300)
    digest = hashlib.sha256(result.model_dump_json(exclude={"provenance"}).encode())
    for values in job.replicas().values() if {"bootstrap", "simulate"} & set(spec) else ():
        digest.update(values.tobytes())
    return digest.hexdigest(), len(result.provenance.chunks)


def disturb(site: Site, postgres: Postgres, turns: Iterator[object]) -> Counter[str]:
    """Deals a fault at each turn, from a shuffled deck, so that even a short run meets each kind."""
    rng = random.Random(0)

    def again(*parts: Part) -> None:
        for part in parts:
            part.kill()
        for part in parts:
            part.start()

    def kill_a_process() -> None:
        with suppress(IndexError, psutil.NoSuchProcess):
            rng.choice(rng.choice(site.workers).children()).kill()

    def preempt() -> None:
        """As Slurm does: TERM to the main process or to all, and KILL after a time of grace."""
        pool = rng.choice(site.workers)
        with suppress(ProcessLookupError, subprocess.TimeoutExpired):
            rng.choice([os.kill, os.killpg])(pool.process.pid, signal.SIGTERM)
            pool.process.wait(10)
        again(pool)

    def take_the_database_away(seconds: float) -> None:
        postgres.crash()
        time.sleep(seconds)
        postgres.start()

    faults: dict[str, tuple[int, Callable[[], None]]] = {
        "pre-emptions": (4, preempt),
        "kills of a worker process": (3, kill_a_process),
        "of a whole pool": (2, lambda: again(rng.choice(site.workers))),
        "of the API": (2, partial(again, site.api)),
        "of the broker": (2, partial(again, site.broker)),
        "of all but PostgreSQL": (1, partial(again, *site.parts)),
        "crashes of PostgreSQL": (1, partial(take_the_database_away, 0)),
        "outages of it beyond a lease": (1, partial(take_the_database_away, 1.5 * _LEASE)),
    }
    deck, dealt = [name for name, (count, _) in faults.items() for _ in range(count)], Counter(dict.fromkeys(faults, 0))
    shuffled = (name for _ in itertools.count() for name in rng.sample(deck, len(deck)))
    for _, name in zip(turns, shuffled, strict=False):
        faults[name][1]()
        dealt[name] += 1
    return dealt


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=50)
    parser.add_argument("--jobs", type=int, default=10_000)
    parser.add_argument("--faults", type=int, default=48, help="spread evenly over the jobs; 16 have every kind")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Postgres() as postgres,
        Site(Path(folder), postgres.new_database(), (1, 1), chunk_seconds=0.01, lease_seconds=_LEASE) as site,
    ):
        expected = [outcome(site.client, number, "in peace")[0] for number in range(len(_SPECS))]
        database, clients = Database(site.database_url), []
        for number in range(options.clients):
            accounts.add_user(database, f"user{number}")
            clients.append(bootfit.Client(site.url, accounts.issue_token(database, f"user{number}")))
            clients[-1].identity()
        tally: Counter[str] = Counter()
        counting = threading.Lock()
        turns: queue.SimpleQueue[bool] = queue.SimpleQueue()

        def work(first: int) -> None:
            for number in range(first, options.jobs, options.clients):
                try:
                    digest, chunks = outcome(clients[first], number, f"soak {number}")
                    found = {"same" if digest == expected[number % len(_SPECS)] else "different": 1, "cut": chunks > 1}
                except bootfit.BootfitError as error:
                    print(f"job {number}: {error!r}", file=sys.stderr)
                    found = {"lost": 1}
                with counting:
                    tally.update(found, ended=1)
                    if tally["ended"] % max(options.jobs // (options.faults + 1), 1) == 0:
                        turns.put(True)
                    if tally["ended"] % 1000 == 0:
                        print(f"{tally['ended']:,} jobs after {time.monotonic() - began:.0f} s", file=sys.stderr)

        began = time.monotonic()
        with ThreadPoolExecutor(options.clients + 1) as pool:
            disturbing = pool.submit(disturb, site, postgres, itertools.islice(iter(turns.get, False), options.faults))
            try:
                list(pool.map(work, range(options.clients)))
            finally:
                turns.put(False)
            faults = disturbing.result()
        seconds = time.monotonic() - began
        names = "SELECT count(*) - count(DISTINCT name) FROM jobs WHERE name LIKE 'soak%'"
        (doubled,) = database.first(text(names), {})
        repeats, losses, lapses = database.first(
            text("SELECT sum(attempt - 1), sum(losses), sum(lapses) FROM chunks"), {}
        )
        errors = [
            line
            for part in site.parts
            for line in part.log.read_text().splitlines()
            if '"traceback"' in line and '"bootfit_' in line[:120]
        ]

    print(
        f"{options.clients} clients, {options.jobs:,} jobs ({tally['cut']:,} of them cut into chunks), {seconds:.0f} s"
    )
    print(f"{faults.total()} faults: " + ", ".join(f"{count} {name}" for name, count in faults.items()))
    print(f"same bits {tally['same']:,}; different {tally['different']}; lost {tally['lost']}; doubled {doubled}")
    print(f"chunks run again {repeats}: {losses} after a process died, {lapses} after a lease ran out")
    print(f"internal errors {len(errors)}", *errors[:3], sep="\n")
    sys.exit(tally["same"] != options.jobs or doubled > 0 or bool(errors))


if __name__ == "__main__":
    main()
