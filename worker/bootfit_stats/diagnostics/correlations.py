"""Correlations between points: those that a fit's weights ignore, and those that the job was not told of."""

import math

import numpy as np
from scipy.special import chdtrc, ndtri

from bootfit.schema.refusal import Refused
from bootfit_stats.arrays import Floats
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.covariance import Covariance
from bootfit_stats.kernels.series import overlaps_with_next
from bootfit_stats.sampling.measurements import Measurements

_MOST_POINTS_TESTED = 2000  # for correlations, which takes a matrix of them
_NOTABLE = 0.1


def diagnose_ignored_correlations(covariance: Covariance, sigma: Floats, findings: Findings, *, selects: bool) -> bool:
    """For an uncorrelated fit. True if it ignores some that matter."""
    sampled = (_significant_correlation(one.deviations[:_MOST_POINTS_TESTED]) for one in covariance.together)
    largest = max([_through_single_sources(covariance, sigma), *sampled])
    if largest:
        doubt = (
            "the AIC weights and the nested tests are doubtful"
            if selects
            else "the fit is less precise than it could be, and its scans are right only to first order"
        )
        sampled_advice = " if there are at least ten samples for each point" if covariance.together else ""
        findings.add(
            "correlated_points",
            f"the fitted data are correlated with each other, by up to {largest:.2f}",
            f"The errors and Q allow for that, but the weights do not, so {doubt}. "
            f"Set correlated = true{sampled_advice}.",
        )
    return largest > 0


def diagnose_inverted_covariance(covariance: Covariance, tau_int: Floats, findings: Findings, *, has_cut: bool) -> bool:
    """For a correlated fit. True if its matrix is noisy."""
    is_noisy = False
    for one in covariance.together:
        points, bins = one.deviations.shape
        if bins <= points and not has_cut and one.is_alone:
            raise Refused(
                f"the covariance of {points} points cannot be inverted from {bins} samples (after binning); "
                "fit fewer points, set `svd_cut`, or fit uncorrelated",
                "correlated",
            )
        samples = min(bins, round(one.samples / (2 * max(0.5, tau_int[one.members].max()))))
        if points > 1 and samples < 10 * points:
            is_noisy = True
            findings.add(
                "noisy_covariance",
                f"the covariance of {points} points comes from only {samples} independent samples",
                "Errors come out too small and chi2 too large. Fit fewer points, use `svd_cut`, "
                "or compare with an uncorrelated fit, whose errors include the correlations too.",
            )
    return is_noisy


def diagnose_unsampled(measured: Measurements, findings: Findings) -> None:
    """Groups that are taken for independent, although the k-th row of each moves with the k-th row of the next."""
    apart = np.diff(measured.sampled.ensemble) != 0
    if not apart.any():
        return
    for quantity, memory in enumerate(measured.autocorrelations):
        series = measured.series(quantity)
        correlations, counts = overlaps_with_next(series.values, series.edges)
        pairs = apart & (counts >= 8) & (np.diff(series.lengths) == 0)
        times = np.maximum(0.5, np.maximum(memory.tau_int[1:], memory.tau_int[:-1]))
        chance = (2 * times / (counts - 1))[pairs]
        if pairs.any() and correlations[pairs].sum() > max(4.5 * math.sqrt(chance.sum()), _NOTABLE * pairs.sum()):
            findings.add(
                "correlated_points",
                f"row by row, {measured.names[quantity]} is correlated between neighbouring points, "
                f"by {correlations[pairs].mean():.2f}",
                "They seem to have been measured together, and the errors of what combines them ignore that. Name the "
                "column that numbers the measurements in `sample`.",
            )


def _through_single_sources(covariance: Covariance, sigma: Floats) -> float:
    """The largest correlation that one source makes by itself, as an uncertain scale does that all points share."""
    factor = abs(covariance.factor[:, : covariance.lone]).tocsc()
    largest = 0.0
    for column in np.flatnonzero(np.diff(factor.indptr) > 1)[:_MOST_POINTS_TESTED]:
        own = slice(*factor.indptr[column : column + 2])
        largest = max(largest, float(np.sort(factor.data[own] / sigma[factor.indices[own]])[-2:].prod()))
    return largest if largest > _NOTABLE else 0.0


def _significant_correlation(deviations: Floats) -> float:
    """The largest correlation between points, if a pair or all together show more than chance; else 0."""
    deviations = deviations[deviations.any(axis=1)]
    points, bins = deviations.shape
    if bins < 5 or points < 2:
        return 0.0
    units = deviations / np.abs(deviations).max(axis=1, keepdims=True)
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    correlations = (units @ units.T)[np.triu_indices(points, 1)]
    largest = min(float(np.abs(correlations).max()), 1 - 1e-12)
    bins = max(5, int(np.count_nonzero(units, axis=1).min()))
    pair_shows = math.atanh(largest) * math.sqrt(bins - 3) > -ndtri(0.001 / len(correlations)) and largest > _NOTABLE
    inflation = 1 + 2 * correlations.sum() / points  # of the variance of the points' sum
    all_show = chdtrc(bins - 1, inflation * (bins - 1)) < 0.001 and inflation > 1.2
    return largest if pair_shows or all_show else 0.0
