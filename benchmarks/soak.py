"""Many clients submit mixed jobs to a service on PostgreSQL while its parts are killed at random.

Fails if a job is lost, doubled, or differs by a bit from the same job in peace.
"""

import argparse
import hashlib
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import bootfit
from benchmarks.site import Part, Postgres, Site
from bootfit_store import accounts
from bootfit_store.database import Database

_FIT = {"kind": "fit", "model": "Tc + A / L^w", "x": "L", "y": "mean(T)"}
_KINDS: list[dict[str, Any]] = [
    {"kind": "average", "group_by": "L"},
    {"kind": "average", "quantities": {"ratio": "mean(T^4) / mean(T^2)^2"}, "bootstrap": {"replicas": 5000}},
    _FIT | {"profile": {}},
    _FIT | {"bootstrap": {"replicas": 20_000}},
    _FIT | {"simulate": {"replicas": 50_000}},
    {"kind": "select", "x": {"u": "1/L"}, "y": "mean(T)", "degrees": [1, 2, 3]},
]
_DISTINCT = 60


def outcome(client: bootfit.Client, number: int, name: str) -> tuple[str, int]:
    """Upload, submit and wait: the hash of the findings and replicas, and how many chunks were run again."""
    seed = number % _DISTINCT
    spec, sizes = _KINDS[seed % len(_KINDS)] | {"seed": seed}, np.repeat([4, 6, 8, 12, 16, 32], 1000)
    data = {"L": sizes, "T": np.random.default_rng(seed).normal(1.1 + 2.8 / sizes**0.9, 0.3)}
    job = client.submit(spec, data, name=name, cache=False)
    result = job.result(timeout=900)
    digest = hashlib.sha256(result.model_dump_json(exclude={"provenance"}).encode())
    for values in job.replicas().values() if {"bootstrap", "simulate"} & set(spec) else ():
        digest.update(values.tobytes())
    return digest.hexdigest(), sum(chunk.attempts - 1 for chunk in result.provenance.chunks)


def kill_at_random(site: Site, postgres: Postgres, done: threading.Event, kills: Counter[str]) -> None:
    rng = random.Random(0)

    def again(*parts: Part) -> None:
        for part in parts:
            part.kill()
        for part in parts:
            part.start()

    def child() -> None:
        with suppress(IndexError, psutil.NoSuchProcess):
            rng.choice(rng.choice(site.workers).children()).kill()

    def database() -> None:
        postgres.crash()
        postgres.start()

    victims: dict[str, tuple[int, Callable[[], None]]] = {
        "a worker's child": (6, child),
        "a whole worker": (3, lambda: again(rng.choice(site.workers))),
        "the API": (3, partial(again, site.api)),
        "the broker": (4, partial(again, site.broker)),
        "PostgreSQL": (2, database),
        "all but PostgreSQL": (1, partial(again, *site.parts)),
    }
    while not done.wait(rng.uniform(2, 6)):
        (victim,) = rng.choices(list(victims), [weight for weight, _ in victims.values()])
        victims[victim][1]()
        kills[victim] += 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=50)
    parser.add_argument("--jobs", type=int, default=2000)
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Postgres() as postgres,
        Site(Path(folder), postgres.new_database(), (1, 2), chunk_seconds=0.03) as site,
    ):
        expected = [outcome(site.client, number, "in peace")[0] for number in range(_DISTINCT)]
        database, clients = Database(site.database_url), []
        for number in range(options.clients):
            accounts.add_user(database, f"user{number}")
            clients.append(bootfit.Client(site.url, accounts.issue_token(database, f"user{number}")))
            clients[-1].identity()
        tally: Counter[str] = Counter()
        counting = threading.Lock()

        def work(first: int) -> None:
            for number in range(first, options.jobs, options.clients):
                try:
                    digest, repeats = outcome(clients[first], number, f"soak {number}")
                    found = {"same" if digest == expected[number % _DISTINCT] else "different": 1, "repeats": repeats}
                except bootfit.BootfitError as error:
                    print(f"job {number}: {error!r}", file=sys.stderr)
                    found = {"lost": 1}
                with counting:
                    tally.update(found)

        kills: Counter[str] = Counter()
        done, began = threading.Event(), time.monotonic()
        with ThreadPoolExecutor(options.clients + 1) as pool:
            killer = pool.submit(kill_at_random, site, postgres, done, kills)
            try:
                list(pool.map(work, range(options.clients)))
            finally:
                done.set()
            killer.result()
        seconds = time.monotonic() - began
        names = Counter(status.name for status in site.client.jobs(name="soak"))
        errors = [
            line
            for part in site.parts
            for line in part.log.read_text().splitlines()
            if '"traceback"' in line and '"bootfit_' in line[:120]
        ]

    doubled = names.total() - len(names)
    print(f"{options.clients} clients, {options.jobs:,} jobs, {seconds:.0f} s")
    print(f"{kills.total()} kills: " + ", ".join(f"{victim} {count}" for victim, count in kills.most_common()))
    print(f"same bits {tally['same']:,}; different {tally['different']}; lost {tally['lost']}; doubled {doubled}")
    print(f"chunks run again {tally['repeats']}; internal errors {len(errors)}", *errors[:3], sep="\n")
    sys.exit(tally["same"] != options.jobs or doubled > 0)


if __name__ == "__main__":
    main()
