"""Races of the fits that are really heavy: with priors and long valleys, with many groups, and on a bound."""

import warnings
from functools import partial
from typing import Any

import gvar
import lsqfit
import numpy as np
from scipy import optimize, sparse

from benchmarks import by_jax
from benchmarks.race import Peer, Race, spread, spread_of
from bootfit.schema.table import Floats


def five_states() -> Race:
    rng, t, width = np.random.default_rng(6), np.arange(1.0, 33), 0.5
    centres = np.array([0.5] * 5 + [-0.9] * 5)

    def correlator(p: Any, library: Any = np) -> Any:
        return p[:5] ** 2 @ library.exp(-library.cumsum(library.exp(p[5:]))[:, None] * t)

    noise = rng.standard_normal((1000, 32)) @ np.linalg.cholesky(0.8 ** np.abs(t - t[:, None])).T
    exact = correlator(np.array([0.6, 0.5, 0.5, 0.6, 0.5, -1.2, -0.9, -0.9, -0.7, -0.7]))
    samples = exact * (1 + 0.02 * np.exp(0.05 * t) * noise)
    covariance = np.cov(samples.T) / 1000
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))

    def residuals(p: Any, data: Any, library: Any = np) -> Any:
        return library.concatenate([whitening @ (correlator(p, library) - data[:32]), (p - data[32:]) / width])

    def replica() -> Floats:
        return np.append(samples[rng.integers(1000, size=1000)].mean(axis=0), rng.normal(centres, width))

    best = optimize.least_squares(residuals, centres, args=(np.append(samples.mean(axis=0), centres),)).x

    def by_scipy() -> float:
        return float(optimize.least_squares(residuals, best, args=(replica(),)).x[5])

    def by_lsqfit() -> float:
        y, prior = np.split(replica(), [32])
        with warnings.catch_warnings(action="ignore"):
            data, prior = gvar.gvar(y, covariance), gvar.gvar(prior, np.full(10, width))
            return float(lsqfit.nonlinear_fit(data=data, fcn=correlator, prior=prior, p0=best).pmean[5])

    energies = [" + ".join(f"exp(d{j})" for j in range(k + 1)) for k in range(5)]
    names = [f"{stem}{k}" for stem in "ad" for k in range(5)]
    model = {
        "model": " + ".join(f"a{k}^2*exp(-({energy})*t)" for k, energy in enumerate(energies)),
        "parameters": {name: {"prior": [centre, width]} for name, centre in zip(names, centres.tolist(), strict=True)},
        "bootstrap": {"replicas": 10_000},
    }
    return Race(
        "10,000 bootstrap refits of five correlated states with ten priors, 1,000 samples x 32 times",
        {"kind": "fit", "x": "t", "y": "mean(C)", "sample": "n", "correlated": True} | model,
        {"n": np.repeat(np.arange(1000), 32), "t": np.tile(t, 1000), "C": samples.ravel()},
        10_000,
        spread_of("d0", "bootstrap"),
        [
            Peer("whitened `least_squares` loop", spread(by_scipy), 100, 50),
            Peer("lsqfit loop", spread(by_lsqfit), 50),
            *by_jax.peers(residuals, best, lambda count: np.array([replica() for _ in range(count)]), 5, 200),
        ],
    )


def many_groups() -> Race:
    rng, groups = np.random.default_rng(7), 100
    g, x = np.repeat(np.arange(groups), 20), np.tile(np.linspace(0, 5, 20), groups)
    y = rng.normal(rng.uniform(1, 2, groups)[g] * np.exp(-0.8 * x) + rng.uniform(0, 0.3, groups)[g], 0.02)
    columns, row_starts = np.column_stack([0 * g, 1 + g, 1 + groups + g]).ravel(), 3 * np.arange(len(g) + 1)

    def residuals(p: Floats, data: Floats) -> Floats:
        return np.asarray((p[1 + g] * np.exp(-p[0] * x) + p[1 + groups + g] - data) / 0.02)

    def jacobian(p: Floats, _: Floats) -> Any:
        decay = np.exp(-p[0] * x)
        entries = np.column_stack([-x * p[1 + g] * decay, decay, np.ones(len(g))]).ravel() / 0.02
        return sparse.csr_matrix((entries, columns, row_starts))

    refit = partial(optimize.least_squares, residuals, jac=jacobian)
    best = refit(np.ones(1 + 2 * groups), args=(y,)).x
    model = {"model": "A*exp(-k*x) + B", "parameters": {"A": {"per": "g"}, "B": {"per": "g"}}}
    return Race(
        "10,000 simulated refits of `A*exp(-k*x) + B`, A and B for each of 100 groups of 20 points",
        {"kind": "fit", "x": "x", "y": "y", "sigma": 0.02, "simulate": {"replicas": 10_000}} | model,
        {"g": g, "x": x, "y": y},
        10_000,
        spread_of("k", "simulate"),
        [
            Peer(
                "`least_squares` loop, sparse Jacobian",
                spread(lambda: refit(best, args=(rng.normal(y, 0.02),)).x[0]),
                150,
                50,
            )
        ],
    )


def separate_fits() -> Race:
    def curve(x: Floats, A: float, k: float, B: float) -> Floats:
        return A * np.exp(-k * x) + B

    rng, groups, x, sigma = np.random.default_rng(12), 1000, np.linspace(0, 5, 20), np.full(20, 0.02)
    y = rng.normal(rng.uniform(1, 2, (groups, 1)) * np.exp(-rng.uniform(0.5, 1.5, (groups, 1)) * x) + 0.1, sigma)
    fit = {"model": "A*exp(-k*x) + B", "x": "x", "y": "y", "sigma": 0.02, "parameters": {"k": 1}}
    return Race(
        "a separate fit of `A*exp(-k*x) + B` for each of 1,000 groups of 20 points, with no replicas",
        {"kind": "steps", "steps": [{"name": "each", "kind": "fit", "group_by": ["g"]} | fit]},
        {"g": np.repeat(np.arange(groups), 20), "x": np.tile(x, groups), "y": y.ravel()},
        groups,
        lambda result: np.array([group.quantities["k"].value for group in result.steps["each"].groups]),
        [
            Peer(
                "`curve_fit` loop, no diagnostics",
                lambda count: np.array(
                    [optimize.curve_fit(curve, x, own, [1, 1, 0], sigma)[0][1] for own in y[:count]]
                ),
                groups,
                1,
            )
        ],
        tolerance=1e-4,
    )


def on_a_bound() -> Race:
    def curve(x: Floats, a: float, b: float, k: float) -> Floats:
        return a * x + b * np.exp(-k * x)

    rng, x, sigma = np.random.default_rng(1), np.linspace(0, 5, 30), np.full(30, 0.03)
    y = rng.normal(curve(x, -0.003, 2, 0.8), sigma)
    refit = partial(optimize.curve_fit, curve, x, sigma=sigma, bounds=([0, -np.inf, -np.inf], np.inf))
    best = refit(y, [0.1, 2, 1])[0]
    assert best[0] < 1e-9
    model = {"model": "a*x + b*exp(-k*x)", "parameters": {"a": {"min": 0}}}
    return Race(
        "200,000 simulated refits of `a*x + b*exp(-k*x)`, 30 points, a on its bound",
        {"kind": "fit", "x": "x", "y": "y", "sigma": 0.03, "simulate": {"replicas": 200_000}} | model,
        {"x": x, "y": y},
        200_000,
        spread_of("k", "simulate"),
        [Peer("`curve_fit` loop with bounds", spread(lambda: refit(rng.normal(y, sigma), best)[0][2]), 400, 500)],
    )
