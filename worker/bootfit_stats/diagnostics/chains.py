"""Whether the chains of a series agree with each other: an analysis of variance, with autocorrelation."""

from collections.abc import Callable

import numpy as np
from scipy.special import fdtrc

from bootfit_stats.arrays import Flags, Floats
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.kernels.series import moments
from bootfit_stats.sampling.autocorrelation import autocorrelation
from bootfit_stats.sampling.series import Series

_FALSE_ALARM = 0.0005
_MANY_CHAINS = 20  # so many give a sound error as whole bins, whatever happens within each
_LONG_CHAIN = 200
_MEMORIES = 15  # a chain of fewer cannot tell its own error


def diagnose_chains(
    series: Series, joined: Flags, tests: int, subject: Callable[[int], str], findings: Findings
) -> None:
    """Chains that are `joined` are stretches of one run, and are not compared."""
    counts = series.chain_counts
    typical = series.lengths / counts
    which = np.flatnonzero((counts > 1) & ~joined & (typical >= np.where(counts < _MANY_CHAINS, 10, _LONG_CHAIN)))
    if not len(which):
        return
    within = series.take(which)
    lengths, counts, owner, typical = within.chain_lengths, counts[which], within.owner, typical[which]
    scale = moments(within.values, within.edges)[0]
    sums = within.chain_sums()
    for first, end, mean in zip(within.chain_edges, within.chain_edges[1:], sums / lengths, strict=False):
        within.values[first:end] -= mean
    sums /= scale[owner]
    squares = (moments(within.values, within.chain_edges)[0] / scale[owner]) ** 2
    memory = autocorrelation(within)
    # Taking each chain's mean out hides part of its autocorrelation, and a faint one is not seen at all.
    tau_int = np.maximum(memory.tau_int, 0.5) / (1 - np.minimum(0.5, 6 * memory.memory / typical))
    tau_int = np.maximum(tau_int, 0.5 * _binned_ratio(memory.errors, typical))
    by_sample = (within.over_chains(squares) / (within.lengths - counts))[owner]
    variances = 2 * tau_int[owner] * lengths * np.maximum(by_sample, squares / np.maximum(1, lengths - 1))
    mean = within.over_chains(sums * lengths / variances) / within.over_chains(lengths**2 / variances)
    ratio = within.over_chains((sums - lengths * mean[owner]) ** 2 / variances) / (counts - 1)
    freedom = np.maximum(4.0, (within.lengths - counts) / np.maximum(1.0, 6 * memory.memory))
    disagree = (fdtrc(counts - 1, freedom, ratio) < _FALSE_ALARM / tests) & (ratio > 1.5) | np.isinf(ratio)
    stuck = (by_sample[within.first_chain[:-1]] < 1e-24) & (scale > 0)
    scatter = scale * np.sqrt(within.over_chains(sums**2) * counts / (counts - 1))
    for index in np.flatnonzero((disagree & (typical > _MEMORIES * memory.memory)) | stuck):
        findings.add(
            "chains_disagree",
            f"the {counts[index]} chains of {subject(which[index])} scatter by more than their own errors allow, "
            f"and their scatter implies an error of {scatter[index]:.2g}",
            "Some may be stuck, or not equilibrated, or made with other settings. Look at each chain's own average, "
            "and quote no smaller error than that.",
        )


def _binned_ratio(errors: Floats, typical: Floats) -> Floats:
    """The variance in bins of a sixteenth of a chain, over that without bins."""
    level = np.clip(np.log2(typical / 16), 0, errors.shape[1] - 1).astype(np.intp)
    return np.nan_to_num((errors[np.arange(len(errors)), level] / errors[:, 0]) ** 2)
