"""Whether the bins behind an error are wide enough, many enough, and made of all the rows."""

from collections.abc import Callable

import numpy as np

from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.errors import Errors
from bootfit_stats.ranges import marked
from bootfit_stats.sampling.measurements import Measurements

FEW_BINS = 20  # with fewer, the error is itself uncertain by more than a sixth
_MOST_LOST = 0.15  # of a variance
_MOST_DROPPED = 0.02


def diagnose_bins(errors: Errors, subject: Callable[[int], str], findings: Findings, *, automatic: bool) -> None:
    """For any estimates that rest on raw data."""
    varies = errors.error != 0
    for index in marked(varies & (errors.bins < FEW_BINS - 0.5)):
        bins = round(errors.bins[index])
        findings.add(
            "few_bins",
            f"{subject(index)} rests on {bins} bins" if bins > 1 else f"{subject(index)} has a single bin, so no error",
            "The error is itself uncertain, and limits hold the truth less often than stated. Take more data.",
        )
    too_short = "The errors are too small, and the run is too short for bins that are wide enough. Run for longer."
    for index in marked(varies & (errors.tau_int >= 0.6) & (errors.lost >= _MOST_LOST)):
        findings.add(
            "autocorrelated",
            f"{subject(index)} has an autocorrelation time of {errors.tau_int[index]:.3g} or more, "
            f"against a bin of {errors.bin[index]:,}",
            too_short if automatic else 'The errors are too small. Use bin = "auto".',
        )


def diagnose_measurements(measured: Measurements, findings: Findings, *, constant_is_doubtful: bool = True) -> None:
    """What shows only in functions of means themselves, and not in what is computed from them."""
    bins, groups = np.diff(measured.binned.edges), measured.groups
    for index, (expansion, found) in enumerate(zip(measured.expansions, measured.jackknives, strict=True)):
        first = index * len(groups)
        is_finite = np.isfinite(expansion.value)
        for group in marked(~is_finite | ((bins > 1) & np.isnan(found.error))):
            where = "with one bin left out" if is_finite[group] else "at the sample means"
            finding = f"{measured.subject(first + group)} is not finite {where}"
            findings.add("undefined", finding, "Look for a log, root or division near zero.")
        for group in marked(found.error == 0) if constant_is_doubtful else ():
            advice = "Its error is zero only because of that; check that the simulation moves and the column is right."
            findings.add("constant_data", f"{measured.subject(first + group)} is the same in every bin", advice)
        varies = found.error > 0
        for group in marked(varies & (expansion.rounding > 0.1 * found.error)):
            findings.add(
                "rounding",
                f"{measured.subject(first + group)} is uncertain by about "
                f"{expansion.rounding[group]:.1g} from rounding alone",
                "Write var(f) for mean(f^2) - mean(f)^2, or take the large offset out inside mean().",
            )
        for group in marked(varies & (found.effective_bins < np.minimum(10, bins / 25))):
            findings.add(
                "heavy_tails",
                f"the error of {measured.subject(first + group)} comes from a handful of its {bins[group]:,} bins",
                "It is unreliable, and probably too small. Look for outliers, or average a tamer quantity.",
            )
    dropped, used = measured.sampled.dropped, np.diff(groups.edges)
    for group in marked(dropped > _MOST_DROPPED * (dropped + used)):
        place = f" at {groups.place(group)}" if groups.keys else ""
        findings.add(
            "dropped_rows",
            f"{dropped[group]:,} of the {dropped[group] + used[group]:,} rows{place} "
            "did not fill a bin, and were left out",
            "Bins do not run across chains, so a chain that is shorter than a bin is lost whole. "
            'bin = "auto" drops none.',
        )
