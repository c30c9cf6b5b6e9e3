"""Refits of many kinds on one core, beside a loop over scipy's `least_squares`, to show any that is slow.

It also prints what bootfit expected them to cost. All times are the processor's, in this process.
"""

import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from scipy import optimize, sparse, special
from threadpoolctl import threadpool_limits

from benchmarks.tables import header, row
from bootfit.schema.specs import FitSpec
from bootfit.schema.table import Floats
from bootfit_stats.fitting.fitted import Fitted, central_cost
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.fitting.problem.weights import CovarianceBlock
from bootfit_stats.fitting.solvers.refits import refit, refit_cost
from bootfit_stats.sampling.rows import KeyColumn

T = TypeVar("T")
DECAY = "A*exp(-k*x) + B"


@dataclass(frozen=True)
class Variation:
    """`curve(x, *values)` is the model in numpy, with a value of each parameter at each point."""

    title: str
    model: str
    curve: Callable[..., Floats]
    points: Points
    parameters: dict[str, Any] = field(default_factory=dict)


def _decay(x: Floats, A: Any, k: Any, B: Any) -> Floats:
    return np.asarray(A * np.exp(-k * x) + B)


def _variations(rng: np.random.Generator) -> Iterator[Variation]:
    def decays(groups: int, size: int, correlation: float = 0.0) -> Points:
        g, x = np.repeat(np.arange(float(groups)), size), np.tile(np.linspace(0, 5, size), groups)
        noise, blocks = 0.02 * rng.standard_normal((groups, size)), None
        if correlation:
            matrix = correlation ** np.abs(np.arange(size) - np.arange(size)[:, None])
            noise = noise @ np.linalg.cholesky(matrix).T
            blocks = [CovarianceBlock(size * group + np.arange(size), 4e-4 * matrix) for group in range(groups)]
        per = {"g": KeyColumn(g), "h": KeyColumn(np.floor(8 * rng.random(len(g))))}
        return Points({"x": x}, _decay(x, 1.5, 0.8, 0.0) + noise.ravel(), np.full(len(g), 0.02), blocks, per)

    def with_errors_in_x(points: Points) -> Points:
        return replace(points, x={"x": rng.normal(points.x["x"], 0.02)}, sigma_x={"x": np.full(len(points), 0.02)})

    def states(x: Floats, *p: Floats) -> Floats:
        return np.asarray(np.sum(np.square(p[::2]) * np.exp(-np.cumsum(np.exp(p[1::2]), axis=0) * x), axis=0))

    per, positive = {"per": "g"}, {"min": 0}
    counts = Points(
        {"x": np.linspace(0, 5, 60)},
        rng.poisson(_decay(np.linspace(0, 5, 60), 20, 1.5, 1)).astype(np.float64),
        None,
        likelihood="poisson",
    )
    for title, points, parameters in (
        ("1,000 groups of 20 points", decays(1000, 20), {"A": per, "B": per}),
        (
            "100 groups with their own rates, priors and bounds",
            decays(100, 20),
            {"A": per, "k": per | {"prior": [0.8, 0.3]}, "B": per | positive},
        ),
        ("100 groups, crossed with 8 others", decays(100, 20), {"A": per, "B": {"per": "h"}}),
        ("30 correlated ensembles of 16 points", decays(30, 16, 0.7), {"A": per, "k": per}),
        ("500 correlated points", decays(1, 500, 0.7), {}),
        ("100,000 points", decays(1, 10**5), {}),
        ("both kinds of parameter on a bound", decays(1, 30), {"k": {"max": 0.8}, "B": positive}),
        ("errors in x, 1,000 points", with_errors_in_x(decays(1, 1000)), {}),
        ("errors in x, 30 groups of 50 points", with_errors_in_x(decays(30, 50)), {"A": per, "B": per}),
        ("60 counts", counts, {}),
    ):
        yield Variation(title, DECAY, _decay, points, parameters)

    points = decays(1, 21)
    kinked = replace(points, y=points.y + 0.1 * np.abs(points.x["x"] - 2.5) - _decay(points.x["x"], 1.5, 0.8, 0))
    yield Variation("a kink", "a + b*abs(x - c)", lambda x, a, b, c: a + b * np.abs(x - c), kinked)
    cubic = dict.fromkeys("abcd", positive)
    yield Variation(
        "a cubic with positive coefficients",
        "a + b*x + c*x^2 + d*x^3",
        lambda x, *p: np.polynomial.polynomial.polyval(x, p, tensor=False),
        kinked,
        cubic,
    )
    t = np.arange(1.0, 33)
    exact = states(t, *np.tile([[0.5], [-0.9]], (8, 1)))
    model = " + ".join(f"a{k}^2*exp(-({' + '.join(f'exp(d{j})' for j in range(k + 1))})*x)" for k in range(8))
    priors = {f"{stem}{k}": {"prior": [centre, 0.5]} for k in range(8) for stem, centre in (("a", 0.5), ("d", -0.9))}
    yield Variation(
        "eight states with 16 priors",
        model,
        states,
        Points({"x": t}, rng.normal(exact, 1e-3 * exact), 1e-3 * exact),
        priors,
    )


def _by_scipy(variation: Variation, fitted: Fitted) -> Callable[[Floats], Floats]:
    """One refit from the central values. A large one is told which entries of its Jacobian are zero."""
    model, problem, count = fitted.model, fitted.problem, len(variation.points)
    owners, observed, named = model.owners(problem.inputs, model.stems).T, problem.unknowns.observed, len(model.names)
    indices = [block.indices for block in problem.weights.blocks]
    unmixing = np.array([block.unmixing for block in problem.weights.blocks])

    def residuals(p: Floats, data: Floats) -> Floats:
        x = p[named:] if variation.points.sigma_x else variation.points.x["x"]
        curve = variation.curve(
            x,
            *(p[own] if stem in model.column_of else p[own[:1]] for stem, own in zip(model.stems, owners, strict=True)),
        )
        if problem.floor:
            return np.asarray(np.sign(curve - data) * np.sqrt(2 * special.kl_div(data, curve)))
        white = (np.append(curve, p[observed]) - data) / problem.weights.sigma
        return np.asarray((unmixing @ white[np.array(indices)][:, :, None]).ravel() if indices else white)

    pattern = None
    if problem.is_sparse:
        rows = np.append(
            np.repeat(np.arange(count), problem.unknowns.owners.shape[1]), count + np.arange(len(observed))
        )
        pattern = sparse.csr_matrix((np.ones(len(rows)), (rows, np.append(problem.unknowns.owners, observed))))
    bounds = problem.unknowns.lower, problem.unknowns.upper
    return lambda data: optimize.least_squares(
        residuals, fitted.solution, bounds=bounds, jac_sparsity=pattern, args=(data,)
    ).x[:named]


def _timed(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    began = time.process_time()
    return work(*arguments), time.process_time() - began


def variations() -> None:
    header("Fit", "Central fit", "Expected", "A refit", "Expected", "Failed", "scipy's", "Ratio")
    rng = np.random.default_rng(0)
    with threadpool_limits(1), np.errstate(all="ignore"):
        for variation in _variations(rng):
            spec = FitSpec(model=variation.model, x="x", y="y", sigma="err", parameters=variation.parameters)
            arguments = spec.model_formula(), spec, variation.points
            expected = central_cost(*arguments)
            fitted, central = _timed(Fitted, *arguments)
            problem, each = fitted.problem, refit_cost(fitted)
            shape = len(problem.y), int(np.clip(1e8 / each, 32, 20_000))
            data = problem.y[:, None] + problem.weights.noise(rng.standard_normal(shape))
            if problem.floor:
                data = rng.poisson(fitted.curvature.prediction[:, None], shape).astype(np.float64)
            refit(fitted, data)  # so that its formula is compiled
            ours, seconds = _timed(refit, fitted, data)
            theirs, their_seconds = _timed(
                np.apply_along_axis, _by_scipy(variation, fitted), 0, data[:, : 5 if each > 1e5 else 31]
            )
            gaps = np.abs((ours[:, : theirs.shape[1]] - theirs) / fitted.curvature.errors[:, None]).max(axis=0)
            if not np.median(gaps) < 0.05:  # scipy stops early, and at a kink it may stop anywhere
                sys.exit(f"{variation.title}: scipy's refits are {np.median(gaps):.2g} errors from bootfit's")
            seconds, their_seconds = seconds / shape[1], their_seconds / theirs.shape[1]
            times = map(_shown, (central, 1e-9 * expected, seconds, 1e-9 * each))
            failed = np.isnan(ours).any(axis=0).mean()
            row(variation.title, *times, f"{failed:.1%}", _shown(their_seconds), f"{their_seconds / seconds:,.0f}x")


def _shown(seconds: float) -> str:
    return (
        f"{1e6 * seconds:.3g} us"
        if seconds < 1e-3
        else f"{1e3 * seconds:.3g} ms"
        if seconds < 1
        else f"{seconds:.3g} s"
    )


if __name__ == "__main__":
    variations()
