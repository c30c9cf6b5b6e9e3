"""Whether the start of a chain differs from its second half by more than chance."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.kernels.series import moments, starts_against_ends
from bootfit_stats.ranges import edges_of, marked, owners, spans
from bootfit_stats.sampling.autocorrelation import autocorrelation
from bootfit_stats.sampling.series import Series

_SHORTEST_CHAIN = 40
_SHORT_CHAIN = 200  # too short to show its own autocorrelation time
_MANY_CHAINS = 5
_MOST_NOISIER = 10.0
_FALSE_ALARM = 0.0007


def diagnose_starts(
    series: Series, tau_int: Floats, tests: int, subject: Callable[[int], str], findings: Findings
) -> None:
    halves = series.chain_lengths // 2
    depth = max(1, int(halves.max()).bit_length())
    found = starts_against_ends(series.values, series.chain_edges, depth)
    sizes, offsets = halves[:, None] >> np.arange(depth), found[:, :depth]
    singly = np.maximum.reduceat(_in_single_chains(series, sizes, found, tests), series.first_chain[:-1])
    transients = np.maximum(singly, _in_all_chains(series, sizes, offsets, tau_int, tests))
    for index in marked(transients > 0):
        findings.add(
            "not_equilibrated",
            f"{subject(index)} differs between the first {transients[index]:,} measurements "
            "and the second half of its run",
            'The value may be biased. Cut the start, as in where = "row >= 1000", or run for longer.',
        )


def _in_single_chains(series: Series, sizes: Indices, found: Floats, tests: int) -> Indices:
    """For each chain, how many samples at its start stand out, to within a factor of two; 0 if none do."""
    lengths, spread = series.chain_lengths, found[:, -1]
    offsets, variances = np.split(found[:, :-3], 2, axis=1)
    late = lengths - lengths // 2
    chance = _FALSE_ALARM / (2 * tests * series.chain_counts[series.owner] * np.maximum(1, (sizes > 0).sum(axis=1)))

    def standing_out(chains: Indices, noise: Floats, freedom: Floats) -> Indices:
        """The start must both differ, and move the chain's mean by more than its error."""
        own = sizes[chains]
        # In skewed data a second half that fell low is also too quiet, so the start has its say in the noise.
        pooling = 1 + np.clip(variances[chains] - 1, 0, _MOST_NOISIER) * own / (own + late[chains, None])
        sums = np.abs(offsets[chains]) / noise[:, None] / np.sqrt(pooling)
        threshold = -stdtrit(freedom, chance[chains])[:, None] * np.sqrt(own * (1 + own / late[chains, None]))
        return np.asarray(np.where(sums >= np.maximum(threshold, np.sqrt(lengths[chains, None])), own, 0).max(axis=1))

    transients = np.zeros(len(lengths), dtype=np.intp)
    # A Gaussian threshold of 3 is below any that follows, and spares most chains the rest.
    rough = (np.abs(offsets) >= spread[:, None] * np.sqrt(np.maximum(9 * sizes, lengths[:, None]))).any(axis=1)
    suspects = np.flatnonzero(rough & (lengths >= _SHORTEST_CHAIN) & (spread > 0))
    suspects = suspects[standing_out(suspects, spread[suspects], late[suspects] - 2.0) > 0]
    if len(suspects):
        memory = autocorrelation(_about_their_lines(series, suspects, found))
        noise = spread[suspects] * np.sqrt(2 * np.maximum(memory.tau_int, 0.5))
        noise = np.maximum(noise, _noise_of_all_chains(series, suspects))
        freedom = np.maximum(4.0, late[suspects] / np.maximum(1.0, 6 * memory.memory))
        transients[suspects] = standing_out(suspects, noise, freedom)
    return transients


def _second_halves(series: Series, chains: Indices) -> tuple[Floats, Indices]:
    ends, lengths = series.chain_edges[chains + 1], series.chain_lengths[chains]
    late = lengths - lengths // 2
    if len(chains) == 1:  # it may be very long
        return series.values[ends[0] - late[0] : ends[0]].copy(), edges_of(late)
    return series.values[spans(ends - late, late)], edges_of(late)


def _about_their_lines(series: Series, chains: Indices, found: Floats) -> Series:
    """A drift must not pass for noise, so each second half is judged about its own straight line."""
    values, edges = _second_halves(series, chains)
    for first, end, (mean, slope) in zip(edges, edges[1:], found[chains, -3:-1].tolist(), strict=False):
        values[first:end] -= np.arange(end - first) * (2 * slope / (end - first - 1)) + (mean - slope)
    return Series.unbroken(values, edges)


def _noise_of_all_chains(series: Series, suspects: Indices) -> Floats:
    """What the second halves of a suspect's fellow chains say of its noise, where they know better than it does."""
    owner = series.owner[suspects]
    counts = series.chain_counts[owner]
    helped = (counts >= _MANY_CHAINS) | ((counts > 1) & (series.chain_lengths[suspects] < _SHORT_CHAIN))
    noise = np.zeros(len(series))
    if len(which := np.unique(owner[helped])):
        counts = series.chain_counts[which]
        values, edges = _second_halves(series, spans(series.first_chain[which], counts))
        late = Series(values, edges, edges_of(counts))
        values -= (late.over_chains(late.chain_sums()) / late.lengths)[owners(late.edges)]
        noise[which] = moments(values, late.edges)[0] * np.sqrt(2 * autocorrelation(late).tau_int / late.lengths)
    return np.where(helped, noise[owner], 0.0)


def _in_all_chains(series: Series, sizes: Indices, offsets: Floats, tau_int: Floats, tests: int) -> Indices:
    """For each series: a transient that is faint in each of its chains and the same in all. Student's t of them."""
    counts, firsts = series.chain_counts[:, None], series.first_chain[:-1]
    if counts.max() < _MANY_CHAINS:
        return np.zeros(len(series), dtype=np.intp)
    error = moments(series.values, series.edges)[0]
    offsets = offsets / error[series.owner, None]
    totals = np.add.reduceat(offsets, firsts)
    scatter = np.sqrt(np.add.reduceat((offsets - (totals / counts)[series.owner]) ** 2, firsts) * counts / (counts - 1))
    threshold = -stdtrit(counts - 1, _FALSE_ALARM / (4 * tests * sizes.shape[1]))
    matters = np.abs(totals) > np.sqrt(np.minimum(2 * tau_int[:, None], (scatter**2).max(axis=1, keepdims=True)))
    stands_out = (counts >= _MANY_CHAINS) & (np.abs(totals) > threshold * scatter) & matters
    return np.asarray(np.where(stands_out, np.maximum.reduceat(sizes, firsts), 0).max(axis=1))
