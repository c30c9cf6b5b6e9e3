"""Races of analyses in several steps."""

import logging

import numpy as np
from scipy import optimize, special

from benchmarks.race import Peer, Race, spread, spread_of
from bootfit.schema.table import Floats


def _correlators(rng: np.random.Generator, exact: Floats, samples: int) -> Floats:
    """[sample, time]"""
    t = np.arange(len(exact))
    noise = rng.standard_normal((samples, len(t))) @ np.linalg.cholesky(0.8 ** np.abs(t - t[:, None])).T
    return np.asarray(exact * (1 + 0.05 * np.exp(0.03 * t) * noise))


def reweighted_peak() -> Race:
    """The specific heat of 200 systems of two levels, whose energy is binomial."""
    logging.getLogger("pymbar").setLevel(logging.ERROR)  # its import already warns
    import pymbar

    rng, temperatures = np.random.default_rng(8), np.linspace(0.3, 0.56, 14)
    energy = rng.binomial(200, special.expit(-1 / temperatures)[:, None], (14, 3000)).ravel().astype(np.float64)
    actions, sizes = energy / temperatures[:, None], np.full(14, 3000)

    def peak(free_energies: Floats, rows: Floats) -> float:
        own = energy[rows.astype(np.intp)]
        offsets = special.logsumexp(free_energies[:, None] - own / temperatures[:, None], axis=0)

        def less_heat(temperature: float) -> float:
            weights = special.softmax(-own / temperature - offsets)
            return float((weights @ own) ** 2 - weights @ own**2) / temperature**2

        return float(optimize.minimize_scalar(less_heat, bounds=(0.33, 0.53)).x)

    def by_pymbar(count: int) -> Floats:
        mbar = pymbar.MBAR(actions, sizes, n_bootstraps=count, rseed=1)
        return np.array([np.std(list(map(peak, mbar.f_k_boots, mbar.bootstrap_rints)))])

    steps = [
        {"name": "curves", "kind": "reweight", "x": "T", "action": "E / T", "quantities": {"C": "var(E) / T^2"}},
        {"name": "peak", "kind": "derive", "quantities": {"Tpeak": "argmax(C(T), T, 0.33, 0.53)"}},
    ]
    return Race(
        "1,000 bootstrap replicas of a reweighted peak, 14 runs x 3,000 rows",
        {"kind": "steps", "steps": steps, "bootstrap": {"replicas": 1000}},
        {"T": np.repeat(temperatures, 3000), "E": energy},
        1000,
        spread_of("Tpeak", "bootstrap", "peak"),
        [Peer("pymbar's bootstrap", by_pymbar, 20, 30)],
    )


def plateau() -> Race:
    rng, t = np.random.default_rng(9), np.arange(32.0)
    samples = _correlators(rng, np.exp(-0.2 * t) + np.exp(-0.9 * t), 1000)

    def masses(means: Floats) -> Floats:
        return np.asarray(np.log(means[..., 9:19] / means[..., 10:20]))

    sigma = masses((samples.sum(axis=0) - samples) / 999).std(axis=0) * np.sqrt(999)

    def by_scipy() -> float:
        own = masses(samples[rng.integers(1000, size=1000)].mean(axis=0))

        def residuals(p: Floats) -> Floats:
            return np.asarray((p - own) / sigma)

        return float(optimize.least_squares(residuals, [0.2]).x[0])

    steps = [
        {"name": "means", "kind": "average", "group_by": ["t"], "quantities": {"P": "mean(C)"}},
        {"name": "mass", "kind": "derive", "quantities": {"m": "log(P / P[t+1])"}},
        {"name": "plateau", "kind": "fit", "where": "9 <= t <= 18", "model": "M", "x": "t", "y": "m"},
    ]
    return Race(
        "4,000 replicas of an effective mass and its plateau, 1,000 samples x 32 times",
        {"kind": "steps", "sample": "n", "steps": steps, "bootstrap": {"replicas": 4000}},
        {"n": np.repeat(np.arange(1000), 32), "t": np.tile(t, 1000), "C": samples.ravel()},
        4000,
        spread_of("M", "bootstrap", "plateau"),
        [Peer("numpy and `least_squares` loop", spread(by_scipy), 600, 50)],
    )


def continuum_limit() -> Race:
    rng, t, true = np.random.default_rng(10), np.arange(4.0, 16), np.array([0.12, 0.1, 0.085, 0.07, 0.06])
    ensembles = [_correlators(rng, np.exp(-a * (3 + 20 * a**2) * t), 400) for a in true]
    whitenings = [np.linalg.inv(np.linalg.cholesky(np.cov(samples.T) / 400)) for samples in ensembles]
    spacing_errors = 0.004 * true
    spacings = rng.normal(true, spacing_errors)

    def mass_fit(means: Floats, whitening: Floats, start: Floats) -> optimize.OptimizeResult:
        def residuals(p: Floats) -> Floats:
            return np.asarray(whitening @ (p[0] * np.exp(-p[1] * t) - means))

        return optimize.least_squares(residuals, start)

    central = [
        mass_fit(one.mean(axis=0), own, np.array([1, 0.3])) for one, own in zip(ensembles, whitenings, strict=True)
    ]
    mass_errors = np.sqrt([np.linalg.inv(fit.jac.T @ fit.jac)[1, 1] for fit in central])

    def limit(masses: Floats, observed: Floats, start: Floats) -> Floats:
        def residuals(p: Floats) -> Floats:
            a = p[2:]
            return np.append((a * (p[0] + p[1] * a**2) - masses) / mass_errors, (a - observed) / spacing_errors)

        return optimize.least_squares(residuals, start).x

    best = limit(np.array([fit.x[1] for fit in central]), spacings, np.append([3, 20], spacings))

    def by_scipy() -> float:
        means = (samples[rng.integers(400, size=400)].mean(axis=0) for samples in ensembles)
        masses = [mass_fit(one, own, fit.x).x[1] for one, own, fit in zip(means, whitenings, central, strict=True)]
        return float(limit(np.array(masses), rng.normal(spacings, spacing_errors), best)[0])

    rows = [{"ens": ens, "a": float(spacings[ens]), "da": float(spacing_errors[ens])} for ens in range(5)]
    masses = {"model": "A*exp(-m*t)", "x": "t", "y": "mean(C)", "correlated": True}
    scale = {"rows": rows, "quantities": {"a": "a"}, "errors": {"a": "da"}}
    steps = [
        {"name": "masses", "kind": "fit", "group_by": ["ens"]} | masses,
        {"name": "scale", "kind": "points", "group_by": ["ens"]} | scale,
        {"name": "limit", "kind": "fit", "from": ["masses", "scale"], "model": "a*(M + c*a^2)", "x": "a", "y": "m"},
    ]
    ens, n, times = (axis.ravel() for axis in np.meshgrid(np.arange(5), np.arange(400), t, indexing="ij"))
    return Race(
        "4,000 replicas of a continuum limit from five correlated fits, 400 samples x 12 times each",
        {"kind": "steps", "sample": ["ens", "n"], "steps": steps, "bootstrap": {"replicas": 4000}},
        {"ens": ens, "n": n, "t": times, "C": np.ravel(ensembles)},
        4000,
        spread_of("M", "bootstrap", "limit"),
        [Peer("numpy and `least_squares` loop", spread(by_scipy), 150, 50)],
    )
