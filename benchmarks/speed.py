"""bootfit, through its real service, beside its peers in the same run. Fails if their answers disagree.

Run it on an otherwise idle machine, with the `benchmarks` extra installed.
"""

import argparse
import math
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from benchmarks.bench import bench, peak_megabytes
from benchmarks.chains import continuum_limit, plateau, reweighted_peak
from benchmarks.heavy_fits import five_states, many_groups, on_a_bound, separate_fits
from benchmarks.intake import files, streams
from benchmarks.kernels import kernels
from benchmarks.page import onto_the_page
from benchmarks.race import Peer, Race
from benchmarks.races import (
    BINDER,
    POWER_LAW,
    binder_ratio,
    binder_ratios,
    bootstrap_refits,
    correlated_refits,
    power_law,
    profile_limits,
    simulated_refits,
)
from benchmarks.sharing import sharing
from benchmarks.site import environment
from benchmarks.small_jobs import small_jobs
from benchmarks.tables import header, row
from benchmarks.variations import variations
from bootfit.schema.table import Floats

RACES: dict[str, Callable[[], Race]] = {
    race.__name__: race
    for race in (
        five_states,
        many_groups,
        on_a_bound,
        binder_ratios,
        simulated_refits,
        reweighted_peak,
        plateau,
        continuum_limit,
        separate_fits,
        bootstrap_refits,
        binder_ratio,
        correlated_refits,
        profile_limits,
    )
}
_SECONDS_FOR_EACH = 2.0  # what takes less is repeated for about this long, and its median counts


def races(names: Iterable[str] = RACES) -> None:
    header("Work", "bootfit", "Peer", "Its time", "Ratio", "Target", "CPU ratio")
    with bench(2) as service:
        for race in (RACES[name]() for name in names):
            ours = service.time(race.spec, race.data, _repeats(service.time(race.spec, race.data).seconds))
            for number, peer in enumerate(race.peers):
                theirs = _time_of(peer, race.figures(ours.result), race.tolerance) * race.replicas / peer.count
                lead = ("", "") if number else (race.title, f"{ours.seconds:.3g} s")
                ratio, cpu_ratio = (_ratio(theirs / spent) for spent in (ours.seconds, ours.cpu_seconds))
                target = f"{peer.target:g}x" if peer.target else ""
                missed = ", missed" if peer.target and theirs / ours.seconds < peer.target else ""
                row(*lead, peer.name, f"{theirs:,.{3 if theirs < 1000 else 5}g} s", ratio, target + missed, cpu_ratio)


def _time_of(peer: Peer, expected: Floats, tolerance: float | None) -> float:
    """Ends the run if the peer's figures are not bootfit's; by default, within four standard errors of a spread."""
    with threadpool_limits(1):
        began = time.perf_counter()
        figures = peer.run(peer.count)
        repeats = _repeats(time.perf_counter() - began)
        if not np.allclose(figures, expected, rtol=tolerance or 4 / math.sqrt(2 * peer.count), atol=0):
            sys.exit(f"{peer.name} gives {figures}, and bootfit {expected}")
        return float(np.median(timeit.repeat(partial(peer.run, peer.count), number=1, repeat=repeats)))


def _repeats(seconds: float) -> int:
    return min(21, int(_SECONDS_FOR_EACH / seconds)) | 1


def _ratio(ratio: float) -> str:
    return f"{ratio:.2g}x" if ratio < 10 else f"{ratio:,.0f}x"


def overheads() -> None:
    header("Work", "Measured", "Target")
    small, long = simulated_refits(), bootstrap_refits()
    spec = POWER_LAW | {"y": "T", "sigma": "err"}
    long_spec = long.spec | {"bootstrap": {"replicas": 420_000}}
    with bench(2) as service:
        for title, keys in (("with a start value", {"parameters": {"w": 1}}), ("without one", {})):
            row(
                f"a fit of 12 points {title}",
                f"{1e3 * service.time(spec | keys, small.data, 101).seconds:.0f} ms",
                "50 ms",
            )
        row("a stored result", f"{1e3 * service.time(spec, small.data, 101, cache=True).seconds:.0f} ms", "")
        with bench(1) as single:  # in turns, since a shared host's speed drifts
            pairs = [(single.time(long_spec, long.data), service.time(long_spec, long.data)) for _ in range(3)]
    one, two = sorted(pairs, key=lambda pair: pair[0].seconds / pair[1].seconds)[1]
    row(f"two workers against one, on a job of {one.seconds:.0f} s", f"{one.seconds / two.seconds:.2f}x", "1.8x")
    chunks = one.result.provenance.chunks
    outside = (one.seconds - sum(chunk.seconds for chunk in chunks)) / len(chunks)
    row(f"claiming and recording, for each of its {len(chunks)} chunks", f"{1e3 * outside:.1f} ms", "")

    with tempfile.TemporaryDirectory() as home:
        Path(home, "points.dat").write_text("1 2 0.1\n2 4 0.1\n3 6.1 0.1\n")
        for title, words, target in (
            ("`import bootfit`", ["-c", "import bootfit"], "0.3 s"),
            ("the same, and `bootfit.Client`", ["-c", "import bootfit; bootfit.Client"], ""),
            (
                "`bootfit fit` with no server",
                ["-m", "bootfit", "fit", f"{home}/points.dat", "a*x", "--no-cache"],
                "4 s",
            ),
        ):
            command = partial(
                subprocess.run,
                [sys.executable, *words],
                env=environment(home=home),
                check=True,
                capture_output=True,
            )
            row(title, f"{np.median(timeit.repeat(command, number=1, repeat=6)[1:]):.2f} s", target)


def growth() -> None:
    rng, refits = np.random.default_rng(0), simulated_refits()

    def rows(size: int) -> tuple[dict[str, Any], dict[str, Any]]:
        return BINDER | {"bootstrap": {"replicas": 500}}, {"m": rng.standard_normal(size)}

    def rows_of_five_quantities(size: int) -> tuple[dict[str, Any], dict[str, Any]]:
        spec, data = rows(size)
        more = ("mean(abs(m))", "mean(m^2)", "mean(m^4)", "mean(m^2) - mean(abs(m))^2")
        return spec | {"quantities": spec["quantities"] | {formula: formula for formula in more}}, data

    def replicas(size: int) -> tuple[dict[str, Any], dict[str, Any]]:
        return refits.spec | {"simulate": {"replicas": size}}, refits.data

    def groups(size: int) -> tuple[dict[str, Any], dict[str, Any]]:
        data = {"k": np.arange(100 * size) % size, "m": rng.standard_normal(100 * size)}
        return BINDER | {"group_by": "k", "bootstrap": {"replicas": 1000}}, data

    def points(size: int) -> tuple[dict[str, Any], dict[str, Any]]:
        x = np.linspace(4, 128, size)
        data = {"L": x, "T": rng.normal(power_law(x, 1.1, 2.8, 0.9), 0.1), "err": np.full(size, 0.1)}
        return refits.spec | {"simulate": {"replicas": 200}, "profile": {}}, data

    def fitted_groups(size: int) -> tuple[dict[str, Any], dict[str, Any]]:
        g, x = np.repeat(np.arange(size), 20), np.tile(np.linspace(0, 5, 20), size)
        y = rng.normal(2 * np.exp(-rng.uniform(0.5, 2, size)[g] * x), 0.02)
        model = {"model": "A*exp(-k*x)", "parameters": {"k": {"per": "g"}}, "simulate": {"replicas": 1000}}
        return {"kind": "fit", "x": "x", "y": "y", "sigma": 0.02} | model, {"g": g, "x": x, "y": y}

    def correlated_ensembles(size: int) -> tuple[dict[str, Any], dict[str, Any]]:
        g, n, t = (axis.ravel() for axis in np.meshgrid(np.arange(size), np.arange(200), np.arange(10), indexing="ij"))
        model = {"model": "A*exp(-m*t)", "parameters": {"A": {"per": "g"}}, "bootstrap": {"replicas": 200}}
        spec = {"kind": "fit", "x": "t", "y": "mean(C)", "sample": ["g", "n"], "correlated": True} | model
        return spec, {"g": g, "n": n, "t": t, "C": np.exp(-0.3 * t) * rng.normal(1, 0.05, len(t))}

    header("Growing", "Usual size", "Ten times that", "Ratio", "A worker's peak", "Allowed")
    sizes = {rows: 10**6, rows_of_five_quantities: 10**6, replicas: 10**5, groups: 10**3, points: 10**4}
    sizes |= {fitted_groups: 100, correlated_ensembles: 100}
    for make, size in sizes.items():
        with bench(2) as service:
            usual = service.time(*make(size), 3)
            spec, data = make(10 * size)
            large = service.time(spec, data, 3 if usual.seconds < 0.5 else 1)
            allowed = 400 + 4 * sum(8 * len(column) for column in data.values()) / 1e6
            times = f"{usual.seconds:.2f} s", f"{large.seconds:.2f} s", f"{large.seconds / usual.seconds:.1f}"
            title = f"{size:,} {make.__name__.replace('_', ' ')}"
            row(title, *times, f"{peak_megabytes(large.result):.0f} MB", f"{allowed:.0f} MB")


def main() -> None:
    usual: list[Callable[[], None]] = [races, variations, small_jobs, overheads, growth]
    parts = {part.__name__: part for part in (*usual, kernels, files, streams, sharing)}
    parser = argparse.ArgumentParser(description=__doc__)
    choices = f"any of {', '.join(parts)}, by default the first five; or single races: {', '.join(RACES)}"
    parser.add_argument("parts", nargs="*", metavar="PART", help=choices)
    parser.add_argument("--write", action="store_true", help="put the tables into docs/performance.md")
    arguments = parser.parse_args()
    names = arguments.parts
    for name in set(names) - {*parts, *RACES}:
        parser.error(f"there is no part {name}")
    single = [name for name in names if name in RACES]
    if single and arguments.write:
        parser.error("--write takes whole parts, since it replaces whole tables")
    chosen: list[Callable[[], None]] = [partial(races, single)] if single else []
    chosen += [parts[name] for name in names if name in parts]
    for part in chosen or usual:
        psutil.cpu_times_percent()
        with onto_the_page() if arguments.write else nullcontext():
            part()
        print(f"\nOther guests of this host took {getattr(psutil.cpu_times_percent(), 'steal', 0):.0f}% of its cores.")


if __name__ == "__main__":
    main()
