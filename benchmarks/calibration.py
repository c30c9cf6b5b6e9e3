"""How often bootfit's limits hold the truth, and how often each diagnostic is raised, in repeated experiments."""

import argparse
import math
import zlib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.experiments import HEALTHY, STRAINED, Experiment, Limits
from bootfit.schema.refusal import Refused
from bootfit.schema.results import Average, Estimate, Fit
from bootfit.tables import from_arrays
from bootfit_stats.steps.job import analyse


@dataclass(frozen=True)
class Tally:
    """Percentages: of the one-sigma and two-sigma limits that held the truth, and of results with each code."""

    coverage: dict[Limits, tuple[float, float]]
    codes: dict[str, float]
    flagged: float


def _holds(estimate: Estimate, limits: Limits, truth: float) -> list[bool]:
    if limits == "error":
        if estimate.value is None or estimate.error is None:
            return [False, False]
        return [abs(estimate.value - truth) <= sigmas * estimate.error for sigmas in (1, 2)]
    found = getattr(estimate, "bootstrap" if limits == "bca" else limits)
    return [
        (-math.inf if one.lower is None else one.lower) <= truth <= (math.inf if one.upper is None else one.upper)
        for one in (found.bca if limits == "bca" else found.intervals)
    ]


def repeat(title: str, count: int) -> Tally:
    experiment: Experiment = (HEALTHY | STRAINED)[title]
    held, flagged = np.zeros((len(experiment.limits), 2)), 0
    codes: Counter[str] = Counter()
    for number in range(count):
        rng = np.random.default_rng([zlib.crc32(title.encode()), number])
        try:
            result = analyse(experiment.spec | {"seed": number}, from_arrays(experiment.data(rng)))
        except Refused:  # counted as a miss
            codes["refused"] += 1
            flagged += 1
            continue
        assert isinstance(result, Average | Fit)
        estimates = result.groups[0].quantities if isinstance(result, Average) else result.parameters
        held += [_holds(estimates[experiment.name], limits, experiment.truth) for limits in experiment.limits]
        codes.update({diagnostic.code for diagnostic in result.diagnostics})
        flagged += bool(result.diagnostics)
    coverage = {
        limits: (100 * one / count, 100 * two / count)
        for limits, (one, two) in zip(experiment.limits, held, strict=True)
    }
    return Tally(coverage, {code: 100 * times / count for code, times in codes.most_common()}, 100 * flagged / count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=4000)
    count = parser.parse_args().experiments
    with ProcessPoolExecutor() as pool:
        for group in (HEALTHY, STRAINED):
            print("| Experiment | Limits | 1 sigma | 2 sigma | Flagged | Diagnostics |\n|---|---|---|---|---|---|")
            for title, tally in zip(group, pool.map(partial(repeat, count=count), group), strict=True):
                codes = ", ".join(
                    f"`{code}` {share:.2g}".replace("1e+02", "100") for code, share in tally.codes.items()
                )
                for row, (limits, (one, two)) in enumerate(tally.coverage.items()):
                    cells = ("", "", "") if row else (title, f"{tally.flagged:.1f}", codes)
                    print(f"| {cells[0]} | {limits} | {one:.1f} | {two:.1f} | {cells[1]} | {cells[2]} |", flush=True)
            print()


if __name__ == "__main__":
    main()
