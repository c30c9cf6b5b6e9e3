"""How often bootfit's limits hold the truth, and how often each diagnostic is raised, in repeated experiments."""

import argparse
import math
import zlib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.awkward_experiments import AWKWARD, SCEPTICAL
from benchmarks.collapse_experiments import COLLAPSES
from benchmarks.experiments import HEALTHY, STRAINED, Experiment, Limits
from benchmarks.step_experiments import HEALTHY_STEPS, STRAINED_STEPS
from bootfit.schema.refusal import Refused
from bootfit.schema.results import Average, Estimate, Fit, Result, Selection
from bootfit.schema.table import Table
from bootfit.tables import from_arrays
from bootfit_stats.steps.job import analyse

TABLES = {
    "healthy": HEALTHY,
    "steps": HEALTHY_STEPS,
    "collapses": COLLAPSES,
    "awkward": AWKWARD,
    "sceptical": SCEPTICAL,
    "strained": STRAINED | STRAINED_STEPS,
}
_ROUGHER = ("collapses", "sceptical", "strained")
EXPERIMENTS = {title: experiment for table in TABLES.values() for title, experiment in table.items()}


@dataclass(frozen=True)
class Tally:
    """Percentages: of the one-sigma and two-sigma limits that held the truth, and of results with each code.

    `silent` results missed by more than three errors, and had no diagnostic.
    """

    coverage: dict[Limits, tuple[float, float]]
    codes: dict[str, float]
    flagged: float
    silent: float


def _holds(estimate: Estimate, limits: Limits, truth: float) -> list[bool]:
    if limits == "error":
        return [_miss(estimate, truth) <= sigmas for sigmas in (1, 2)]
    found = getattr(estimate, "bootstrap" if limits == "bca" else limits)
    return [
        (-math.inf if one.lower is None else one.lower) <= truth <= (math.inf if one.upper is None else one.upper)
        for one in (found.bca if limits == "bca" else found.intervals)
    ]


def _miss(estimate: Estimate, truth: float) -> float:
    """In errors."""
    return abs(estimate.value - truth) / estimate.error if estimate.value is not None and estimate.error else math.inf


def _estimates(result: Result, name: str) -> list[Estimate]:
    """One for each group. What is missing counts as a miss."""
    if isinstance(result, Average):
        found = [group.quantities for group in result.groups]
    elif isinstance(result, Fit | Selection):
        found = [result.parameters | result.derived if isinstance(result, Fit) else result.averaged]
    else:
        step, _, name = name.partition(".")
        found = [group.quantities for group in result.steps[step].groups]
    return [quantities.get(name, Estimate(value=None, error=None)) for quantities in found]


def repeat(title: str, count: int, experiment: Experiment | None = None) -> Tally:
    experiment = experiment or EXPERIMENTS[title]
    count = max(1, round(count * experiment.share))
    held, flagged, silent = np.zeros((len(experiment.limits), 2)), 0, 0.0
    codes: Counter[str] = Counter()
    for number in range(count):
        data = experiment.data(np.random.default_rng([zlib.crc32(title.encode()), number]))
        try:
            result = analyse(experiment.spec | {"seed": number}, data if isinstance(data, Table) else from_arrays(data))
        except Refused:  # counted as a miss
            codes["refused"] += 1
            flagged += 1
            continue
        estimates = _estimates(result, experiment.name)
        held += np.mean(
            [[_holds(one, limits, experiment.truth) for limits in experiment.limits] for one in estimates], axis=0
        )
        codes.update({diagnostic.code for diagnostic in result.diagnostics})
        flagged += bool(result.diagnostics)
        silent += 0 if result.diagnostics else float(np.mean([_miss(one, experiment.truth) > 3 for one in estimates]))
    coverage = {
        limits: (100 * one / count, 100 * two / count)
        for limits, (one, two) in zip(experiment.limits, held, strict=True)
    }
    shares = {code: 100 * times / count for code, times in codes.most_common()}
    return Tally(coverage, shares, 100 * flagged / count, 100 * silent / count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=2000, help=f"half as many in: {', '.join(_ROUGHER)}")
    parser.add_argument("--processes", type=int)
    parser.add_argument("only", nargs="*", help=f"tables ({', '.join(TABLES)}), or words in the titles of rows")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.processes) as pool:
        for name, table in TABLES.items():
            titles = [
                title for title in table if not options.only or any(one == name or one in title for one in options.only)
            ]
            count = options.experiments // (2 if name in _ROUGHER else 1)
            if titles:
                print(
                    "| Experiment | Interval | 1 sigma | 2 sigma | Flagged | Silent miss | Diagnostics |",
                    "|---" * 7 + "|",
                    sep="\n",
                )
            for title, tally in zip(titles, pool.map(partial(repeat, count=count), titles), strict=True):
                codes = ", ".join(
                    f"`{code}` {share:.2g}".replace("1e+02", "100") for code, share in tally.codes.items()
                )
                for row, (limits, (one, two)) in enumerate(tally.coverage.items()):
                    first, *rest = ("",) * 4 if row else (title, f"{tally.flagged:.1f}", f"{tally.silent:.2f}", codes)
                    print(f"| {first} | {limits} | {one:.1f} | {two:.1f} | {' | '.join(rest)} |", flush=True)
            print(end="\n" * bool(titles))


if __name__ == "__main__":
    main()
