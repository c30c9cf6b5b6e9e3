"""The work that bootfit and its peers are timed on. Each peer is written as a careful user would write it."""

import warnings
from typing import Any

import gvar
import lmfit
import lsqfit
import numpy as np
from iminuit import Minuit
from iminuit.cost import LeastSquares
from scipy import optimize, stats

import bootfit
from benchmarks import by_jax
from benchmarks.race import Peer, Race, spread, spread_of
from bootfit.results import Result
from bootfit.schema.table import Floats

SIZES = np.array([4.0, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64, 128])
POWER_LAW = {"kind": "fit", "model": "Tc + A/L^w", "x": "L"}


def power_law(L: Floats, Tc: float, A: float, w: float) -> Floats:
    return Tc + A / L**w


def simulated_refits() -> Race:
    rng, sigma = np.random.default_rng(1), np.full(12, 0.01)
    y = rng.normal(power_law(SIZES, 1.1, 2.8, 0.9), sigma)
    best = optimize.curve_fit(power_law, SIZES, y, [1, 3, 1], sigma)[0]
    model = lmfit.Model(power_law)
    start = model.make_params(**dict(zip(("Tc", "A", "w"), best, strict=True)))
    cost = LeastSquares(SIZES, y, sigma, power_law)

    def by_curve_fit() -> float:
        return float(optimize.curve_fit(power_law, SIZES, rng.normal(y, sigma), best, sigma)[0][2])

    def by_lmfit() -> float:
        return float(model.fit(rng.normal(y, sigma), start, L=SIZES, weights=1 / sigma).params["w"].value)

    def by_iminuit() -> float:
        cost.y = rng.normal(y, sigma)
        return float(Minuit(cost, *best).migrad().values["w"])

    return Race(
        "500,000 simulated refits of `Tc + A/L^w`, 12 points",
        POWER_LAW | {"y": "T", "sigma": "err", "simulate": {"replicas": 500_000}},
        {"L": SIZES, "T": y, "err": sigma},
        500_000,
        spread_of("w", "simulate"),
        [
            Peer("`curve_fit` loop", spread(by_curve_fit), 3000, 400),
            Peer("lmfit loop", spread(by_lmfit), 300),
            Peer("iminuit loop", spread(by_iminuit), 600),
            *by_jax.peers(
                lambda p, data, _: (power_law(SIZES, *p) - data) / sigma,
                best,
                lambda count: rng.normal(y, sigma, (count, 12)),
                2,
                20_000,
            ),
        ],
    )


def bootstrap_refits() -> Race:
    rng = np.random.default_rng(2)
    raw = rng.normal(power_law(SIZES, 1.1, 2.8, 0.9)[:, None], 0.45, (12, 2000))
    sigma = raw.std(axis=1, ddof=1) / np.sqrt(2000)
    best = optimize.curve_fit(power_law, SIZES, raw.mean(axis=1), [1, 3, 1], sigma)[0]

    def by_curve_fit() -> float:
        means = np.take_along_axis(raw, rng.integers(2000, size=raw.shape), axis=1).mean(axis=1)
        return float(optimize.curve_fit(power_law, SIZES, means, best, sigma)[0][2])

    return Race(
        "100,000 bootstrap refits of `Tc + A/L^w`, 12 x 2,000 raw values",
        POWER_LAW | {"y": "mean(T)", "bootstrap": {"replicas": 100_000}},
        {"L": np.repeat(SIZES, 2000), "T": raw.ravel()},
        100_000,
        spread_of("w", "bootstrap"),
        [Peer("numpy resampling and `curve_fit`", spread(by_curve_fit), 2000, 30)],
    )


BINDER = {"kind": "average", "quantities": {"g": "mean(m^4) / mean(m^2)^2"}}


def binder_ratio() -> Race:
    m = np.random.default_rng(3).standard_normal(10**6)
    powers = m**4, m**2

    def ratio(fourth: Floats, second: Floats, axis: int) -> Floats:
        return np.asarray(fourth.mean(axis) / second.mean(axis) ** 2)

    def by_scipy(count: int) -> Floats:
        found = stats.bootstrap(powers, ratio, n_resamples=count, paired=True, method="percentile", batch=10, rng=0)
        return np.array([found.standard_error])

    return Race(
        "Binder ratio, N = 10^6, 2,000 replicas",
        BINDER | {"bootstrap": {"replicas": 2000}},
        {"m": m},
        2000,
        spread_of("g", "bootstrap"),
        [Peer("`scipy.stats.bootstrap`", by_scipy, 100, 40)],
    )


def binder_ratios() -> Race:
    groups, compared = 10_000, 2000
    m = np.random.default_rng(11).standard_normal((groups, 400))

    def jackknife(values: Floats) -> float:
        fourth, second = ((powers.sum() - powers) / 399 for powers in (values**4, values**2))
        return float(np.sqrt(399) * np.std(fourth / second**2))

    def figures(result: Any) -> Floats:
        return np.array([np.mean([group.quantities["g"].error for group in result.groups[:compared]])])

    return Race(
        "a Binder ratio for each of 10,000 groups of 400 rows",
        BINDER | {"group_by": "k"},
        {"k": np.repeat(np.arange(groups), 400), "m": m.ravel()},
        groups,
        figures,
        [
            Peer(
                "numpy jackknife loop, no diagnostics",
                lambda count: np.array([np.mean(list(map(jackknife, m[:count])))]),
                compared,
                0.3,
            )
        ],
        tolerance=0.02,  # bootfit bins the few groups that look autocorrelated
    )


def correlated_refits() -> Race:
    rng, t = np.random.default_rng(4), np.arange(1.0, 33)

    def correlator(p: Any) -> Any:
        return p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-p[3] * t)

    noise = rng.standard_normal((400, 32)) @ np.linalg.cholesky(0.8 ** np.abs(t - t[:, None])).T
    samples = correlator([1.0, 0.15, 1.5, 0.6]) * (1 + 0.05 * np.exp(0.03 * t) * noise)
    covariance = np.cov(samples.T) / 400
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))

    def refit(y: Floats, start: Any) -> Floats:
        def residuals(parameters: Floats) -> Floats:
            return np.asarray(whitening @ (correlator(parameters) - y))

        return optimize.least_squares(residuals, start).x

    def resampled() -> Floats:
        return np.asarray(samples[rng.integers(400, size=400)].mean(axis=0))

    best = refit(samples.mean(axis=0), [1, 0.15, 1.5, 0.6])

    def by_lsqfit() -> float:
        with warnings.catch_warnings(action="ignore"):
            return float(
                lsqfit.nonlinear_fit(data=gvar.gvar(resampled(), covariance), fcn=correlator, p0=best).pmean[1]
            )

    model = {
        "model": "A*exp(-E*t) + B*exp(-F*t)",
        "parameters": {"E": 0.15, "F": 0.6},
        "bootstrap": {"replicas": 20_000},
    }
    return Race(
        "20,000 correlated two-exponential refits, 400 samples x 32 times",
        {"kind": "fit", "x": "t", "y": "mean(C)", "sample": "n", "correlated": True} | model,
        {"n": np.repeat(np.arange(400), 32), "t": np.tile(t, 400), "C": samples.ravel()},
        20_000,
        spread_of("E", "bootstrap"),
        [
            Peer("whitened `least_squares` loop", spread(lambda: float(refit(resampled(), best)[1])), 500, 50),
            Peer("lsqfit loop", spread(by_lsqfit), 150),
        ],
    )


def profile_limits() -> Race:
    def peaks(x: Floats, a: float, k: float, b: float, m: float, s: float, c: float, n: float, u: float) -> Floats:
        return a * np.exp(-k * x) + b * np.exp(-(((x - m) / s) ** 2)) + c * np.exp(-(((x - n) / u) ** 2))

    x = np.arange(1.0, 251)
    start = {"a": 95.0, "k": 0.011, "b": 100.0, "m": 105.0, "s": 23.0, "c": 70.0, "n": 150.0, "u": 20.0}
    y = np.random.default_rng(5).normal(peaks(x, **start), 2.5)

    def by_minos(_: int) -> Floats:
        minuit, limits = Minuit(LeastSquares(x, y, 2.5, peaks), **start).migrad(), []
        for sigmas in (1, 2):
            minuit.minos(cl=sigmas)
            limits += [(found.lower, found.upper) for found in minuit.merrors.values()]
        return np.array(limits)

    def figures(result: Result) -> Floats:
        assert isinstance(result, bootfit.FitResult)
        found = [(one.value, one.profile.intervals) for one in result.parameters.values() if one.profile]
        sides = [(both[level].lower, both[level].upper, value) for level in (0, 1) for value, both in found]
        return np.array(sides, dtype=np.float64)[:, :2] - np.array(sides, dtype=np.float64)[:, 2:]

    model = "a*exp(-k*x) + b*exp(-((x - m)/s)^2) + c*exp(-((x - n)/u)^2)"
    return Race(
        "one- and two-sigma profile limits of 8 parameters, 250 points",
        {"kind": "fit", "model": model, "x": "x", "y": "y", "sigma": 2.5, "parameters": start, "profile": {}},
        {"x": x, "y": y},
        1,
        figures,
        [Peer("iminuit's MIGRAD and MINOS", by_minos, 1, 1)],
        tolerance=0.02,  # MINOS itself is good to about 1%
    )
