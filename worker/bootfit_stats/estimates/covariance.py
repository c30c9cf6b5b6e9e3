"""The covariance of estimates, kept as a sparse factor F with C = F F', which loses no digits to squaring."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.components import components, members_of
from bootfit_stats.estimates.common_modes import Parted
from bootfit_stats.estimates.responses import Estimates
from bootfit_stats.estimates.shares import Shares
from bootfit_stats.kernels.series import moments
from bootfit_stats.ranges import runs
from bootfit_stats.sampling.sources import Figure, Sources

_BINS_FOR_EACH = 200  # estimate, if their correlations are to be inverted


@dataclass(frozen=True, eq=False)
class Together:
    """Estimates that share an ensemble, and how far each of its bins pulls them: [estimate, bin]."""

    members: Indices
    deviations: Floats
    samples: int
    is_alone: bool  # whether they have no other source


@dataclass(frozen=True, eq=False)
class Covariance:
    """The first `lone` columns of the factor are each one source; the rest belong to the ensembles in `together`."""

    factor: csr_array
    lone: int
    together: list[Together]

    @staticmethod
    def of(estimates: Estimates, numbers: Indices, *, to_invert: bool = False) -> "Covariance":
        """Wide automatic bins may be too few for a matrix that is `to_invert`; its correlations are then those of
        narrower bins, and only its scale is that of the wide ones."""
        return Covariance.of_response(estimates.sources, estimates.response(numbers), to_invert=to_invert)

    @staticmethod
    def of_response(sources: Sources, response: csr_array, *, to_invert: bool = False) -> "Covariance":
        shares = Shares(sources, response)
        ensemble_of_term = np.repeat(shares.ensemble, np.diff(shares.edges))
        distinct, counts = np.unique_counts(ensemble_of_term[np.unique(shares.source, return_index=True)[1]])
        is_mixed = np.isin(shares.ensemble, distinct[counts > 1])
        lone = shares.edges[:-1][~is_mixed]
        single, columns = np.unique_inverse(shares.source[lone])
        sizes = sources.figures(single)[Figure.ERROR]
        entries = [(shares.weight[lone] * sizes[columns], shares.estimate[~is_mixed], columns)]
        width, together = len(single), []
        mixed = np.flatnonzero(is_mixed)
        mixed = mixed[np.argsort(shares.ensemble[mixed], kind="stable")]
        for own in np.split(mixed, runs(shares.ensemble[mixed])[1:-1]) if len(mixed) else ():
            together.append(found := _together(shares, own, to_invert))
            block = found.deviations
            if np.isfinite(block).all():
                block = narrowed(block)
            rows, columns = np.indices(block.shape).reshape(2, -1)
            entries.append((block.ravel(), found.members[rows], width + columns))
            width += block.shape[1]
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        factor = csr_array((values, (rows, columns)), shape=(response.shape[0], width))
        factor.eliminate_zeros()
        return Covariance(factor, len(single), together)

    def blocks(self) -> list[Indices]:
        """The sets of estimates that are independent of each other."""
        count, width = self.factor.shape
        rows, columns = self.factor.tocoo().coords
        return members_of(components(count + width, rows.astype(np.intp), count + columns.astype(np.intp))[:count])

    def dense_factor(self, members: Indices) -> Floats:
        own = self.factor[members]
        return np.asarray(own[:, np.unique(own.indices)].toarray())

    def matrix(self, members: Indices) -> Floats:
        factor = self.dense_factor(members)
        return factor @ factor.T


def dense_factor_of(estimates: Estimates, numbers: Indices) -> Floats:
    response = estimates.response_in_parts(numbers)
    if not isinstance(response, Parted):
        return Covariance.of_response(estimates.sources, response).dense_factor(np.arange(len(numbers)))
    own, modes = _factors(estimates.sources, response)
    factor: Floats = response.weights @ modes.toarray()
    factor += own.toarray()
    return factor


def errors_with_modes(sources: Sources, response: Parted, own_errors: Floats) -> Floats:
    """The norm of each row of own + weights @ modes, without that sum, which would be dense."""
    own, modes = _factors(sources, response)
    units = diags_array(np.where(own_errors > 0, 1 / own_errors, 0.0))  # so that no square overflows
    weights = csr_array(units @ response.weights)
    more = weights.multiply(2 * (units @ own) @ modes.T + weights @ (modes @ modes.T)).sum(axis=1)
    return np.asarray(own_errors * np.sqrt(np.maximum(1 + more, 0.0)))


def _factors(sources: Sources, response: Parted) -> tuple[csr_array, csr_array]:
    """Of the own parts and of the modes, with the same columns."""
    factor = Covariance.of_response(sources, csr_array(vstack([response.own, response.modes]))).factor
    return factor[: response.own.shape[0]], factor[response.own.shape[0] :]


def narrowed(factor: Floats) -> Floats:
    """A factor of the same covariance, with no more columns than rows."""
    return np.asarray(np.linalg.qr(factor.T, mode="r")).T if factor.shape[1] > len(factor) else factor


def _together(shares: Shares, own: Indices, to_invert: bool) -> Together:
    ((bins, _, (ensemble, *_), series),) = shares.series(own, binned=True, whole=True)
    deviations = series.values.reshape(len(own), -1)
    samples = int(np.diff(bins.sample_edges)[ensemble])
    if to_invert and bins.is_automatic and deviations.shape[1] < min(samples, _BINS_FOR_EACH * len(own)):
        sizes, wide = moments(series.values, series.chain_edges)[0], deviations.shape[1]
        ((*_, series),) = shares.series(own, binned=False, whole=True)
        count = min(samples, _BINS_FOR_EACH * len(own))
        deviations = np.add.reduceat(series.values.reshape(len(own), -1), np.arange(count) * samples // count, axis=1)
        narrow = moments(deviations.ravel(), count * np.arange(len(own) + 1))[0]
        deviations *= _scales(np.where(sizes > 0, sizes / narrow, 0.0), wide)[:, None]
    members = shares.estimate[own]
    is_alone = np.diff(np.searchsorted(shares.estimate, [members, members + 1]), axis=0).max() == 1
    return Together(members, deviations, samples, bool(is_alone))


def _scales(ratios: Floats, bins: int) -> Floats:
    """One for all, unless they differ by more than the noise of so many bins, which would spoil the correlations."""
    common = np.sqrt(np.mean(ratios**2))
    return np.full(len(ratios), common) if np.abs(ratios / common - 1).max() < 3.5 / np.sqrt(2 * bins) else ratios
