"""What each kernel costs on one core, beside the least that the core's arithmetic and loads allow."""

import timeit
from collections.abc import Callable
from functools import partial

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.tables import header, row
from bootfit.schema.specs import FitSpec
from bootfit.schema.table import Floats
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.fitting.solvers.batch import FastSolver, Fits
from bootfit_stats.fitting.solvers.refits import refit
from bootfit_stats.kernels.draws import gaussians
from bootfit_stats.kernels.hashes import stream
from bootfit_stats.kernels.resampling import resampled_sums

LANES = 4096
TAPE, ALGEBRA = 48, 60  # floating-point operations for one point, counted in the kernels' source


def nanoseconds(work: Callable[[], object], items: int) -> float:
    return 1e9 * min(timeit.repeat(work, number=1, repeat=30)) / items


def kernels() -> None:
    rng, key = np.random.default_rng(0), stream(0, "benchmark")
    sizes = np.geomspace(4, 128, 12)
    points = Points({"L": sizes}, 1.1 + 2.8 / sizes**0.9 + 0.01 * rng.standard_normal(12), np.full(12, 0.01))
    spec = FitSpec(model="Tc + A / L^w", x="L", y="T", sigma="err")
    with np.errstate(all="ignore"):
        fitted = Fitted(spec.model_formula(), spec, points)
    model, problem = fitted.model, fitted.problem
    data = problem.y[:, None] + 0.01 * rng.standard_normal((12, LANES))
    starts, unknowns = rng.normal(0.9, 0.03, (3, LANES)), problem.unknowns
    tape = partial(
        model.terms.by_fit, unknowns.inputs, unknowns.owners, starts, np.empty((len(model.terms), 12, LANES))
    )
    iteration = partial(FastSolver(problem, absolute=0).minimise, Fits(starts, data), 1)
    loads, arithmetic = _load_cost(), _operation_cost()
    pair, lone = (
        partial(resampled_sums, rng.random(shape), np.array([0]), np.array(shape[1:]), np.array([key]), 0)
        for shape in ((2, 10**6), (1, 2000))
    )
    header("Work", "Measured", "Floor", "Ratio", "The floor is")
    for title, work, items, floor, basis in (
        ("a draw of two columns, N = 10^6", partial(pair, 20), 2 * 10**7, 2 * loads, "two loads and additions"),
        ("a draw of one column, N = 2,000", partial(lone, 5000), 10**7, loads, "one load and addition"),
        ("a Gaussian", partial(gaussians, 12, key, 0, LANES), 12 * LANES, _ziggurat_cost(), "numpy's ziggurat"),
        ("the tape of `Tc + A/L^w`, one point", tape, 12 * LANES, TAPE * arithmetic, f"{TAPE} operations"),
        (
            "that with its linear algebra",
            iteration,
            12 * LANES,
            (TAPE + ALGEBRA) * arithmetic,
            f"{TAPE + ALGEBRA} operations",
        ),
        (
            "a whole refit of 12 points",
            partial(refit, fitted, data),
            LANES,
            24 * (TAPE + ALGEBRA) * arithmetic,
            "two steps",
        ),
    ):
        timeit.timeit(work, number=100 if work in (tape, iteration) else 1)  # so that its formula is compiled
        cost = nanoseconds(work, items)
        row(title, f"{cost:.3g} ns", f"{floor:.2g} ns", f"{cost / floor:.1f}", basis)


def _load_cost() -> float:
    """Of adding a value from the fastest cache, one at a time, where its place costs nothing to find."""

    def total(values: Floats) -> float:
        a = b = c = d = e = f = g = h = 0.0
        for _ in range(1000):
            for i in range(0, 1024, 8):
                a, b, c, d = a + values[i], b + values[i + 5], c + values[i + 2], d + values[i + 7]
                e, f, g, h = e + values[i + 4], f + values[i + 1], g + values[i + 6], h + values[i + 3]
        return a + b + c + d + e + f + g + h

    return nanoseconds(partial(numba.njit(total), np.ones(1024)), 1000 * 1024)


def _operation_cost() -> float:
    """At the rate of BLAS's matrix product on one thread, which is near the core's peak."""
    matrix = np.ones((600, 600))
    with threadpool_limits(1):
        return nanoseconds(partial(np.matmul, matrix, matrix), 2 * 600**3)


def _ziggurat_cost() -> float:
    return nanoseconds(partial(np.random.default_rng(0).standard_normal, 10**5), 10**5)


if __name__ == "__main__":
    kernels()
