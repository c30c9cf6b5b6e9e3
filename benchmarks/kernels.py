"""What each kernel costs on one core, beside the least that the core's arithmetic and loads allow."""

import timeit
from collections.abc import Callable
from functools import partial

import numpy as np

from bootfit.schema.specs import FitSpec
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.points import Points
from bootfit_stats.fitting.refits import refit
from bootfit_stats.kernels.draws import gaussians, resampled_sums, stream
from bootfit_stats.kernels.least_squares import linearise

LANES = 4096


def nanoseconds(work: Callable[[], object], items: int) -> float:
    return 1e9 * min(timeit.repeat(work, number=1, repeat=30)) / items


def main() -> None:
    rng, key = np.random.default_rng(0), stream(0, "benchmark")
    sizes = np.geomspace(4, 128, 12)
    points = Points({"L": sizes}, 1.1 + 2.8 / sizes**0.9 + 0.01 * rng.standard_normal(12), np.full(12, 0.01))
    spec = FitSpec(model="Tc + A / L^w", x="L", y="T", sigma="err")
    with np.errstate(all="ignore"):
        fitted = Fitted(spec.model_formula(), spec, points)
    model, problem = fitted.model, fitted.problem
    data = problem.y[:, None] + 0.01 * rng.standard_normal((12, LANES))
    tape = partial(model.terms_by_fit.grid, rng.normal(0.9, 0.03, (1, LANES)), problem.inputs)
    algebra = partial(
        linearise, tape(), model.slopes, 2, 1, data, np.arange(LANES), np.full(12, 100.0), problem.weights.unmixing
    )
    costs = {
        "one draw of two columns, N = 10^6": nanoseconds(
            partial(resampled_sums, rng.random((2, 10**6)), key, 0, 20), 20 * 10**6
        ),
        "one draw of one column, N = 2,000": nanoseconds(
            partial(resampled_sums, rng.random((1, 2000)), key, 0, 5000), 10**7
        ),
        "one Gaussian": nanoseconds(partial(gaussians, 12, key, 0, LANES), 12 * LANES),
        "the tape of Tc + A/L^w and its slope, one point": nanoseconds(tape, 12 * LANES),
        "its linear algebra, one point": nanoseconds(algebra, 12 * LANES),
        "a whole refit of 12 points": nanoseconds(partial(refit, fitted, data), LANES),
    }
    print("| Work | Nanoseconds |\n|---|---|")
    for work, cost in costs.items():
        print(f"| {work} | {cost:.3g} |")


if __name__ == "__main__":
    main()
