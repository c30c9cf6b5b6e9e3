"""Ordinary data sets on which errors go wrong if they are judged point by point, or file by file."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

from benchmarks.experiments import Experiment, Generator, autoregressive, correlator, mean_of
from bootfit.schema.table import Floats, Table
from bootfit.tables import from_arrays
from bootfit.tables.options import Wide
from bootfit.tables.reshaping import lengthened

MEAN = {"kind": "average", "quantities": {"x": "mean(x)"}}
PLATEAU = {"kind": "fit", "model": "a", "x": "t", "y": "mean(C)"}


def in_files(columns: dict[str, Any], rows: Sequence[int]) -> Table:
    return replace(from_arrays(columns), chains=tuple(rows))


def long_form(values: Floats) -> dict[str, Floats]:
    """From values[sample, t]."""
    config, t = np.indices(values.shape, dtype=np.float64).reshape(2, -1)
    return {"config": config, "t": t, "C": values.ravel()}


def wide_form(values: Floats) -> Table:
    return lengthened(from_arrays(values), Wide(columns="c1:", index="t", value="C"))


def mean_of_chains(chains: Callable[[Generator], Sequence[Floats] | Floats]) -> Experiment:
    def data(rng: Generator) -> Table:
        found = chains(rng)
        return in_files({"x": np.concatenate(list(found))}, [len(chain) for chain in found])

    return Experiment(MEAN, data, "x", 0.0)


def _common_mode(rng: Generator, samples: int, points: int, size: float, tau_int: float) -> Floats:
    """Independent noise at each point, and a mode that moves them all."""
    return rng.standard_normal((samples, points)) + size * autoregressive(rng, samples, tau_int)[:, None]


def file_for_each_sample() -> Experiment:
    def data(rng: Generator) -> Table:
        return in_files(long_form(_common_mode(rng, 2000, 3, 2.0, 4)), [3] * 2000)

    return Experiment(PLATEAU | {"sample": "config", "correlated": True}, data, "a", 0.0)


def faint_slow_mode() -> Experiment:
    """It has 2% of each point's variance, and nine tenths of the fitted constant's."""
    spec = PLATEAU | {"correlated": True, "bootstrap": {"replicas": 400}}
    return Experiment(
        spec, lambda rng: wide_form(_common_mode(rng, 6000, 20, 0.15, 15)), "a", 0.0, ("error", "bootstrap")
    )


def hits(**keys: str) -> Experiment:
    t = np.repeat(np.arange(200.0), 100)
    return Experiment(PLATEAU | keys, lambda rng: {"t": t, "C": 1.0 * (rng.random(len(t)) < 0.2)}, "a", 0.2)


def counts(**keys: str) -> Experiment:
    spec = {"kind": "fit", "model": "a", "x": "t", "y": "n"} | keys
    return Experiment(spec, lambda rng: {"t": np.arange(300), "n": rng.poisson(30, 300)}, "a", 30.0)


def two_decays() -> Experiment:
    """The candidates have the same two decays, with the names the other way round in the formula."""
    t = np.arange(1.0, 21)
    curve = 0.6 * np.exp(-t / 3.3) + 1.2 * np.exp(-t / 0.9)
    candidates = [
        {"model": "A*exp(-t/tau) + B*exp(-t/tau2)"},
        {"model": "B*exp(-t/tau2) + A*exp(-t/tau)", "where": "t <= 19"},
        {"model": "A*exp(-t/tau)", "where": "t >= 14"},
    ]
    spec = {"kind": "select", "x": "t", "y": "y", "sigma": "err", "candidates": candidates}
    return Experiment(
        spec, lambda rng: {"t": t, "y": curve * (1 + 0.004 * rng.standard_normal(20)), "err": 0.004 * curve}, "tau", 3.3
    )


def many_short_groups() -> Experiment:
    """Neighbouring rows are correlated by 0.22."""

    def data(rng: Generator) -> dict[str, Any]:
        return {"g": np.repeat(np.arange(2000), 250), "x": autoregressive(rng, (2000, 250), 0.5 * 1.22 / 0.78).ravel()}

    return Experiment(MEAN | {"group_by": "g"}, data, "x", 0.0, share=0.01)


def on_some_samples(kept: Callable[[Floats], Any], tau_int: float) -> Experiment:
    """Half of the points are measured only on the samples that are kept."""

    def data(rng: Generator) -> dict[str, Any]:
        columns = long_form(_common_mode(rng, 3000, 4, 0.7, tau_int))
        measured = (columns["t"] < 2) | kept(columns["config"])
        return {name: values[measured] for name, values in columns.items()}

    return Experiment(PLATEAU | {"sample": "config", "correlated": True}, data, "a", 0.0)


def averaged_elsewhere(**keys: str) -> Experiment:
    """Means and errors of 30 skewed rows each, as another program would write them."""

    def data(rng: Generator) -> dict[str, Any]:
        rows = rng.exponential(1.0, (60, 30))
        return {"t": np.arange(60), "y": rows.mean(axis=1), "err": rows.std(axis=1, ddof=1) / 30**0.5}

    return Experiment({"kind": "fit", "model": "a", "x": "t", "y": "y", "sigma": "err"} | keys, data, "a", 1.0)


def separate_runs(points: int, rows: int, tau_int: float) -> Experiment:
    t = np.repeat(np.arange(points), rows)
    return Experiment(
        PLATEAU, lambda rng: {"t": t, "C": autoregressive(rng, (points, rows), tau_int).ravel()}, "a", 0.0
    )


def _mostly_rejected(rng: Generator) -> Floats:
    """Five values, and nine moves in ten rejected."""
    return rng.integers(-2, 3, 20_000)[np.cumsum(rng.random(20_000) < 0.1)].astype(np.float64)


def _ringing(rng: Generator) -> Floats:
    """A weakly damped oscillation with a period of 20 rows, as in molecular dynamics."""
    return np.asarray(lfilter([1.0], [1.0, -1.94 * np.cos(np.pi / 10), 0.97**2], rng.standard_normal(21_000))[1000:])


def _tunnelling(rng: Generator) -> Floats:
    """About 20 changes of sign in the run."""
    return np.asarray(
        rng.choice([-1, 1]) * (-1.0) ** np.cumsum(rng.random(10_000) < 0.002) + rng.standard_normal(10_000)
    )


def _cold_starts(rng: Generator) -> Floats:
    return autoregressive(rng, (40, 200), 2) + 0.7 * np.exp(-np.arange(200) / 20)


def stuck_chains(offset: float) -> Experiment:
    """Each of four chains keeps an offset of about this many of its own errors."""
    return mean_of_chains(lambda rng: autoregressive(rng, (4, 2000), 2) + offset * 0.045 * rng.standard_normal((4, 1)))


AWKWARD = {
    "one chain, a file for each of 2,000 samples": file_for_each_sample(),
    "a slow mode that is faint in each of 20 points": faint_slow_mode(),
    "`wide` without `sample`": Experiment(
        PLATEAU, lambda rng: wide_form(_common_mode(rng, 400, 8, 0.7, 0.5)), "a", 0.0
    ),
    "an uncorrelated fit to correlated points": correlator(1000, correlated=False),
    "sigma from each point's own skewed rows": hits(),
    'the same, with `weights = "smooth"`': hits(weights="smooth"),
    "counts with `sqrt(n)` for sigma": counts(sigma="sqrt(n)"),
    'the same, with `likelihood = "poisson"`': counts(likelihood="poisson"),
    "candidates that name two decays the other way round": two_decays(),
    "2,000 groups of 250 correlated rows": many_short_groups(),
    "points on the first tenth of the samples": on_some_samples(lambda config: config < 300, 0.5),
    "four chains of 3,000 rows, tau_int 3": mean_of_chains(lambda rng: autoregressive(rng, (4, 3000), 3)),
    "60 chains of 50 rows, tau_int 20": mean_of_chains(lambda rng: autoregressive(rng, (60, 50), 20)),
    "four chains, each stuck some 20 of its errors away": stuck_chains(20),
}

SCEPTICAL = {
    "one run cut into 400 files, without `sample`": mean_of_chains(
        lambda rng: autoregressive(rng, 8000, 15).reshape(400, 20)
    ),
    "correlated points, without `sample`": Experiment(
        PLATEAU, lambda rng: long_form(_common_mode(rng, 300, 8, 0.7, 0.5)), "a", 0.0
    ),
    "40 short chains from one cold start": mean_of_chains(_cold_starts),
    "chains of 20 to 5,000 rows, tau_int 5": mean_of_chains(
        lambda rng: [autoregressive(rng, rows, 5) for rows in (5000, 3000, *[20] * 30, *[300] * 5)]
    ),
    "one chain five times as noisy as the other": mean_of_chains(
        lambda rng: autoregressive(rng, (2, 4000), 2) * [[1], [5]]
    ),
    "nine moves in ten rejected, five values": mean_of(_mostly_rejected),
    "a ringing autocorrelation": mean_of(_ringing),
    "some 20 tunnellings between two states": mean_of(_tunnelling),
    "some 15 rare events in 5,000 rows": mean_of(lambda rng: np.where(rng.random(5000) < 0.003, 1.0, 0.0), 0.003),
    "a single group of 250 correlated rows": mean_of(lambda rng: autoregressive(rng, 250, 0.5 * 1.22 / 0.78)),
    "points on every tenth sample, tau_int 5": on_some_samples(lambda config: config % 10 == 0, 5),
    "four chains, each stuck some 3 of its errors away": stuck_chains(3),
    "means and errors of skewed rows, from elsewhere": averaged_elsewhere(),
    "100 points of 25 Gaussian rows each": separate_runs(100, 25, 0.5),
    "20 points of 2,000 rows each, tau_int 5": separate_runs(20, 2000, 5),
}
